"""A real dashboard and a real browser, for tests and benchmarks."""

import json
import shutil
import urllib.error
import urllib.request
from contextlib import contextmanager

from playwright.sync_api import sync_playwright

from tests.service.harness import printed, process

PATIENCE_MS = 60_000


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
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=["--disable-gpu"])
        try:
            yield browser
        finally:
            browser.close()


def open_page(context, address):
    """A page whose console errors and uncaught exceptions gather in `.errors`."""
    page = context.new_page()
    page.errors = []
    page.on("console", lambda message: message.type == "error" and page.errors.append(message.text))
    page.on("pageerror", lambda error: page.errors.append(error.stack or error.message))
    page.set_default_timeout(PATIENCE_MS)
    page.goto(address)
    return page
