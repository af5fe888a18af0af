"""Fixtures for the tests of alerts and reports."""

from contextlib import ExitStack, closing

import pytest
from apprise import NotifyBase

from tests.support.scripted import ScriptedPlant
from tests.support.smtp import MailServer, Webhook


@pytest.fixture
def mail_server():
    with closing(MailServer().start()) as server:
        yield server


@pytest.fixture
def webhook():
    with closing(Webhook()) as hook:
        yield hook


@pytest.fixture
def scripted(tmp_path, monkeypatch):
    """Makes a ScriptedPlant. Its days pass in moments, so Apprise's pause between two mails is taken out."""
    monkeypatch.setattr(NotifyBase, "request_rate_per_sec", 0)
    with ExitStack() as stack:
        yield lambda *loops, **settings: stack.enter_context(closing(ScriptedPlant(tmp_path, *loops, **settings)))
