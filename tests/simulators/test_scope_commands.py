import pytest


@pytest.mark.parametrize(
    ("command", "query", "answer"),
    [
        ("  acq:mode ave", "ACQuire:MODe?", "AVERAGE"),
        ("ACQ:MODE SAM;NUMAVG 8", "ACQ:NUMAV?;MOD?", "8;SAMPLE"),
        ("ACQ:MODE SAM;*CLS;NUMAVG 100", "ACQ:NUMAVG?", "128"),
        ("DAT:SOUR CH2;:VERB 0", "DAT:SOU?;ENC?", "CH2;RIB"),
        ("HEAD ON", "ACQ:NUMAVG?;*OPC?", ":ACQUIRE:NUMAVG 16;1"),
        ("HEAD ON;VERB OFF", "HOR:DEL?", ":HOR:DEL:MOD 1;TIM 0.0E+0"),
        ("HOR:SCA 37E-6", "HOR:SCA?", "40.0000E-6"),
        ("HOR:RECO 12000", "HOR:RECO?", "10000"),
        ("HOR:SCA 1E-9", "HOR:SAMPLER?", "2.5000E+9"),
        ("CH1:SCA 0.12389", "CH1:SCA?", "123.0000E-3"),
        ("CH1:SCA 5;TER FIF", "CH1:SCA?;TER?", "1.0000;50.0000"),
        ("CH1:PRO:GAIN 0.1;:CH1:SCA 500", "CH1:SCA?", "100.0000"),
        ("CH1:SCA 0.08;OFFS 3", "CH1:OFFS?", "500.0000E-3"),
        ("CH1:OFFS 8;SCA 0.05", "CH1:OFFS?", "1.0000"),
        ("CH1:BAN TWE;:CH2:BAN ONE", "CH1:BAN?;:CH2:BAN?", "20.0000E+6;100.0000E+6"),
        (
            "TRIG:A:LEV 0.5;EDGE:SOU EXT;:TRIG:A:LEV TTL",
            "TRIG:A:LEV:CH1?;AUX?;:TRIG:A:EDGE:SOU?",
            "500.0000E-3;1.4000;AUX",
        ),
        ("DAT:ENC SRP;WID 2", "WFMO:BN_F?;BYT_O?;BIT_N?", "RP;LSB;16"),
        ("WFMO:BYT_O LSB", "DAT:ENC?", "SRIBINARY"),
        ("DAT:STOP 500;:HOR:RECO 1000;*RST", "DAT:STOP?;:HOR:RECO?", "500;10000"),
        ("FAC", "DAT:STOP?", ":DATA:STOP 10000"),
    ],
)
def test_commands_parse_and_round_as_the_manual_says(scope, command, query, answer):
    assert scope.ask(command, query) == answer
    assert scope.events() == []


@pytest.mark.parametrize(
    ("message", "code"),
    [
        ("CH1:SCALE 1;ACQ:STATE ON", 113),
        ("TRIG:A:EDGE:LEV 1", 113),
        ("SYST:ERR?", 113),
        ("CH3:SCA?", 113),
        (":*RST", 102),
        ("CH1:SCA", 109),
        ("CH1:SCA 1,2", 108),
        ("CH1:SCA high", 104),
        ("ACQ:MOD FAST", 141),
        ("DAT:SOU CH2;:WFMO:XZE?", 2244),
        ("SEL:CH1 OFF;:CURV?", 2244),
        ("SEL:CH1 OFF;:WAVF?", 2244),
    ],
)
def test_a_rejected_message_gets_no_reply_and_queues_an_event(scope, message, code):
    scope.write(message)
    assert scope.events() == [code]


def test_events_are_released_by_reading_the_status_register(connect):
    scope = connect("scope")
    assert scope.ask("HEAD 0", "BOGUS 1", "EVENT?") == "1"
    assert scope.ask("*ESR?;EVENT?;EVM?;EVENT?") == '160;401;113,"Undefined header; BOGUS 1";0'
    scope.write(*["BOGUS"] * 40)
    assert scope.events() == [113] * 31 + [350]


def test_the_preamble_is_the_one_that_a_real_scope_of_the_series_gave(scope):
    assert scope.ask("VERB 0;:CH1:SCA 5E-3;:HOR:SCA 400E-6", "WFMO?") == (
        '1;8;BIN;RI;MSB;"Ch1, DC coupling, 5.000mV/div, 400.0us/div, 10000 points, Sample mode";10000;Y;"s";'
        '400.0000E-9;-2.0000E-3;0;"V";200.0000E-6;0.0E+0;0.0E+0'
    )
    assert (
        scope.ask("HEAD 1;VERB 1;:SEL:CH1 0;:WFMO?") == ":WFMOUTPRE:BYT_NR 1;BIT_NR 8;ENCDG BINARY;BN_FMT RI;BYT_OR MSB"
    )


