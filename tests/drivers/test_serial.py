"""The traps of a real serial port, on a pseudo-terminal."""

import sys
from pathlib import Path

import pytest

from daq_drivers.errors import LinkLost, OverVoltage, PowerCycled
from daq_drivers.rpr4000 import console
from daq_drivers.transport import serial_port
from tests.drivers.bench import keep_calling, state
from tests.waiting import wait_for

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")


@pytest.fixture
def lab(bench):
    return bench.lab("pulser", pulser={"link": "pty", "remembers_settings": True})


def test_a_second_user_of_the_port_is_refused(bench, lab):
    bench.configured("pulser")
    with pytest.raises(LinkLost, match="exclusively"):
        bench.driver("pulser").open()


def test_an_adapter_that_is_unplugged_comes_back_under_its_name(bench, lab):
    pulser = bench.configured("pulser")
    pulser.turn_up()
    lab.fault("pulser", "drop_link", 0.1)
    with pytest.raises(LinkLost):
        keep_calling(pulser.watch)
    wait_for(lambda: not state(lab, "pulser")["faults"] and Path(lab.addresses["pulser"]).exists())
    pulser.open()
    assert state(lab, "pulser")["level"] == 0


@pytest.mark.parametrize(("fault", "error"), [("over_voltage", OverVoltage), ("power_cycle", PowerCycled)])
def test_what_waits_in_the_port_is_not_thrown_away_on_opening(bench, lab, fault, error):
    pulser = bench.configured("pulser")
    pulser.close()
    lab.fault("pulser", fault)
    with pytest.raises(error):
        pulser.open()


def test_a_write_that_handshaking_holds_up_ends_and_is_taken_back(bench, lab, monkeypatch):
    import termios

    monkeypatch.setattr(serial_port, "_WRITE_TIMEOUT_S", 0.2)
    pulser = bench.configured("pulser")
    port = pulser._console._link.port._serial
    assert (port.baudrate, port.bytesize, port.parity, port.stopbits, port.rtscts) == (57600, 8, "N", 1, True)
    discarded = []
    monkeypatch.setattr(port, "reset_output_buffer", lambda: discarded.append(True))
    termios.tcflow(port.fd, termios.TCOOFF)
    with pytest.raises(LinkLost, match="Write timeout"):
        pulser.watch()
    assert discarded


def test_an_answer_is_taken_at_its_carriage_return_without_waiting_out_the_timeout(bench, lab, monkeypatch):
    monkeypatch.setattr(console, "REPLY_S", 3600)
    assert bench.configured("pulser").identity == "RITEC RPR-4000"
