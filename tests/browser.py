"""Headless Chromium, and the dashboard on a loopback port."""

import shutil
import socket
import threading
from contextlib import contextmanager
from dataclasses import dataclass, field

import pytest
import uvicorn

from meltemi.dashboard import create_app

# Runs as a script, as a tag in a chart's label and as a spreadsheet formula, wherever it is not kept as text.
HOSTILE = '=1+1</script><img src=x onerror="window.ran=1"><a href="/elsewhere">link</a>'


@contextmanager
def serving(project, store, **options):
    """The address of a running dashboard."""
    with socket.create_server(("127.0.0.1", 0)) as listener:
        server = uvicorn.Server(uvicorn.Config(create_app(project, store, **options), log_config=None, ws="none"))
        thread = threading.Thread(target=server.run, args=([listener],))
        thread.start()
        try:
            yield f"http://127.0.0.1:{listener.getsockname()[1]}"
        finally:
            server.should_exit = server.force_exit = True
            thread.join()


@contextmanager
def chromium():
    if not (program := shutil.which("chromium")):
        pytest.skip("chromium is not installed")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program)
        yield browser
        browser.close()


@dataclass
class Visit:
    """A page, with every request that it made and every error that it logged."""

    page: object
    requests: list = field(default_factory=list)
    errors: list = field(default_factory=list)

    @classmethod
    def of(cls, browser, address, width=1280):
        visit = cls(browser.new_page(viewport={"width": width, "height": 800}))
        visit.page.on("request", lambda request: visit.requests.append(request.url))
        visit.page.on("pageerror", visit.errors.append)
        visit.page.on("console", lambda message: message.type == "error" and visit.errors.append(message.text))
        visit.page.goto(address)
        return visit

    def draw(self, within=""):
        """Draw charts now, as scrolling to them would, and count them."""
        self.page.evaluate(f"Promise.all([...document.querySelectorAll('{within} .chart')].map(draw)).then(() => 0)")
        return self.page.locator(f"{within} .chart:has(.main-svg)").count()

    def trace(self, name, within=""):
        """What the first chart plots under a name."""
        return self.page.locator(f"{within} .chart").first.evaluate(
            "(chart, name) => chart.data.find((trace) => trace.name === name)", name
        )

    def overflows(self):
        return self.page.evaluate("document.documentElement.scrollWidth > innerWidth")
