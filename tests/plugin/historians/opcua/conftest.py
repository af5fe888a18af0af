from contextlib import ExitStack, closing

import pytest

from loopwatch.plugin.historians import open_historian
from loopwatch.plugin.settings.opcua import OpcUaSettings
from tests.support.opcua_server import READING_REQUESTS, OpcUaServer


@pytest.fixture(scope="package")
def shared_server():
    with closing(OpcUaServer()) as server:
        yield server


@pytest.fixture
def server(shared_server):
    """The server would let loopwatch write. Every test ends by seeing that it was asked only to read."""
    yield shared_server.reset()
    assert set(shared_server.requests) <= READING_REQUESTS


@pytest.fixture
def connect(server, tmp_path):
    """Makes a historian for the server. A setting given as None is left out."""
    with ExitStack() as stack:

        def make(**more):
            given = {key: value for key, value in server.settings(**more).items() if value is not None}
            return stack.enter_context(closing(open_historian(OpcUaSettings(**given), tmp_path / "state")))

        yield make
