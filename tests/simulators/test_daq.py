import numpy as np
import pytest

from daq_simulators import Lab
from tests.simulators.rig import Client
from tests.waiting import wait_for

STEP_V = 10 / 2048


@pytest.fixture
def bursts(generator):
    """10 cycles of 10 kHz and 4 V peak, every 5 ms."""
    generator.ask("OUTP:LOAD INF;:FREQ 1e4;VOLT 8;:BURS:NCYC 10;INT:PER 5e-3;:BURS:STAT ON;:OUTP ON;*OPC?")


def words(daq, channels=1):
    return np.frombuffer(daq.block("WAV:DATA?"), "<i2").reshape(-1, channels)


def shot(daq, setup, channels=1):
    """Volts, on the 10 V range."""
    daq.write(setup, "DIG")
    wait_for(lambda: daq.ask("WAV:COMP?") == "YES")
    return (words(daq, channels) >> 4) * STEP_V


def stream(daq, blocks, channels=1):
    parts = []
    for _ in range(blocks):
        wait_for(lambda: daq.ask("WAV:STAT?") == "DATA")
        parts.append(words(daq, channels))
    return (np.concatenate(parts) >> 4) * STEP_V


def elapsed_s(sawtooth_v):
    return np.unwrap(sawtooth_v, period=8) / 1e3


@pytest.mark.parametrize(("polarity", "volts"), [("BIP", 3.896), ("UNIP", 6.948)])
def test_the_user_guides_example(lab, u2331a, polarity, volts):
    lab.set("steady", volts)
    u2331a.write(f"ROUT:SCAN (@102);CHAN:POL {polarity},(@102);:ACQ:POIN 1;:DIG", "WAV:DATA?", "*OPC?")
    assert u2331a.file.read(14) == b"#800000002\xe0\x311\n"


def test_a_signal_past_the_range_clips(lab, u2331a):
    assert set(shot(u2331a, "ROUT:SCAN (@102);CHAN:RANG 0.5,(@102)").flat) == {2047 * STEP_V}
    lab.set("steady", -1.0)
    assert set(shot(u2331a, "VOLT:RANG 10,(@102)").flat) == {-2048 * STEP_V}


@pytest.mark.parametrize(
    ("commands", "query", "answer", "errors"),
    [
        ("*RST;*CLS\r", "ROUT:SCAN?;:ACQ:SRAT?;POIN?;:TRIG:SOUR?;TYP?", "(@101);1000;500;NONE;POST", []),
        ("ROUTe:CHANnel:RANGe 2.5,(@102,104:105)", "ROUT:CHAN:RANG? (@101:105)", "10,2.5,10,2.5,2.5", []),
        ("ROUT:CHAN:STYP DIFF, (@101)", "ROUT:CHAN:STYP? (@101,102);POL? (@101)", "DIFF,SING;BIP", []),
        ("TRIG:DTRG:POL NEG;:TRIG:DCNT 7;TYP DEL", "TRIG:DTRIGGER:POL?;:TRIG:DCOUNT?;TYP?", "NEG;7;DEL", []),
        ("ACQ:SRAT 700000", "ACQ:SRAT?", "695652", []),
        ("ACQ:SRAT 3000001", "ACQ:SRAT?", "1000", [-222]),
        ("ROUT:SCAN (@101,102);:ACQ:SRAT 500001", "ACQ:SRAT?", "1000", [-222]),
        ("ACQ:SRAT 3e6;:ROUT:SCAN (@101,102)", "ROUT:SCAN?", "(@101)", [-221]),
        ("ROUT:SCAN (@101,102);:ACQ:POIN 4000001", "ACQ:POIN?", "500", [-222]),
        ("ROUT:SCAN (@165)", "ROUT:SCAN?", "(@101)", [-222]),
        ("ROUT:CHAN:RANG 3,(@101)", "ROUT:CHAN:RANG? (@101)", "10", [-222]),
        ("ROUT:CHAN:STYP DIFF,(@133)", "ROUT:CHAN:STYP? (@133)", "SING", [-221]),
        ("TRIG:SOUR EXTA;TYP MID;ATRG:SOUR SONE;:DIG", "WAV:STAT?", "EPTY", [-221]),
        ("TRIG:SOUR EXTD;TYP PRE;:RUN", "WAV:STAT?", "EPTY", [-221]),
        ("DIG:STOP", "*OPC?", "1", [-113]),
    ],
)
def test_settings(u2331a, commands, query, answer, errors):
    assert u2331a.ask(commands, query) == answer
    assert u2331a.errors() == errors


