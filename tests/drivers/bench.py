"""Simulated instruments with drivers on them, and a relay that can tamper with the conversation."""

import re
import select
import socket
import threading
from contextlib import suppress

import numpy as np

from daq_simulators.worlds.base import EchoWorld, SampledWorld, WorldSettings
from tests.waiting import wait_for

SHORT_TIMEOUT_S = 0.4


class Tone(EchoWorld):
    """A sine whose size follows the pulser's level, and whose samples take every value, line feeds included."""

    Settings = WorldSettings

    def __init__(self):
        super().__init__(WorldSettings())

    @staticmethod
    def volts(times_s, level=50):
        return level / 50 * np.sin(2 * np.pi * 70e3 * times_s + 1)

    def receive(self, pulse, start_s, interval_s, points, time_s=0.0):
        return self.volts(start_s + interval_s * np.arange(points), pulse.level)


class Wires(SampledWorld):
    """101 has the drive, 102 the same 500 us later, 103 and 104 a 1 kHz sine, 105 has 0.5 V, and so on."""

    Settings = WorldSettings
    DELAY_S = 500e-6

    def __init__(self):
        super().__init__(WorldSettings())
        self.gain = 1.0

    def sample(self, channel, drive, start_s, interval_s, points):
        times_s = start_s + interval_s * np.arange(points)
        if channel in (103, 104):
            return 2 * np.sin(2 * np.pi * 1e3 * times_s)
        if channel > 104:
            return np.full(points, channel % 10 / 10)
        since_s = times_s - drive.epoch_s - (self.DELAY_S if channel == 102 else 0)
        cycles = drive.frequency_hz * (since_s if drive.cycles is None else since_s % drive.period_s)
        is_on = (since_s >= 0) & (cycles < (drive.cycles or np.inf))
        return self.gain * drive.peak_v * np.sin(2 * np.pi * cycles) * is_on


def state(lab, name):
    return lab.state()["instruments"][name]


def commands(lab, name):
    return lab.record(name)["commands"]


def changed(driver, **changes):
    return driver.Settings(**dict(driver.settings) | changes)


def keep_calling(call):
    """For as long as it takes to raise."""
    wait_for(lambda: call() and False)


def endpoint(address):
    return "127.0.0.1", int(re.findall(r"\d+", address)[-1])


def meddle(lab, name, message):
    """Change an instrument behind its driver's back, as a person at its front panel would."""
    with socket.create_connection(endpoint(lab.addresses[name]), timeout=30) as client:
        client.sendall(message + (b"\r" if name == "pulser" else b";*OPC?\n"))
        client.recv(100)


class Relay:
    """Passes messages on to `behind`, if there is anything, and stays up when that goes away.

    Where `answer(message)` gives bytes, they are sent back instead. It may raise ConnectionError to hang up.
    """

    def __init__(self, behind=None, answer=lambda message: None):
        self.answer = answer
        self.heard = []
        self._behind = behind
        self._clients = []
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]
        self.visa, self.url = f"TCPIP::127.0.0.1::{self.port}::SOCKET", f"socket://127.0.0.1:{self.port}"
        self._closing = False
        self._threads = [threading.Thread(target=self._accept)]
        self._threads[0].start()

    def say(self, data):
        self._clients[-1].sendall(data)

    def close(self):
        self._closing = True
        for thread in self._threads:
            thread.join()
        self._listener.close()

    def _accept(self):
        while not self._closing:
            if select.select([self._listener], [], [], 0.01)[0]:
                self._clients.append(self._listener.accept()[0])
                self._threads.append(threading.Thread(target=self._serve, args=self._clients[-1:]))
                self._threads[-1].start()

    def _serve(self, client):
        client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        upstream, pending = [], b""
        with client, suppress(OSError):
            while not self._closing:
                ready = select.select([*upstream, client], [], [], 0.01)[0]
                if ready and ready[0] is not client:
                    self._pass_back(upstream, client)
                elif ready:
                    if not (data := client.recv(65536)):
                        break
                    *messages, pending = re.split(rb"(?<=[\r\n])", pending + data)
                    for message in messages:
                        self._pass_on(message, upstream, client)
        for connection in upstream:
            connection.close()

    def _pass_back(self, upstream, client):
        data = b""
        with suppress(ConnectionError):
            data = upstream[0].recv(65536)
        if data:
            client.sendall(data)
        else:
            upstream.pop().close()

    def _pass_on(self, message, upstream, client):
        self.heard.append(message.strip())
        if (answer := self.answer(message.strip())) is not None:
            client.sendall(answer)
        elif self._behind:
            if not upstream:
                upstream.append(socket.create_connection(endpoint(self._behind)))
                upstream[0].setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            upstream[0].sendall(message)
