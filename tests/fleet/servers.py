"""Real NATS servers on loopback, for tests and benchmarks."""

import asyncio
import json
import shutil
import socket
import subprocess
import sysconfig
from contextlib import ExitStack, contextmanager, suppress

import nats

from tests.waiting import wait_for


def free_ports(count):
    with ExitStack() as stack:
        return [stack.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1] for _ in range(count)]


class NatsServer:
    """Started by `with`, or by `start`; it keeps its port and its files when killed and started again."""

    def __init__(self, directory, config="", name="server", sync="2m"):
        self.sync = sync
        self.name, self.directory, self.config = name, directory / name, config
        (self.port,) = free_ports(1)
        self.url = f"nats://127.0.0.1:{self.port}"
        self.process = None

    def start(self):
        self.directory.mkdir(parents=True, exist_ok=True)
        path = self.directory / "nats.conf"
        store = json.dumps({"store_dir": str(self.directory), "sync_interval": self.sync})
        basics = f"server_name: {self.name}, listen: 127.0.0.1:{self.port}, jetstream: {store}"
        path.write_text(f"{basics}\n{self.config}")
        program = shutil.which("nats-server", path=sysconfig.get_path("scripts"))
        self.process = subprocess.Popen([program, "--config", path, "--log", self.directory / "log"])
        wait_for(self._listens)
        return self

    def _listens(self):
        assert self.process.poll() is None, "nats-server ended"
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0

    def kill(self):
        if self.process:
            self.process.kill()
            self.process.wait()

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.kill()

    def call(self, work, timeout_s=20):
        """The outcome of `await work(jetstream)` on a connection of its own."""

        async def run():
            client = await nats.connect(self.url, allow_reconnect=False)
            try:
                return await work(client.jetstream(timeout=timeout_s))
            finally:
                await client.close()

        return asyncio.run(run())

    def info(self):
        """Of the stream; None while there is none, or it has no leader."""
        with suppress(nats.errors.Error):
            return self.call(lambda jetstream: jetstream.stream_info("DAQ"), timeout_s=1)

    def count(self):
        return info.state.messages if (info := self.info()) else 0

    def add_stream(self, **config):
        self.call(lambda jetstream: jetstream.add_stream(name="DAQ", subjects=["daq.>"], **config))

    def messages(self, timeout_s=20):
        """The whole stream as (subject, headers, payload), read without our own reader."""

        async def read(jetstream):
            count = (await jetstream.stream_info("DAQ")).state.messages
            subscription = await jetstream.subscribe("daq.>", stream="DAQ", ordered_consumer=True)
            received = [await subscription.next_msg(20) for _ in range(count)]
            return [(message.subject, message.headers, message.data) for message in received]

        return self.call(read, timeout_s)


@contextmanager
def cluster(directory):
    ports = free_ports(3)
    routes = ", ".join(f"nats://127.0.0.1:{port}" for port in ports)
    with ExitStack() as stack:
        yield [
            stack.enter_context(
                NatsServer(
                    directory, f"cluster {{ name: c, listen: 127.0.0.1:{port}, routes: [{routes}] }}", f"n{port}"
                )
            )
            for port in ports
        ]
