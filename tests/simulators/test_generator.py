import struct

import pytest

BURSTS = "FREQ 40 KHZ;:BURS:NCYC 20;STAT ON"


def values(generator, query):
    return [float(text) for text in generator.ask(query).split(";")]


def test_the_state_after_a_reset(generator):
    generator.write("APPL:SQU 5 KHZ, 3.0 VPP, -2.5", "OUTP:SYNC OFF", "BOGUS")
    assert generator.ask("APPL?") == '"SQU +5.0000000000000E+03,+3.0000000000000E+00,-2.5000000000000E+00"'
    assert generator.ask("*RST; FUNC?; OUTP?;:BURS:STAT?;MODE?;:TRIG:SOUR?;:OUTP:SYNC?") == "SIN;0;0;TRIG;IMM;0"
    assert values(generator, "FREQ?;VOLT?;:OUTP:LOAD?;:BURS:NCYC?;INT:PER?") == [1e3, 0.1, 50, 1, 0.01]
    assert generator.errors() == [-113]


@pytest.mark.parametrize(
    ("commands", "query", "expected", "errors"),
    [
        ("FREQuency 5000;VOLTage 5\r", "FREQ?;VOLT?", [5000, 5], []),
        ("FREQ 1.5 MHZ;VOLT 250 MV", "FREQ?;VOLT?", [1.5e6, 0.25], []),
        ("FUNC RAMP", "FREQ? MAX;VOLT? MIN", [200e3, 0.01], []),
        ("FREQ 30e6", "FREQ?", [20e6], [-222]),
        ("FREQ MAX;FUNC RAMP", "FREQ?", [200e3], [-221]),
        ("VOLT 12", "VOLT?", [10], [-222]),
        ("VOLT:OFFS 3;:VOLT 8", "VOLT?;VOLT:OFFS?", [8, 1], [-221]),
        ("VOLT 8;VOLT:OFFS -3", "VOLT?;VOLT:OFFS?", [4, -3], [-221]),
        ("VOLT 8;VOLT:OFFS 1;:OUTP:LOAD INF", "VOLT?;VOLT:OFFS?;:OUTP:LOAD?", [16, 2, 9.9e37], []),
        ("VOLT:HIGH 2;LOW -1", "VOLT?;VOLT:OFFS?", [3, 0.5], []),
        ("VOLT:UNIT VRMS;:VOLT 1;VOLT:UNIT VPP", "VOLT?", [8**0.5], []),
        ("VOLT 10;VOLT:UNIT DBM", "VOLT?", [23.9794], []),
        ("OUTP:LOAD INF;:VOLT:UNIT DBM", "VOLT?", [0.2], [-221]),
        (f"{BURSTS};INT:PER 1e-4", "BURS:INT:PER?", [500.2e-6], [-222]),
        (f"{BURSTS};NCYC 4000", "BURS:INT:PER?", [0.1000002], [-221]),
        (f"{BURSTS};:FREQ 1000", "BURS:INT:PER?", [0.0200002], [-221]),
        (f"{BURSTS};:FREQ 0.01", "BURS:NCYC?;INT:PER?", [4, 500], [-221]),
        (f"{BURSTS};:FREQ 7e6", "FREQ?", [6e6], [-222]),
        ("FREQ 1", "BURS:INT:PER?", [0.01], []),
        ("BURS:NCYC INF;STAT ON;*TRG", "BURS:NCYC?", [9.9e37], [-221]),
        (f"{BURSTS};:TRIG:SOUR EXT;:APPL:SIN", "OUTP?;BURS:STAT?", [1, 0], []),
    ],
)
def test_settings_limit_each_other(generator, commands, query, expected, errors):
    generator.write(commands)
    assert values(generator, query) == pytest.approx(expected)
    assert generator.errors() == errors


