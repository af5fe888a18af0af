import os
from pathlib import Path

# Before NumPy loads: tests run in several processes, which BLAS threads would only slow.
for _name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(_name, "1")

import pytest  # noqa: E402
from hypothesis import HealthCheck, settings  # noqa: E402

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared_data():
    """Measured plant records, which belong to others and are kept beside the checkout."""
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the measured records in ../shared/data are absent")
    return folder


@pytest.fixture(scope="session")
def influxd(tmp_path_factory):
    """One server for all tests. Each test takes a `new_database()`; one that stops the server starts its own."""
    from tests.support.influxd import Influxd

    server = Influxd(tmp_path_factory.mktemp("influxd"))
    yield server
    server.stop()
