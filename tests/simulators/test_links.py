import json
import select
import socket
import time

import pytest
import pyvisa
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from tests.simulators.rig import MODELS, Client, port_of
from tests.waiting import wait_for

QUERIES = {"pulser": ("CO:?", "CO:000")} | dict.fromkeys(("scope", "generator", "daq"), ("*OPC?", "1"))
OTHER_QUERIES = {"pulser": ("TK:?", "TK:Y")} | dict.fromkeys(("scope", "generator", "daq"), ("*TST?", "0"))


@pytest.fixture
def vxi11(start, stack):
    lab = start(dpo3012={"link": "vxi11", "header": False})
    scope = pyvisa.ResourceManager("@py").open_resource(lab.addresses["scope"], timeout=20_000)
    stack.callback(scope.close)
    scope.write("*CLS")
    return lab, scope


def test_vxi11_carries_a_long_block_in_parts(vxi11):
    _, scope = vxi11
    scope.write("HOR:RECO 100000;:DAT:STOP 100000;:CH1:POS 0.4")
    codes = scope.query_binary_values("CURV?", "b")
    assert (len(codes), max(set(codes), key=codes.count)) == (100_000, ord("\n"))


def test_vxi11_ends_a_message_without_a_line_feed(vxi11):
    _, scope = vxi11
    scope.write_raw(b"*TST?")
    wait_for(lambda: scope.read_stb() & 16)
    assert scope.read() == "0\n"


def test_vxi11_reports_an_unread_reply_and_a_read_with_no_query(vxi11):
    _, scope = vxi11
    scope.write("*IDN?")
    assert scope.query("*ESR?;EVENT?") == "4;410\n"
    scope.timeout = 200
    with pytest.raises(pyvisa.VisaIOError, match="TMO"):
        scope.read()
    scope.timeout = 20_000
    assert scope.query("*ESR?;EVENT?") == "4;420\n"


def test_a_vxi11_clear_ends_the_wait_for_a_trigger(vxi11):
    lab, scope = vxi11
    scope.write("TRIG:A:MOD NORM;:ACQ:STOPA SEQ;STATE ON;*OPC?")
    wait_for(lambda: lab.state()["instruments"]["scope"]["stop_after"] == "SEQuence")
    scope.clear()
    assert scope.query("BUSY?;*ESR?") == "1;0\n"


def test_what_is_not_rpc_ends_its_own_connection_only(vxi11):
    lab, scope = vxi11
    with socket.create_connection(("127.0.0.1", port_of(lab.addresses["scope"])), timeout=20) as stranger:
        stranger.sendall(b"*IDN")
        assert stranger.recv(1) == b""
    assert scope.query("*OPC?") == "1\n"


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("fault", ["silence", "garbage", "late_reply"])
def test_a_fault_with_no_duration_spoils_one_reply(lab, connect, name, fault):
    (query, answer), (other_query, other_answer) = QUERIES[name], OTHER_QUERIES[name]
    lab.set("faults.late_by", 0.02)
    lab.fault(name, fault)
    client, sent_s = connect(name), time.monotonic()
    client.write(query, other_query, other_query)
    lines = [client.line()]
    assert (lines[0] == answer) == (fault == "late_reply")
    assert fault != "late_reply" or time.monotonic() - sent_s > 0.01
    while lines[-1] != other_answer:
        lines.append(client.line())
    assert lab.state()["instruments"][name]["faults"] == []


def test_a_late_reply_stays_in_the_stream_to_be_taken_for_the_next(lab, scope):
    lab.fault("scope", "late_reply", 600)
    scope.write("*OPC?")
    assert not select.select([scope.socket], [], [], 0.05)[0]
    lab.fault("scope", "late_reply", 0.01)
    assert scope.ask("*IDN?") == "1"


@pytest.mark.parametrize(("name", "setup", "query"), [("scope", "HEAD 0", "CURV?"), ("daq", "DIG", "WAV:DATA?")])
def test_a_short_block_promises_more_than_it_brings(lab, connect, name, setup, query):
    lab.fault(name, "short_block")
    client = connect(name)
    assert client.ask(setup, "*OPC?") == "1"
    client.write(query, "*IDN?")
    assert client.file.read(1) == b"#"
    promised, rest = int(client.file.read(int(client.file.read(1)))), b""
    while b"SIMULATED" not in rest:
        rest += client.file.read1()
    assert 0.05 * promised < rest.index(b"SIMULATED") < 0.95 * promised


@pytest.mark.parametrize(("name", "fault"), [*((name, "drop_link") for name in MODELS), ("scope", "power_cycle")])
def test_a_dead_link_refuses_clients_until_it_is_back(lab, connect, name, fault):
    query, answer = QUERIES[name]
    client = connect(name)
    client.ask(query)
    lab.fault(name, fault, 600)
    for refused in (client, connect(name)):
        with pytest.raises(ConnectionError):
            refused.ask(query)
    lab.fault(name, fault, 0.01)
    wait_for(lambda: not lab.state()["instruments"][name]["faults"])
    assert connect(name).ask(query) == answer


def test_a_power_cycle_loses_the_settings_and_a_dropped_link_does_not(lab, connect):
    connect("generator").ask("OUTP ON;*ESR?")
    lab.fault("generator", "drop_link")
    assert connect("generator").ask("OUTP?;*ESR?") == "1;0"
    lab.fault("generator", "power_cycle")
    assert connect("generator").ask("OUTP?;*ESR?") == "0;128"


def test_a_command_sent_just_before_leaving_is_carried_out(lab):
    with Client(lab.addresses["pulser"]) as pulser:
        pulser.write("CO:033")
    wait_for(lambda: lab.state()["instruments"]["pulser"]["level"] == 33)


HEADERS = {
    "scope": "CH1:SCA CH1:OFFS CH1:PRO:GAIN CH1:TER HOR:SCA HOR:DEL:TIM TRIG:A:LEV TRIG ACQ:STATE DAT:STAR CURV SET",
    "generator": "FREQ VOLT VOLT:OFFS VOLT:HIGH VOLT:UNIT OUTP:LOAD FUNC BURS:NCYC BURS:STAT BURS:INT:PER APPL:PULS",
    "daq": "ROUT:SCAN ROUT:CHAN:RANG ROUT:CHAN:POL ACQ:SRAT TRIG:SOUR TRIG:TYP TRIG:DCNT *ESE DIG RUN STOP WAV:STAT",
}
VALUES = '0 1 -1 1e-300 1e999 -1e999 nan MIN MAX INF DEF ON DBM DC EXTD PRE UNIP VOLATILE (@101:103) (@ " # é 5KHZ'


@pytest.mark.parametrize("name", HEADERS)
@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(data=st.data())
def test_no_nonsense_stops_an_instrument(lab, name, data):
    arguments = st.lists(st.sampled_from(VALUES.split()), max_size=2).map(",".join)
    command = st.tuples(st.sampled_from(HEADERS[name].split()), st.sampled_from([" ", " ", "? "]), arguments)
    with Client(lab.addresses[name]) as client:
        client.write(*map("".join, data.draw(st.lists(command, min_size=5))), "*IDN?")
        while b"SIMULATED" not in (line := client.file.readline()):
            assert line
    json.dumps(lab.state(), allow_nan=False)
