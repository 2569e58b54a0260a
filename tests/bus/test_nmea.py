import os
import queue
import select
import socket
import sys
from contextlib import closing

import pytest

from daq_daemon.bus.nmea import NmeaOutput, NmeaSettings, mwv_sentence
from daq_daemon.errors import InputError
from daq_daemon.settings import from_user

VOID = b"$WIMWV,,R,,M,V*37\r\n"
PATIENCE_S = 30


def result(stage="wind", valid=True, flags=(), **values):
    return {"stage": stage, "valid": valid, "flags": list(flags), "values": values}


@pytest.mark.parametrize(
    ("message", "unit", "fields"),
    [
        (result(speed_m_s=9, tracked_m_s=10, direction_deg=264.04), "m/s", b"264.0,R,10.00,M,A"),
        (result(speed_m_s=10, direction_deg=359.97), "knots", b"0.0,R,19.44,N,A"),
        (result(speed_m_s=-10), "km/h", b",R,36.00,K,A"),
        (result(valid=False), "m/s", b",R,,M,V"),
        (result(speed_m_s=10, flags=["cycle_uncertain"]), "m/s", b",R,,M,V"),
        (result(speed_m_s=10, flags=["uncalibrated"]), "m/s", b",R,,M,V"),
        (result(tof_us=573), "m/s", b",R,,M,V"),
    ],
)
def test_sentences(message, unit, fields):
    sentence, checksum = mwv_sentence(message, unit), 0
    for byte in b"WIMWV," + fields:
        checksum ^= byte
    assert sentence == b"$WIMWV,%s*%02X\r\n" % (fields, checksum)


@pytest.mark.parametrize(
    ("table", "reason"),
    [
        ({}, "either"),
        ({"port": "COM4", "udp": "127.0.0.1:10110"}, "either"),
        ({"udp": "127.0.0.1"}, "a host and a port"),
        ({"udp": "127.0.0.1:99999"}, "a host and a port"),
        ({"port": "COM4", "rate": "20 Hz"}, "at most 16"),
    ],
)
def test_bad_settings_say_why(table, reason):
    with pytest.raises(InputError, match=reason):
        from_user(NmeaSettings, table, "nmea")


def test_udp_carries_its_own_stage_and_goes_void_when_stale():
    with socket.socket(type=socket.SOCK_DGRAM) as display:
        display.bind(("127.0.0.1", 0))
        display.settimeout(PATIENCE_S)
        settings = NmeaSettings(udp=f"127.0.0.1:{display.getsockname()[1]}", rate=50, stale_after=0.3)
        with closing(NmeaOutput(settings, print)) as output:
            output.start()
            while (sentence := display.recv(100)) == VOID:
                output.offer(result(speed_m_s=7))
                output.offer(result("other", speed_m_s=99))
            assert b",7.00," in sentence
            while (later := display.recv(100)) != VOID:
                assert later == sentence


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_a_serial_port_that_is_unplugged_and_comes_back(tmp_path):
    port, events = tmp_path / "display", queue.Queue()
    with closing(NmeaOutput(NmeaSettings(port=str(port), baud=38400, rate=50, stale_after=1e3), events.put)) as output:
        output.offer(result(speed_m_s=7))
        output.start()
        for _ in range(2):
            assert events.get(timeout=PATIENCE_S).kind == "nmea_lost"
            display, line = os.openpty()
            port.symlink_to(os.ttyname(line))
            assert events.get(timeout=PATIENCE_S).kind == "nmea_restored"
            assert select.select([display], [], [], PATIENCE_S)[0]
            assert os.read(display, 4096).startswith(b"$WIMWV,,R,7.00,M,A*")
            port.unlink()
            os.close(line)
            os.close(display)
