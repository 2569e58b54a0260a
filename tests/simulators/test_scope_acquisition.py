import numpy as np
import pytest

from tests.simulators.rig import tone
from tests.waiting import wait_for

ON_SYNC = "ACQ:STATE 0;STOPA SEQ;:TRIG:A:MOD NORM;EDGE:SOU AUX;:TRIG:A:LEV TTL"


@pytest.fixture(autouse=True)
def firing(pulser, scope):
    pulser.ask("RR:01000.000")
    pulser.ask("CO:050")
    scope.ask(ON_SYNC, "*OPC?")


def read(scope, dtype="i1"):
    """Times and volts."""
    start_s, interval_s, step_v, zero_code, zero_v = map(float, scope.ask("WFMO:XZE?;XIN?;YMU?;YOF?;YZE?").split(";"))
    codes = np.frombuffer(scope.block("CURV?"), dtype)
    assert scope.line() == ""
    return start_s + interval_s * np.arange(codes.size), (codes - zero_code) * step_v + zero_v


def acquire(scope, setup="", dtype="i1"):
    assert scope.ask(setup, "ACQ:STATE ON;*OPC?") == "1"
    return read(scope, dtype)


def error_v(times_s, volts, peak_v=0.3, frequency_hz=1e6):
    return np.sqrt(np.mean((volts - peak_v * tone(times_s, frequency_hz)) ** 2))


@pytest.mark.parametrize(
    ("setup", "dtype"),
    [
        ("DAT:ENC RIB", "i1"),
        ("DAT:ENC RPB", "u1"),
        ("DAT:ENC RIB;WID 2", ">i2"),
        ("DAT:ENC SRI;WID 2", "<i2"),
        ("DAT:ENC SRP;WID 2", "<u2"),
        ("HOR:DEL:TIM 15E-6", "i1"),
        ("HOR:DEL:MOD OFF;:HOR:POS 10", "i1"),
        ("DAT:STAR 7000;STOP 4001", "i1"),
    ],
)
def test_the_preamble_turns_the_curve_into_the_worlds_volts(scope, setup, dtype):
    times_s, volts = acquire(scope, f"CH1:OFFS 0.2;POS 1.5;:{setup}", dtype)
    assert times_s.size == int(scope.ask("WFMO:NR_P?"))
    assert error_v(times_s, volts) < 0.003


def test_ascii_and_the_joint_query_give_the_same_codes(scope):
    _, volts = acquire(scope, "DAT:STAR 5001;STOP 5200")
    preamble, _, curve = scope.ask("DAT:ENC ASCII;:WAVF?").rpartition(";")
    assert preamble == scope.ask("WFMO?")
    assert np.array(curve.split(","), int) * 0.004 == pytest.approx(volts)


def test_stop_does_not_follow_the_record_length(scope):
    assert acquire(scope, "HOR:RECO 100000")[1].size == 10_000
    assert acquire(scope, "DAT:STOP 5000000")[1].size == 100_000


def test_the_pulsers_settings_change_what_the_scope_sees(scope, pulser):
    for command in ("FR:02.000000", "CO:010", "GA:26.0"):
        pulser.ask(command)
    assert error_v(*acquire(scope), peak_v=0.12, frequency_hz=2e6) < 0.003


def test_a_record_stays_as_it_was_until_a_new_one_is_whole(lab, scope, pulser):
    scope.ask("ACQ:STATE ON;*OPC?")
    lab.set("peak", 0.1)
    pulser.ask("CO:000")
    scope.write("CH1:SCA 0.2;:ACQ:STATE ON")
    assert error_v(*read(scope)) < 0.003
    pulser.ask("CO:050")
    scope.ask("*OPC?")
    assert error_v(*read(scope), peak_v=0.1) < 0.006


@pytest.mark.parametrize(("lowest_code", "lowest_v"), [(-128, -0.2048), (-127, -0.2032)])
def test_clipping(lab, scope, lowest_code, lowest_v):
    lab.set("dpo3012.lowest_code", lowest_code)
    _, volts = acquire(scope, "CH1:SCA 0.04")
    assert (volts.min(), volts.max()) == pytest.approx((lowest_v, 0.2032))


def test_averaging_takes_that_many_triggers_and_fills_the_low_byte(lab, scope):
    lab.set("hiss", 0.04)
    times_s, volts = acquire(scope, "DAT:WID 2", ">i2")
    assert error_v(times_s, volts) == pytest.approx(0.04, rel=0.05)
    assert np.allclose(volts / 0.004, np.rint(volts / 0.004))
    times_s, volts = acquire(scope, "ACQ:MOD AVE;NUMAVG 16", ">i2")
    assert error_v(times_s, volts) == pytest.approx(0.01, rel=0.05)
    assert not np.allclose(volts / 0.004, np.rint(volts / 0.004))
    assert scope.ask("ACQ:NUMACQ?") == "16"
    lab.set("dpo3012.sequence_averages_all", False)
    assert scope.ask("ACQ:STATE ON;*WAI;NUMACQ?") == "1"


