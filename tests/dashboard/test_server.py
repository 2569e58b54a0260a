"""The command and its server, with no browser."""

import json
import os
import signal
import socket
import struct
import sys
import threading
from pathlib import Path
from urllib.parse import urlsplit

import pytest
import uvicorn
import zmq

from daq_daemon import dashboard as package
from daq_daemon.client import Client
from daq_daemon.dashboard.access import Access
from daq_daemon.dashboard.board import Board
from daq_daemon.dashboard.node import node_app
from daq_daemon.dashboard.relay import Relay
from daq_daemon.dashboard.server import listen
from tests.dashboard.harness import dashboard_process, fetch
from tests.service.harness import wait_for


@pytest.fixture(scope="module")
def nobody():
    """An address that is ours, and at which nothing listens."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield f"tcp://127.0.0.1:{held.getsockname()[1]}"


@pytest.fixture(scope="module")
def dashboard(nobody):
    with dashboard_process("--control", nobody, env=os.environ | {"DAQ_DASHBOARD_TOKEN": "a&b#c"}) as dashboard:
        yield dashboard


def live(dashboard, token=None):
    content = fetch(dashboard.url + "api/live", token=token)[2]
    return json.loads(content[8 : 8 + struct.unpack_from("<Q", content)[0]])


def test_it_stays_up_with_no_daemon_and_says_so(dashboard, nobody):
    assert nobody in wait_for(lambda: live(dashboard)["problem"])
    assert urlsplit(dashboard.url).hostname == "127.0.0.1"


def test_the_token_comes_from_the_environment_and_is_escaped_in_the_address(dashboard):
    assert dashboard.token == "a%26b%23c"
    assert [live(dashboard, token)["may_command"] for token in ("a&b#c", "a", "é", None)] == [True, False, False, False]


def test_the_page_comes_with_a_strict_policy(dashboard):
    for path, kind in (("", "text/html"), ("page/vendor/uplot/uPlot.esm.js", "text/javascript")):
        status, headers, _ = fetch(dashboard.url + path)
        assert (status, headers.get_content_type()) == (200, kind)
        assert "default-src 'none'" in headers["Content-Security-Policy"]
        assert "unsafe" not in headers["Content-Security-Policy"]
    assert "MIT" in (Path(package.__file__).with_name("page") / "vendor/uplot/LICENSE").read_text()


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Host": "localhost:9000", "Origin": "http://localhost:9000"}, 200),  # Through a tunnel.
        ({"Host": "[::1]:8000"}, 200),
        ({"Host": "elsewhere.example"}, 403),
        ({"Host": "127.0.0.1.elsewhere.example"}, 403),
        ({"Origin": "http://elsewhere.example"}, 403),
        ({"Origin": "http://127.0.0.1:1"}, 403),
        ({"Origin": "null"}, 403),
    ],
)
def test_host_and_origin_are_checked(dashboard, headers, status):
    assert fetch(dashboard.url + "api/live", **headers)[0] == status


@pytest.mark.parametrize("command", ["set", "start", "stop", "clear", "calibrate", "fault", "one_of_a_later_release"])
def test_all_but_questions_need_the_token(dashboard, command):
    assert fetch(dashboard.url + "api/command", {"command": command})[0] == 401


@pytest.mark.parametrize(
    ("path", "body", "words"),
    [
        ("command", b"stop", "not a JSON object"),
        ("command", b"[]", "not a JSON object"),
        ("command", b'{"command": "\xff"}', "not a JSON object"),
        ("command", b" " * 64_001, "64 kB"),
        ("live?after=soon", None, "serial"),
        ("live?picture=frame/", None, "trace or plot"),
    ],
    ids=range(6),
)
def test_a_bad_request_is_refused_with_its_cause(dashboard, path, body, words):
    status, _, content = fetch(f"{dashboard.url}api/{path}", body)
    assert status == 400
    assert words in json.loads(content)["error"]


def test_beyond_loopback_viewing_needs_the_token(nobody):
    """Set up as for a public name, but served on loopback."""
    server = uvicorn.Server(uvicorn.Config(node_app(Client(nobody), Access("gauge.example", "key")), log_config=None))
    with listen("127.0.0.1", 0) as listener:
        url = f"http://127.0.0.1:{listener.getsockname()[1]}/api/"
        (thread := threading.Thread(target=server.run, args=([listener],))).start()
        try:
            assert fetch(url + "live")[0] == fetch(url + "command", {"command": "status"})[0] == 401
            assert fetch(url + "live", token="key", Host="gauge.example:8000")[0] == 200
            assert fetch(url + "live", token="key", Host="elsewhere.example")[0] == 403
        finally:
            server.should_exit = True
            thread.join()


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--port", 70000], "--port"),
        (["--token", "two words"], "no spaces"),
        (["--tls-ca", "ca.pem"], "--fleet"),
        (["--fleet", "http://127.0.0.1:1"], "nats://"),
        (["--fleet", "nats://127.0.0.1:1", "--control", "tcp://127.0.0.1:1"], "either"),
    ],
)
def test_bad_flags_are_explained(daq, flags, words):
    outcome = daq("dashboard", *flags)
    assert outcome.returncode == 2
    assert words in outcome.stderr


def test_without_the_fleet_extra_the_error_names_it(daq, monkeypatch):
    monkeypatch.setitem(sys.modules, "nats", None)
    outcome = daq("dashboard", "--fleet", "nats://127.0.0.1:1", "--port", 0)
    assert outcome.returncode == 2
    assert "daq-daemon[fleet]" in outcome.stderr


def test_a_port_in_use_is_a_clear_error(daq, dashboard):
    outcome = daq("dashboard", "--port", port := urlsplit(dashboard.url).port)
    assert (outcome.returncode, outcome.stdout) == (1, "")
    assert f"Port {port} is in use" in outcome.stderr


def test_an_interrupt_ends_it_while_a_command_waits_for_a_daemon_that_never_answers():
    with zmq.Context.instance().socket(zmq.ROUTER) as mute:
        control = f"tcp://127.0.0.1:{mute.bind_to_random_port('tcp://127.0.0.1')}"
        with dashboard_process("--control", control) as dashboard:
            request = (dashboard.url + "api/command", {"command": "calibrate"}, dashboard.token)
            (asking := threading.Thread(target=fetch, args=request)).start()
            assert b"calibrate" in mute.recv_multipart()[-1]
            dashboard.send_signal(signal.SIGINT)
            assert dashboard.wait(60) == 0  # Sooner than the command's own timeout.
            assert dashboard.output() == dashboard.address + "\n"
            asking.join()


def test_a_page_that_was_away_gets_the_latest_and_no_backlog():
    board = Board()
    for seq in range(5000):
        for topic in ("result/wall/", "plot/wall/", "plot/other/"):
            board.post(topic, {"seq": seq})
    serial, postings = board.take(("result/", "plot/wall/"), after=0)
    assert len(postings) < 300
    assert [(posting.topic, posting.body["seq"]) for posting in postings[-3:]] == [
        ("result/wall/", 4998),
        ("result/wall/", 4999),
        ("plot/wall/", 4999),
    ]
    assert board.take(("result/", "plot/wall/"), after=serial) == (serial, [])


def test_pictures_are_subscribed_to_only_while_a_page_asks_for_them(nobody, monkeypatch):
    monkeypatch.setattr("daq_daemon.dashboard.board._WANTED_FOR_S", 0.3)
    with zmq.Context.instance().socket(zmq.XPUB) as publisher:
        address = f"tcp://127.0.0.1:{publisher.bind_to_random_port('tcp://127.0.0.1')}"
        (relay := Relay(Client(nobody, publish=address), board := Board(), ("plot/",))).start()

        def hears(news):
            publisher.send_multipart([b"status/", b"{}"])
            return publisher.poll(0) and publisher.recv() == news

        assert not publisher.poll(300)
        wait_for(lambda: board.take(("plot/wall/",), after=0) and hears(b"\x01plot/wall/"))
        wait_for(lambda: hears(b"\x00plot/wall/"))
        relay.close()
