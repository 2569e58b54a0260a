"""Tiny worlds whose signals are known exactly, and clients that share nothing with the drivers."""

import re
import socket

import numpy as np

from daq_simulators.worlds.base import EchoWorld, SampledWorld, WorldSettings, quantity

PATIENCE_S = 20.0
MODELS = {"pulser": "rpr4000", "scope": "dpo3012", "generator": "33220a", "daq": "u2331a"}


class ToneSettings(WorldSettings):
    peak: float = quantity("V", 0.3, ge=0)
    hiss: float = quantity("V", 0.0, ge=0)


class Tone(EchoWorld[ToneSettings]):
    """A sine at the pulser's frequency from the shot on, `peak` high at level 50 and 20 dB."""

    Settings = ToneSettings

    def receive(self, pulse, start_s, interval_s, points, time_s=0.0):
        times_s = start_s + interval_s * np.arange(points)
        peak_v = self.settings.peak * pulse.level / 50 * 10 ** ((pulse.gain_db - 20) / 20)
        return peak_v * tone(times_s, pulse.frequency_hz) + self.settings.hiss * self.random.standard_normal(points)

    def truth(self, time_s):
        return {"peak_v": self.settings.peak}


def tone(times_s, frequency_hz=1e6):
    return np.sin(2 * np.pi * frequency_hz * times_s) * (times_s >= 0)


class WiresSettings(WorldSettings):
    steady: float = quantity("V", 1.0)


class Wires(SampledWorld[WiresSettings]):
    """The drive on 101, a steady voltage on 102, and from 103 up the time: a sawtooth of 1 V a millisecond."""

    Settings = WiresSettings

    def __init__(self, settings):
        super().__init__(settings)
        self.last_s = {}

    def sample(self, channel, drive, start_s, interval_s, points):
        assert start_s > self.last_s.get(channel, -1), "time went back"
        times_s = start_s + interval_s * np.arange(points)
        self.last_s[channel] = times_s[-1]
        if channel == 102:
            return np.full(points, self.settings.steady)
        if channel > 102:
            return (times_s * 1e3) % 8
        since_s = times_s - drive.epoch_s
        on = since_s >= 0
        if drive.cycles:
            since_s %= drive.period_s
            on &= since_s < drive.cycles / drive.frequency_hz
        return drive.peak_v * np.sin(2 * np.pi * drive.frequency_hz * since_s) * on


def port_of(address):
    return int(re.search(r"127\.0\.0\.1[:,]+(\d+)", address)[1])


class Client:
    """A raw socket. To see that a message gets no reply, send another after it and see whose reply comes."""

    def __init__(self, address):
        self.terminator = b"\r" if address.startswith("socket://") else b"\n"
        self.socket = socket.create_connection(("127.0.0.1", port_of(address)), timeout=PATIENCE_S)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.file = self.socket.makefile("rb")

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self.file.close()
        self.socket.close()

    def write(self, *messages):
        self.socket.sendall(b"".join(message.encode("latin-1") + self.terminator for message in messages))

    def line(self):
        data = b""
        while not data.endswith(self.terminator):
            if not (byte := self.file.read(1)):
                raise ConnectionError("closed")
            data += byte
        return data[:-1].decode("latin-1")

    def ask(self, *messages):
        self.write(*messages)
        return self.line()

    def block(self, *messages):
        """Leaves whatever follows the block unread."""
        self.write(*messages)
        assert self.file.read(1) == b"#"
        return self.file.read(int(self.file.read(int(self.file.read(1)))))

    def errors(self):
        """The codes in a SCPI error queue."""
        return list(iter(lambda: int(self.ask("SYST:ERR?").partition(",")[0]), 0))

    def events(self):
        """The codes in a Tektronix event queue."""
        return [int(code) for code in re.findall(r'(\d+),"', self.ask("*ESR?;ALLEV?")) if code != "0"]