def test_the_bandwidth_limit_is_3_db_down_at_20_mhz(scope, pulser):
    pulser.ask("FR:20.000000")
    assert error_v(*acquire(scope, "CH1:BAN TWE"), peak_v=0.3 / np.sqrt(2), frequency_hz=20e6) < 0.003


def test_the_sync_pulse_is_on_channel_two(scope):
    times_s, volts = acquire(scope, "SEL:CH2 ON;:CH2:SCA 1;:DAT:SOU CH2;:TRIG:A:EDGE:SOU CH2;SLO FALL;:TRIG:A:LEV 2")
    assert times_s[volts > 2][[0, -1]] == pytest.approx([-1e-6, 0], abs=5e-9)


def test_a_trigger_on_the_signal_puts_its_crossing_at_time_zero(scope):
    times_s, volts = acquire(scope, "TRIG:A:EDGE:SOU CH1;:TRIG:A:LEV 0.15")
    assert times_s[np.argmax(volts > 0.15)] == pytest.approx(0, abs=1.5e-8)


@pytest.mark.parametrize(
    ("to_pulser", "to_scope"),
    [
        ("CO:000", ""),
        ("CY:0000", ""),
        ("TG:E", ""),
        ("TG:C", ""),
        ("KU:", "TRIG:A:LEV 6"),
        ("KU:", "TRIG:A:EDGE:SOU CH1;:TRIG:A:LEV 0.4"),
    ],
)
def test_with_no_trigger_the_scope_waits_until_it_is_forced(scope, pulser, to_pulser, to_scope):
    pulser.ask(to_pulser)
    scope.write(to_scope, "ACQ:STATE ON")
    wait_for(lambda: scope.ask("TRIG:STATE?") == "READY")
    assert scope.ask("BUSY?;:ACQ:STATE?") == "1;1"
    assert scope.ask("TRIG FORCE;*OPC?;:BUSY?;:ACQ:STATE?;:TRIG:STATE?") == "1;0;0;SAVE"


def test_the_sync_can_go_on_without_a_burst(lab, scope, pulser):
    lab.set("rpr4000.sync_without_burst", True)
    pulser.ask("CO:000")
    assert error_v(*acquire(scope), peak_v=0) < 0.003


def test_one_burst_on_command(scope, pulser):
    pulser.ask("TG:C")
    scope.write("ACQ:STATE ON")
    wait_for(lambda: scope.ask("TRIG:STATE?") == "READY")
    pulser.ask("CT:")
    scope.ask("*OPC?")
    assert error_v(*read(scope)) < 0.003


def test_auto_mode_fires_by_itself_and_shows_no_echo(scope, pulser):
    pulser.ask("TG:E")
    assert error_v(*acquire(scope, "TRIG:A:MOD AUTO"), peak_v=0) < 0.003


def test_a_device_clear_ends_the_wait_for_a_trigger(lab, scope, pulser):
    pulser.ask("CO:000")
    scope.write("ACQ:STATE ON;*OPC?")
    wait_for(lambda: lab.state()["instruments"]["scope"]["running"])
    assert scope.ask("!d", "*IDN?").startswith("TEKTRONIX,DPO3012,")


def test_operation_complete_is_flagged_when_the_sequence_ends(scope, pulser):
    pulser.ask("CO:000")
    assert scope.ask("ACQ:STATE ON;*OPC;*ESR?") == "0"
    pulser.ask("CO:050")
    assert scope.events() == [402]


def test_in_real_time_triggers_come_no_faster_than_the_pulser_fires(lab, scope, pulser):
    lab.set("realistic_time", True)
    pulser.ask("RR:00000.080")
    assert scope.ask("ACQ:MOD AVE;STATE ON", "BUSY?") == "1"
    pulser.ask("RR:10000.000")
    assert scope.ask("*OPC?") == "1"
    scope.write("ACQ:STOPA RUNSTOP;STATE ON")
    wait_for(lambda: int(scope.ask("ACQ:NUMACQ?")) > 200)
    assert scope.ask("BUSY?") == "0"


def test_a_lost_trigger_costs_one_arming_or_all_while_it_lasts(lab, scope):
    lab.fault("scope", "lost_trigger")
    assert [scope.ask("ACQ:STATE ON", "BUSY?") for _ in range(2)] == ["1", "0"]
    lab.fault("scope", "lost_trigger", 600)
    assert [scope.ask("ACQ:STATE ON", "BUSY?") for _ in range(2)] == ["1", "1"]
    lab.fault("scope", "lost_trigger", 0.01)
    assert scope.ask("*OPC?") == "1"