@pytest.mark.parametrize(
    ("key", "value", "messages", "answer"),
    [
        ("maker", "Keysight Technologies", ["*IDN?"], "Keysight Technologies,U2331A,SIMULATED,A.01.00"),
        ("bad_value", "clamp", ["ACQ:SRAT 3e6;:ROUT:SCAN (@101,102);:ACQ:SRAT?"], "500000"),
        ("rate_reply", "requested", ["ACQ:SRAT 700000;SRAT?"], "700000"),
        ("divider", "truncated", ["ACQ:SRAT 700000;SRAT?"], "705882"),
        ("timebase", 50e6, ["ACQ:SRAT 700000;SRAT?"], "704225"),
        ("idle_stop_error", True, ["STOP", "SYST:ERR?"], '-221,"Settings conflict"'),
        ("scan_reply", "bare", ["ROUT:SCAN (@101:103,108);SCAN?"], "101,102,103,108"),
        ("scan_reply", "spans", ["ROUT:SCAN (@101,102,103,108);SCAN?"], "(@101:103,108)"),
        ("block_line_feed", True, ["WAV:DATA?"], "#800000000"),
        ("no_data", "silence", ["WAV:DATA?", "*OPC?"], "1"),
    ],
)
def test_unknown_behaviours(lab, u2331a, key, value, messages, answer):
    lab.set(f"u2331a.{key}", value)
    assert u2331a.ask(*messages) == answer


def test_block_size_and_unused_bits_can_be_switched(lab, u2331a):
    lab.set("u2331a", {"block_points": "total", "low_bits": "random"})
    u2331a.write("ROUT:SCAN (@102,103);:WAV:POIN 1000;:RUN")
    steady = words(u2331a, 2)[:, 0]
    assert (steady.size, set(steady >> 4), len(set(steady & 15))) == (500, {205}, 16)


@pytest.mark.parametrize(("burst", "skew_s"), [("OFF", 50e-6), ("ON", 1e-6)])
def test_channels_are_scanned_one_after_another(u2331a, burst, skew_s):
    volts = shot(u2331a, f"ROUT:SCAN (@103,104);:ACQ:SRAT 9973;POIN 4000;BURS {burst}", channels=2)
    lags_s = ((volts[:, 1] - volts[:, 0] + 4) % 8 - 4) / 1e3
    assert lags_s.mean() == pytest.approx(skew_s, abs=0.3e-6)


@pytest.mark.parametrize("realistic", [False, True])
def test_a_stream_has_no_seam_and_runs_at_the_divided_clocks_rate(lab, u2331a, realistic):
    lab.set("realistic_time", realistic)
    u2331a.write("ROUT:SCAN (@103);:ACQ:SRAT 700000;:WAV:POIN 9001;:RUN")
    volts = stream(u2331a, 4)
    lab.set("steady", 2.0)  # Has the DAQ convert what it holds, so that the next blocks join two conversions.
    times_s = elapsed_s(np.concatenate([volts, stream(u2331a, 4)])[:, 0])
    assert np.ptp(times_s - np.arange(8 * 9001) * 69 / 48e6) < 1.01 * STEP_V / 1e3


def test_a_change_does_not_reach_samples_already_taken(lab, u2331a):
    u2331a.write("ROUT:SCAN (@102);:RUN")
    assert u2331a.ask("WAV:STAT?") == "DATA"
    lab.set("steady", 2.0)
    assert stream(u2331a, 1) == pytest.approx(1.0, abs=STEP_V)
    wait_for(lambda: stream(u2331a, 1)[0, 0] == pytest.approx(2.0, abs=STEP_V))


@pytest.mark.parametrize(("readable", "blocks"), [(True, 3), (False, 0)])
def test_a_full_fifo_stops_the_run(lab, u2331a, readable, blocks):
    lab.set("u2331a", {"fifo_samples": 3500, "readable_after_overflow": readable})
    u2331a.write("ACQ:SRAT 3e6;:WAV:POIN 1000;:RUN")
    wait_for(lambda: u2331a.ask("WAV:STAT?") == "OVER")
    assert len(list(iter(lambda: u2331a.block("WAV:DATA?"), b""))) == blocks
    assert u2331a.ask("WAV:STAT?") == "OVER"
    assert u2331a.ask("STOP;:ACQ:SRAT 3;:RUN;:WAV:STAT?") == "DATA"


def test_overflow_on_demand(lab, u2331a):
    lab.set("realistic_time", True)
    assert u2331a.ask("ACQ:SRAT 3;:RUN;:WAV:STAT?") == "FRAG"
    lab.fault("daq", "overflow")
    assert (u2331a.ask("WAV:STAT?"), u2331a.ask("STOP;RUN;WAV:STAT?")) == ("OVER", "FRAG")
    lab.fault("daq", "overflow", 600)
    assert u2331a.ask("STOP;RUN;WAV:STAT?") == "OVER"


