"""A real dashboard and a real browser, for tests and benchmarks."""

import json
import os
import shutil
import urllib.error
import urllib.request
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np
import tomli_w
from playwright.sync_api import expect, sync_playwright

from tests.service.harness import CONFIGS, daemon_process, printed, process

PATIENCE_MS = 120_000
POINTS, SPIKE_AT = 15_000, 7001


@contextmanager
def dashboard_process(*flags, **options):
    """`.address` is what it printed, made of `.url` and `.token`."""
    with process("dashboard", *flags, *([] if "--port" in flags else ["--port", 0]), **options) as child:
        child.address, child.url, child.token = printed(child, r"\A((http://\S+/)#token=(\S+))\n").groups()
        yield child


def fetch(url, body=None, token=None, **headers):
    """The status, headers and content of the reply. With a `body` it is a POST."""
    data = json.dumps(body).encode() if isinstance(body, dict) else body
    request = urllib.request.Request(url, data, headers | ({"Authorization": f"Bearer {token}"} if token else {}))
    try:
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request, timeout=60) as reply:
            return reply.status, reply.headers, reply.read()
    except urllib.error.HTTPError as error:
        with error:
            return error.code, error.headers, error.read()


@contextmanager
def chromium():
    """The system's own, since Playwright's would have to be downloaded."""
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=["--disable-gpu"])
        try:
            yield browser
        finally:
            browser.close()


def aside(work, *arguments):
    """In another thread, since Playwright has this one's event loop."""
    with ThreadPoolExecutor() as pool:
        return pool.submit(work, *arguments).result()


def open_page(context, address):
    """A page whose console errors and uncaught exceptions gather in `.errors`."""
    page = context.new_page()
    page.errors = []
    page.on("console", lambda message: message.type == "error" and page.errors.append(message.text))
    page.on("pageerror", lambda error: page.errors.append(error.stack or error.message))
    page.set_default_timeout(PATIENCE_MS)
    page.goto(address)
    return page


@contextmanager
def scripted_daemon(folder, stages=("probe",), frame_rate_hz=25, changes=None):
    """A daemon that plays a spike over and over to `Scripted` stages, found by their entry point."""
    (info := folder / "scripted-1.0.dist-info").mkdir(exist_ok=True)
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: scripted\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text("[daq_daemon.stages]\nscripted = tests.dashboard.scripted_stage:Scripted\n")
    np.save(folder / "spike.npy", np.tile(np.arange(POINTS) == SPIKE_AT, (2, 1)).astype(np.float32))
    source = {"kind": "replay", "path": "spike.npy", "sample_rate": 1e8, "frame_rate": frame_rate_hz, "repeat": True}
    tables = {"sources": {"file": source}, "stages": {name: {"kind": "scripted", "source": "file"} for name in stages}}
    (config := folder / "scripted.toml").write_text(tomli_w.dumps(tables), "utf-8")
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, (folder, CONFIGS.parent)))}
    with daemon_process(config, changes=changes, env=environment | {"XDG_STATE_HOME": str(folder)}) as daemon:
        yield daemon
