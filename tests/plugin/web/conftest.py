from contextlib import ExitStack, closing

import pytest
from starlette.testclient import TestClient

from loopwatch.plugin.web.app import create_app
from tests.support.small_plant import SmallPlant


@pytest.fixture
def make_site(tmp_path_factory):
    with ExitStack() as stack:
        yield lambda **settings: stack.enter_context(closing(SmallPlant(tmp_path_factory.mktemp("state"), **settings)))


@pytest.fixture
def site(make_site):
    return make_site().fill()


@pytest.fixture
def client_of():
    """Calls the application in this process. `peer` is only a label in the request, and nothing is sent to it."""

    def make(site, peer="127.0.0.1"):
        return TestClient(create_app(site), "http://127.0.0.1:8470", client=(peer, 50000), follow_redirects=False)

    return make


@pytest.fixture
def client(site, client_of):
    return client_of(site)
