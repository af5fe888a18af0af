from contextlib import closing

import pytest

from loopwatch.plugin.store import Store


@pytest.fixture
def store(tmp_path):
    with closing(Store(tmp_path / "state")) as store:
        yield store


@pytest.fixture
def db(store):
    with store.transaction() as db:
        yield db
