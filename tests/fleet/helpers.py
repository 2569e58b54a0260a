"""A node with an uplink. Run as a module, it forwards what its directory holds until it is killed."""

import sqlite3
import sys
import threading
from contextlib import closing, contextmanager

import nats

from daq_daemon.fleet.settings import UplinkSettings
from daq_daemon.fleet.uplink import Uplink
from tests.storage.helpers import Node, result
from tests.waiting import wait_for


@contextmanager
def forwarding(node, url, **settings):
    uplink = Uplink(UplinkSettings(url=url, **settings), node.name, node.storage, node.announce)
    uplink.start()
    try:
        yield uplink
    finally:
        uplink.close()


def mixed(node, seqs):
    """Results of two stages with events among them."""
    for seq in seqs:
        node.add_messages([result(seq, node=node.name, run=node.run, stage=stage) for stage in ("wall", "weld")])
        if seq % 100 == 0:
            node.alarm()


def stored_payloads(directory):
    """Results and events in the order of storing, read without our own reader."""
    query = "SELECT id, message FROM results UNION ALL SELECT id, message FROM events ORDER BY id"
    with closing(sqlite3.connect(f"{directory.as_uri()}/results.sqlite?mode=ro", uri=True)) as connection:
        return [message.encode() for _, message in connection.execute(query)]


def assert_forwarded(server, directory):
    """The stream must at all times be the start of what the node has stored, and in the end all of it."""

    def is_whole():
        try:
            forwarded, stored = [payload for *_, payload in server.messages(5)], stored_payloads(directory)
        except nats.errors.Error:  # A cluster may place the reader on a server that it has yet to find dead.
            return False
        assert forwarded == stored[: len(forwarded)]
        return forwarded == stored

    wait_for(lambda: server.count() >= len(stored_payloads(directory)) and is_whole())


if __name__ == "__main__":
    with Node(sys.argv[1], sys.argv[2]) as node, forwarding(node, sys.argv[3]):
        threading.Event().wait()