@pytest.mark.parametrize(
    ("message", "code"),
    [
        ("FREQ# 1", -101),
        ("APPL:SIN ,1", -102),
        ("TRIG:SOUR,BUS", -103),
        ("APPL:SIN 1 1000", -103),
        ("APPL? 10", -108),
        ("OUTP:LOAD", -109),
        ("FREQU 1000", -113),
        ("FUNC:SQU", -113),
        ("*OPT?", -113),
        ("FREQ 5 KHERTZ", -131),
        ("BURS:NCYC 12 CYC", -138),
        ("DATA:DAC VOLATILE, #13abc", -161),
        ("*TRG", -211),
        (f"{BURSTS};*TRG", -211),
        ("DATA VOLATILE, 0, 1.5", -222),
        pytest.param(f"DATA:DAC VOLATILE, #6131074{'0' * 131074}", -223, id="too-long"),
    ],
)
def test_errors(generator, message, code):
    generator.write(message)
    assert generator.errors() == [code]


def test_no_query_may_follow_the_identity(generator):
    assert generator.ask("*IDN?;FREQ?") == "Agilent Technologies,33220A,SIMULATED,2.07-2.06-22-2"
    assert generator.errors() == [-440]


def test_the_error_queue_holds_twenty(generator):
    generator.write(*["BOGUS"] * 25)
    assert generator.errors() == [-113] * 19 + [-350]
    assert generator.ask("BOGUS", "*CLS", "SYST:ERR?") == '+0,"No error"'


def test_a_block_may_hold_separators_and_line_feeds(generator):
    data = struct.pack("<4h", 0x0A0A, 0x003B, 0x002C, 0x0A20).decode("latin-1")
    generator.write(f":FORM:BORD SWAP;:DATA:DAC VOLATILE, #18{data};:DATA:COPY chirp, VOLATILE;")
    assert generator.ask("FUNC:USER CHIRP;:FUNC:SHAP USER;:FUNC?;:DATA:ATTR:POIN?") == "USER;+4"
    assert generator.ask(":DATA:CAT?").endswith(',"CHIRP"')
    assert generator.errors() == []


@pytest.mark.parametrize(
    ("key", "value", "message", "answer"),
    [
        ("count_reply", "integer", "BURS:NCYC?", "+1"),
        ("signed_no_error", False, "SYST:ERR?", '0,"No error"'),
        ("function_as_header", True, "FUNC:SQU;:FUNC?", "SQU"),
        ("answers_options", True, "*OPT?", "0"),
    ],
)
def test_unknown_behaviours(lab, generator, key, value, message, answer):
    lab.set(f"agilent33220a.{key}", value)
    assert generator.ask(message) == answer


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize("link", ["socket", "vxi11"])
def test_pymeasure_drives_it(start, link):
    from pymeasure.instruments.agilent import Agilent33220A

    lab = start(agilent33220a={"link": link})
    generator = Agilent33220A(lab.addresses["generator"], visa_library="@py", read_termination="\n", timeout=20_000)
    settings = {
        "shape": "SQU",
        "amplitude_unit": "VPP",
        "voltage_high": 1.0,
        "voltage_low": -0.5,
        "amplitude": 2.0,
        "offset": 0.25,
        "square_dutycycle": 30,
        "ramp_symmetry": 40,
        "pulse_period": 1e-3,
        "pulse_width": 1e-4,
        "pulse_dutycycle": 20,
        "pulse_transition": 1e-8,
        "pulse_hold": "DCYC",
        "frequency": 40e3,
        "burst_mode": "TRIG",
        "burst_ncycles": 5,
        "trigger_source": "BUS",
        "burst_state": True,
        "trigger_state": True,
        "beeper_state": False,
        "output": True,
    }
    try:
        generator.reset()
        for name, value in settings.items():
            setattr(generator, name, value)
            assert getattr(generator, name) == value, name
        generator.remote_local_state = "LOCAL"
        generator.beep()
        generator.trigger()
        generator.wait_for_trigger(timeout=20)
        assert generator.check_errors() == []
        assert "33220A" in generator.id
    finally:
        generator.adapter.close()
    in_force = lab.state()["instruments"]["generator"]
    assert (in_force["frequency_hz"], in_force["cycles"], in_force["output"]) == (40e3, 5, True)