@pytest.mark.parametrize(("fields", "interval_at"), [(16, 9), (17, 10), (22, 10)])
def test_preamble_layouts(lab, scope, fields, interval_at):
    lab.set("dpo3012.preamble_fields", fields)
    preamble = scope.ask("WFMO?").split(";")
    assert (len(preamble), preamble[interval_at]) == (fields, "4.0000E-9")


def test_the_saved_setup_restores_itself(scope):
    saved = scope.ask("CH2:SCA 2;OFFS 30;:HOR:DEL:TIM 1E-5;:TRIG:A:EDGE:SOU AUX;:TRIG:A:LEV 2", "SET?")
    assert scope.ask("*RST", "SET?") != saved
    assert scope.ask(saved, "SET?") == saved
    assert scope.events() == []


@pytest.mark.parametrize(
    ("key", "value", "messages", "answer"),
    [
        ("error_ends_message", False, ["BOGUS;:BUSY?"], "0"),
        ("partial_keywords", False, ["DAT:SOUR?", "BUSY?"], "0"),
        ("wfmpre_alias", False, ["WFMP:NR_P?", "BUSY?"], "0"),
        ("ignored_curves", 1.0, ["CURV?", "BUSY?"], "0"),
        ("reset_keeps_header", False, ["*RST", "BUSY?"], ":BUSY 0"),
        ("rounding_event", True, ["CH1:POS 9", "*ESR?;EVENT?"], "16;528"),
        ("rounding_event", True, ["HOR:SCA 3E-6", "*ESR?;EVENT?"], "16;528"),
        ("aux_reads_as", "EXT", ["TRIG:A:EDGE:SOU AUX;SOU?"], "EXT"),
        ("xzero_follows_start", True, ["DAT:STAR 1001", "WFMO:XZE?"], "-16.0000E-6"),
        ("xzero_follows_start", False, ["DAT:STAR 1001", "WFMO:XZE?"], "-20.0000E-6"),
        ("stale_preamble", True, ["ACQ:STATE 0;:CH1:SCA 1", "WFMO:YMU?"], "4.0000E-3"),
        ("stale_preamble", False, ["ACQ:STATE 0;:CH1:SCA 1", "WFMO:YMU?"], "40.0000E-3"),
    ],
)
def test_unknown_behaviours(lab, scope, key, value, messages, answer):
    lab.set(f"dpo3012.{key}", value)
    assert scope.ask(*messages) == answer


def test_terminal_mode_adds_a_greeting_and_prompts(lab, connect):
    lab.set("dpo3012", {"terminal": True, "carriage_return": True})
    scope = connect("scope")
    assert "Terminal" in scope.line()
    assert scope.ask("*OPC?") == "> 1"
    assert scope.file.read(3) == b"\r> "


CLIENTS = {
    "InstrumentKit": "DAT:SOU?|DAT:STOP?|DAT:STOP 10000000|DAT:ENC RIB|DATA:WIDTH?|CURVE?|WFMP:YOF?|WFMP:YMU?|"
    "WFMP:YZE?|WFMP:XZE?|WFMP:XIN?|WFMP:NR_P?|DAT:STOP 10000",
    "pylablib": ":DATA:ENCDG?|:DATA:WIDTH?|:DATA:SOURCE CH1|:WFMO?|:CURVE?",
    "Instrumental": "*IDN?|header OFF|:data:source ch1;:data:width 2;:data:encdg RIBinary|"
    ":data:start 1;:data:stop 1000000|curve?|wfmpre:xincr?|wfmpre:ymult?|wfmpre:xzero?|wfmpre:yzero?|"
    "wfmpre:pt_off?|wfmpre:yoff?|wfmpre:xun?|wfmpre:yun?",
    "PyTektronixScope": "DATA:START?|DATA:STOP?|dat:reso full|SET?|DAT:SOUR CH1|SEL:CH1?|DATA:ENCDG RIB|WFMO:BYT_NR 2|"
    "WFMO:YOFf?|WFMO:YMUlt?|WFMO:XZERO?|WFMO:XIN?|CURVE?",
}


@pytest.mark.parametrize("client", CLIENTS)
def test_all_that_other_peoples_drivers_send_is_understood(scope, client):
    for message in CLIENTS[client].split("|"):
        if message.upper().endswith("CURVE?"):
            assert len(scope.block(message)) >= 10000
            assert scope.line() == ""
        elif message.endswith("?"):
            assert scope.ask(message)
        else:
            scope.write(message)
    assert scope.events() == []
