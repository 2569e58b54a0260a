"""The pulser behind a serial device server that speaks RFC 2217."""

import socket
import threading
from types import SimpleNamespace

import pytest
import serial
from serial.rfc2217 import PortManager

from daq_drivers.transport.serial_port import SerialPort
from tests.waiting import wait_for


def serve_echo(listener, far_port):
    with listener.accept()[0] as client:
        manager = PortManager(far_port, SimpleNamespace(write=client.sendall))
        while data := client.recv(1024):
            client.sendall(b"".join(manager.filter(data)))


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_the_server_is_given_the_ports_settings_and_carries_the_bytes():
    with socket.create_server(("127.0.0.1", 0)) as listener, serial.serial_for_url("loop://") as far_port:
        threading.Thread(target=serve_echo, args=(listener, far_port), daemon=True).start()
        port = SerialPort(f"rfc2217://127.0.0.1:{listener.getsockname()[1]}", 57600)
        port.send(b"?")
        assert wait_for(lambda: port.receive(0.05)) == b"?"
        assert (far_port.baudrate, far_port.rtscts) == (57600, True)
        port.close()
