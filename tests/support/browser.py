"""The system's Chromium, kept off the network."""

from contextlib import contextmanager
from urllib.parse import urlsplit

from playwright.sync_api import sync_playwright

from tests.support.servers import require_program

DESKTOP, PHONE = {"width": 1280, "height": 900}, {"width": 375, "height": 760}

_OFFLINE = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-domain-reliability",
    "--disable-sync",
    "--no-pings",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]


@contextmanager
def chromium():
    program = require_program("chromium", "chromium-browser", "google-chrome")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, args=[*_OFFLINE, "--disable-gpu"])
        try:
            yield browser
        finally:
            browser.close()


@contextmanager
def watched_page(browser, viewport=DESKTOP, **options):
    """A page that fails on leaving if it logged an error or a warning, or asked another host for anything."""
    problems = []

    def check_request(request):
        address = urlsplit(request.url)
        if address.scheme != "data" and address.hostname != "127.0.0.1":
            problems.append(f"asked for {request.url}")

    def check_message(message):
        if message.type in ("error", "warning"):
            problems.append(f"{message.text} at {message.location['url']}")

    with browser.new_context(viewport=viewport, **options) as context:
        context.set_default_timeout(120_000)
        page = context.new_page()
        page.on("request", check_request)
        page.on("console", check_message)
        page.on("pageerror", lambda error: problems.append(str(error)))
        yield page
    assert not problems, problems


def wait_for_charts(page):
    # Until the style sheet has loaded, a chart has no height and so does not count as visible.
    page.wait_for_load_state()
    page.locator(".chart[aria-busy='true']:visible").first.wait_for(state="detached")
