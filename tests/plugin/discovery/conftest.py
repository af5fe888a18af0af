import pytest

from loopwatch.plugin.discovery.search import find_loops
from loopwatch.plugin.settings import parse_settings
from tests.support.sites import NOON


@pytest.fixture
def database(influxd):
    return influxd.new_database()


@pytest.fixture
def search(influxd, database):
    """Store the lines, and search the database at noon. A line without a time is a minute old."""

    def search(lines=(), known=(), **settings):
        stamped = [line if line.split()[-1].isdigit() else f"{line} {(NOON - 60) * 1000:.0f}" for line in lines]
        influxd.write(database, stamped)
        return find_loops(parse_settings({"historian": influxd.settings(database)} | settings), NOON, known)

    return search