@pytest.mark.usefixtures("bursts")
@pytest.mark.parametrize(
    ("trigger", "onset"),
    [
        ("SOUR EXTD", 0),
        ("SOUR EXTD;TYP MID", 1000),
        ("SOUR EXTD;TYP DEL;DCNT 192000", 1000),
        ("SOUR EXTD;TYP PRE;DTRG:POL NEG", 1000),
        ("SOUR EXTA;ATRG:HTHR 1", 0),
    ],
)
def test_a_shot_triggered_by_the_sync(u2331a, trigger, onset):
    volts = shot(u2331a, f"ACQ:SRAT 1e6;POIN 2000;:TRIG:{trigger}")[:, 0]
    since = np.arange(2000) - onset
    assert volts == pytest.approx(4 * np.sin(2 * np.pi * since / 100) * (since >= 0) * (since < 1000), abs=0.27)


@pytest.mark.usefixtures("bursts")
def test_a_shot_triggered_by_its_first_channel(u2331a):
    assert 3 < shot(u2331a, "ACQ:SRAT 1e6;:TRIG:SOUR EXTA;ATRG:SOUR SONE;HTHR 3")[0, 0] < 3.2
    before = shot(u2331a, "TRIG:TYP PRE;ATRG:COND BLOW;LTHR -3")[:, 0]
    assert before.size == 500
    assert -3 <= before[-1] < -2.8


@pytest.mark.parametrize("trigger", ["SOUR EXTD;TYP MID", "SOUR EXTA;TYP PRE;ATRG:SOUR SONE;HTHR 1"])
@pytest.mark.usefixtures("bursts")
def test_with_the_trigger_lost_a_shot_waits_for_its_return(lab, u2331a, trigger):
    lab.fault("daq", "lost_trigger", 600)
    assert u2331a.ask(f"ACQ:SRAT 1e5;:TRIG:{trigger};:DIG", "WAV:COMP?;STAT?") == "NO;EPTY"
    lab.fault("daq", "lost_trigger", 0.02)
    wait_for(lambda: u2331a.ask("WAV:COMP?") == "YES")
    assert words(u2331a).size == 500


@pytest.mark.usefixtures("bursts")
def test_a_burst_on_command(generator, u2331a):
    generator.ask("TRIG:SOUR BUS;*OPC?")
    assert u2331a.ask("ACQ:SRAT 1e5;POIN 2000;:TRIG:SOUR EXTD;:DIG", "WAV:COMP?") == "NO"
    wait_for(lambda: generator.ask("*TRG;*OPC?") == "1" and u2331a.ask("WAV:COMP?") == "YES")
    assert np.abs(words(u2331a)[:100] >> 4).max() * STEP_V == pytest.approx(3.8, abs=0.1)


@pytest.mark.usefixtures("bursts")
@pytest.mark.parametrize(
    ("command", "peak_v"), [("VOLT 2", 1), ("OUTP:LOAD 50;:VOLT 2", 2), ("OUTP OFF", 0), ("FUNC SQU", 16 / np.pi)]
)
def test_the_generators_settings_change_what_the_daq_sees(generator, u2331a, command, peak_v):
    generator.ask(command, "*OPC?")
    assert shot(u2331a, "ACQ:SRAT 1e6;POIN 6000").max() == pytest.approx(peak_v, abs=0.01)


@pytest.mark.usefixtures("bursts")
@pytest.mark.parametrize("fault", ["lost_trigger", "power_cycle"])
def test_a_faulty_generator_sends_no_bursts(lab, u2331a, fault):
    lab.fault("generator", fault, 600)
    assert not shot(u2331a, "ACQ:SRAT 1e5;POIN 2000").any()


@pytest.mark.usefixtures("bursts")
def test_the_generators_clock_drifts_against_the_daqs(lab, u2331a):
    lab.set("agilent33220a.clock_error", 500e-6)
    (loud,) = np.nonzero(shot(u2331a, "ACQ:SRAT 1e6;POIN 104000;:TRIG:SOUR EXTD")[:, 0] > 1)
    onsets = loud[np.diff(loud, prepend=-2000) > 1000]
    assert onsets[20] - onsets[0] == pytest.approx(100_000 - 50, abs=1)


@pytest.mark.usefixtures("bursts")
@pytest.mark.parametrize(("starts_at_trigger", "least_spread_v", "most_spread_v"), [(True, 0, 0.01), (False, 0.3, 2.4)])
def test_a_clock_that_runs_from_arming_jitters_against_the_trigger(
    lab, u2331a, starts_at_trigger, least_spread_v, most_spread_v
):
    lab.set("u2331a.clock_starts_at_trigger", starts_at_trigger)
    first_samples_v = [shot(u2331a, "ACQ:SRAT 1e5;POIN 5;:TRIG:SOUR EXTD")[0, 0] for _ in range(20)]
    assert least_spread_v <= np.ptp(first_samples_v) <= most_spread_v


def test_with_no_world_of_its_own_the_daq_reads_the_walls_thermometer():
    with Lab({"daq": "u2331a"}, ["wall"], {"temperature": 353.15}) as lab, Client(lab.addresses["daq"]) as daq:
        assert shot(daq, "ROUT:SCAN (@101,108);:ACQ:POIN 1", channels=2)[0] == pytest.approx([0, 0.8], abs=STEP_V)
