"""The short form of benchmarks/fault_campaign.py, which also holds the recoveries to their time."""

from benchmarks.fault_campaign import Tally, both_rigs, restart_simulators, strike_both
from daq_simulators import Lab
from tests.service.harness import config_of, free_ports, running
from tests.waiting import wait_for


def test_both_rigs_come_back_from_each_kind_of_fault_with_no_wrong_result():
    plans = {
        "wall": [("scope", "late_reply", 0), ("pulser", "power_cycle", 0.3), ("pulser", "over_voltage", 0)],
        "wind": [
            ("daq", "short_block", 0),
            ("daq", "garbage", 0.3),
            ("daq", "silence", 0),
            ("generator", "drop_link", 0.3),
            ("generator", "lost_trigger", 0.5),
        ],
    }
    with both_rigs(tally := Tally()) as (client, witnesses):
        strike_both(client, witnesses, tally, plans)
        wait_for(lambda: client.status()["healthy"])
        kinds = {event["kind"] for event in client.request("events", limit=1000)["events"]}
    assert (len(tally.recoveries_s), tally.wrong, tally.seq_gaps, tally.latch_holds) == (8, [], 0, [True])
    assert {"link_lost", "power_cycled", "over_voltage", "connected", "cleared"} <= kinds


def test_the_simulators_killed_and_started_again_leave_no_gap_in_seq():
    restart_simulators(tally := Tally(), times=1, port=free_ports(2), rigs=["thickness"])
    assert (len(tally.recoveries_s), tally.wrong, tally.seq_gaps) == (1, [], 0)


def test_an_instrument_that_is_wrong_then_absent_is_taken_up_when_it_comes(tmp_path):
    port = free_ports(1)
    rig = {"model": "u2331a", "address": f"TCPIP::127.0.0.1::{port}::SOCKET", "sample_rate": "20 kHz"}
    config = config_of(tmp_path, {"instruments.daq": rig, "sources.line.kind": "stream", "stages.gauge.kind": "gauge"})

    def alarms():
        return {alarm["kind"] for alarm in daemon.client.status()["alarms"]}

    with running(config) as daemon:
        wait_for(lambda: "link_lost" in alarms())
        with Lab({"other": "dpo3012"}, [], port=port):
            wait_for(lambda: "wrong_instrument" in alarms())
        with Lab({"daq": "u2331a"}, ["relay"], port=port):
            assert next(daemon.client.results("gauge", timeout_s=60))["valid"]
            assert alarms() == set()
