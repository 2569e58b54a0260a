import sys
from pathlib import Path

import pytest
import serial

from tests.simulators.rig import PATIENCE_S
from tests.waiting import wait_for


@pytest.mark.parametrize("command", ["FR:01.500000", "CY:0005", "RR:00100.000", "CO:050", "GA:40.0", "HF:2", "IN:A"])
def test_a_setting_is_echoed_and_read_back(pulser, command):
    assert pulser.ask(command) == command
    assert pulser.ask(command[:3] + "?") == command


def test_the_other_queries_have_the_shapes_that_laboratory_drivers_accept(pulser):
    assert len(pulser.ask("MO:?")) == 15
    assert (pulser.ask("KL:"), pulser.ask("KS:?")) == ("KL:", "KS:LOCKED")
    assert (pulser.ask("CO:050"), pulser.ask("BV:?")) == ("CO:050", "BV:450.0")


@pytest.mark.parametrize(
    ("form", "echo", "answer"), [("mixed", "TG:C", "TG:XPC"), ("letter", "TG:C", "TG:C"), ("word", "TG:XPC", "TG:XPC")]
)
def test_trigger_replies(lab, pulser, form, echo, answer):
    lab.set("rpr4000.trigger_reply", form)
    assert (pulser.ask("TG:C"), pulser.ask("TG:?")) == (echo, answer)


@pytest.mark.parametrize("command", ["CO:50", "CO:101", "CO:-01", "co:050", "CO050", "FR:1.5", "TG:X", "*IDN?", "KL:1"])
def test_bad_input_gets_silence_and_changes_nothing(lab, pulser, command):
    before = lab.state()["instruments"]["pulser"]
    assert pulser.ask(command, "TK:?") == "TK:Y"
    assert lab.state()["instruments"]["pulser"] == before


@pytest.mark.parametrize(
    ("key", "value", "commands", "replies"),
    [
        ("bad_input", "old_value", ["CO:101"], ["CO:000"]),
        ("bad_input", "clamp", ["CO:101"], ["CO:100"]),
        ("rates", "ladder", ["RR:01230.000"], ["RR:01200.000"]),
        ("rates", "ladder_1250", ["RR:01230.000"], ["RR:01250.000"]),
        ("rates", "any", ["RR:01230.000"], ["RR:01230.000"]),
        ("rounds_rate", False, ["RR:01230.000", "RR:00800.000"], ["RR:00800.000"]),
        ("gain_step", 0.4, ["GA:40.3"], ["GA:40.4"]),
        ("filter_reply", "frequency", ["LF:3", "LF:?"], ["LF:3", "LF:5 MHz"]),
        ("echoes_queries", True, ["CO:?"], ["CO:?", "CO:000"]),
        ("line_feed", True, ["CO:?", "TK:?"], ["CO:000", "\nTK:Y"]),
        ("drops_first_frequency", True, ["FR:02.000000", "FR:03.000000"], ["FR:03.000000"]),
        ("level_needs_tracking", True, ["TK:N", "CO:010", "CO:?"], ["TK:N", "CO:000"]),
        ("fires_on_command", False, ["CT:", "CO:?"], ["CO:000"]),
    ],
)
def test_unknown_behaviours(lab, pulser, key, value, commands, replies):
    lab.set(f"rpr4000.{key}", value)
    pulser.write(*commands)
    assert [pulser.line() for _ in replies] == replies


def test_commands_in_quick_succession_can_be_lost_in_update_mode(lab, pulser):
    lab.set("rpr4000.drops_fast_commands", True)
    pulser.write(*["CO:010"] * 20, "CO:020")
    wait_for(lambda: lab.record("pulser")["commands"][-1] == "CO:020")
    assert lab.state()["instruments"]["pulser"]["level"] != 20


def test_each_input_has_its_own_gain(pulser):
    for command in ("GA:30.0", "IN:2", "GA:50.0", "IN:1"):
        pulser.ask(command)
    assert pulser.ask("GA:?") == "GA:30.0"


def test_the_record_keeps_a_duty_cycle_that_was_in_force_for_one_step(lab, pulser):
    commands = ["RR:01000.000", "CY:0010", "CO:080", "CO:000", "FR:20.000000"]
    for command in commands:
        pulser.ask(command)
    assert lab.state()["instruments"]["pulser"]["duty"] == pytest.approx(0.0005)
    assert lab.record("pulser") == {"commands": ["KU:", *commands], "highest_duty": 0.01, "highest_level": 80}


@pytest.mark.parametrize(("remembers", "level"), [(False, "CO:000"), (True, "CO:050")])
@pytest.mark.parametrize("duration_s", [None, 0.02])
def test_power_up_sends_every_setting_and_then_ready(lab, pulser, remembers, level, duration_s):
    lab.set("rpr4000.remembers_settings", remembers)
    pulser.ask("CO:050")
    lab.fault("pulser", "power_cycle", duration_s)
    dump = list(iter(pulser.line, "READY"))
    assert len(dump) == 10
    assert level in dump


def test_over_voltage_stops_the_bursts_until_the_level_has_been_at_zero(lab, pulser):
    def firing():
        return lab.state()["instruments"]["pulser"]["firing"]

    pulser.ask("CO:050")
    lab.fault("pulser", "over_voltage")
    assert pulser.line() == "0.V. RESET CONT"
    assert (pulser.ask("CO:040"), pulser.line()) == ("0.V. RESET CONT", "CO:040")
    assert not firing()
    assert (pulser.ask("CO:000"), pulser.ask("CO:040")) == ("CO:000", "CO:040")
    assert firing()


def test_a_lasting_over_voltage_trips_again_when_the_level_is_raised(lab, pulser):
    lab.fault("pulser", "over_voltage", 600)
    assert pulser.line() == "0.V. RESET CONT"
    assert (pulser.ask("CO:000"), pulser.ask("CO:040")) == ("CO:000", "0.V. RESET CONT")


if sys.platform != "win32":

    def test_the_pseudo_terminal_needs_the_right_speed_and_can_be_unplugged(start):
        lab = start(rpr4000={"link": "pty"})
        address = lab.addresses["pulser"]
        with serial.Serial(address, 9600, timeout=0.1) as port:
            port.write(b"CO:?\r")
            assert port.read_until(b"\r") == b""
        with serial.Serial(address, 57600, rtscts=True, timeout=PATIENCE_S) as port:
            port.write(b"FR:?\r")
            assert port.read_until(b"FR:01.000000\r").endswith(b"FR:01.000000\r")
            lab.fault("pulser", "drop_link", 600)
            with pytest.raises(serial.SerialException):
                port.read(1)
        assert not Path(address).is_symlink()
        lab.fault("pulser", "drop_link", 0.01)
        wait_for(Path(address).exists)
        with serial.Serial(address, 57600, timeout=PATIENCE_S) as port:
            port.write(b"CO:?\r")
            assert port.read_until(b"\r") == b"CO:000\r"
