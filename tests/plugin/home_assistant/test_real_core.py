"""The add-on's start command beside the real Home Assistant core. `make test-home-assistant` runs this."""

import json
import os
import re
import signal
import subprocess
import time
from contextlib import contextmanager
from pathlib import Path

import httpx
import pytest

from loopwatch.assessment.diagnoses import DIAGNOSIS_TITLES
from tests.support import influxd as influx_server
from tests.support.addon import running_addon, sample_options, supervisor
from tests.support.home import GOOD, TIGHT, controller, lines, room, thermostat
from tests.support.servers import free_port, wait_until

pytestmark = pytest.mark.home_assistant

SCRIPT = Path(__file__).parents[2] / "support" / "home_assistant_core.py"
# No data from a quiet day says why the study cycles, and the porch's radiator is too small for the frost.
DIAGNOSES = {"study": "oscillation", "porch": "saturation", "hall": "ok", "shed": "ok", "floor": "ok"}


def simulated_home(now):
    return [
        *thermostat("study", room(now, TIGHT), TIGHT),
        *thermostat("porch", room(now, GOOD, outside=-14), GOOD),
        *thermostat("hall", room(now, GOOD, pulsed=True), GOOD),
        *thermostat("shed", room(now)),
        *controller("floor", "sensor.zigbee_7", room(now, GOOD, setback=2), GOOD),
    ]


@contextmanager
def running_core(folder, influxd, database, mosquitto, states):
    """Gives a function that asks the core's API for the states of loopwatch's entities."""
    assert len(Path("/proc/net/route").read_text().splitlines()) <= 1, "isolate the core: make test-home-assistant"
    port, broker = free_port(), mosquitto.settings()
    broker["broker"] = broker.pop("host")
    influx = {"host": "127.0.0.1", "port": influxd.port, "database": database}
    influx |= {"username": influx_server.USER, "password": influx_server.PASSWORD, "max_retries": 5}
    configuration = {"http": {"server_host": ["127.0.0.1"], "server_port": port}, "influxdb": influx}
    folder.mkdir()
    (folder / "configuration.yaml").touch()
    (folder / "plan.json").write_text(json.dumps({"configuration": configuration, "broker": broker, "states": states}))
    with (folder / "log").open("w") as log:
        process = subprocess.Popen([os.environ["HOME_ASSISTANT_PYTHON"], "-P", SCRIPT, folder], stderr=log)
    try:
        wait_until(lambda: process.poll() is not None or (folder / "ready").exists(), "the core to start", 200)
        assert process.poll() is None, (folder / "log").read_text()
        headers = {"Authorization": f"Bearer {(folder / 'ready').read_text()}"}
        with httpx.Client(base_url=f"http://127.0.0.1:{port}", headers=headers, timeout=60, trust_env=False) as api:
            yield lambda: {
                each["entity_id"]: each
                for each in api.get("/api/states").raise_for_status().json()
                if ".loopwatch_" in each["entity_id"]
            }
    finally:
        process.kill()
        process.wait()


@pytest.mark.timeout(1500)
def test_entities_appear_with_the_right_diagnoses_and_go_with_their_loop(influxd, mosquitto, tmp_path):
    database, states, data = influxd.new_database(), simulated_home(int(time.time())), tmp_path / "data"
    options = sample_options(influxd, database)
    with (
        running_core(tmp_path / "core", influxd, database, mosquitto, states) as entities,
        supervisor(mosquitto.settings()) as url,
    ):
        assert_stored_as_the_other_tests_store_it(influxd, database, states)

        def all_known(count):
            found = entities()
            told = {each["state"] for name, each in found.items() if name.endswith(("_diagnosis", "_advice"))}
            return len(found) == count and not told & {"unknown", "unavailable"}

        with running_addon(data, options, url) as addon:
            wait_until(lambda: all_known(4 * len(DIAGNOSES)), "every entity to have a state", 200)
            shown = entities()
            addon.send_signal(signal.SIGTERM)
            assert addon.wait(10) == 0
        wait_until(lambda: {each["state"] for each in entities().values()} == {"unavailable"}, "unavailable")

        # loopwatch's own sensors are in InfluxDB by now, and make no new loops.
        wait_until(lambda: influxd.query('SELECT * FROM "sensor.loopwatch_hall_score"', database), "the score's echo")
        with running_addon(data, options | {"exclude": ["shed"], "every": "10s"}, url):
            wait_until(lambda: all_known(4 * len(DIAGNOSES) - 4), "the excluded loop to go", 200)
            assert not [name for name in entities() if "shed" in name]

    complaints = r"^(?:ERROR:|WARNING:[\w.]*(?:mqtt|template)).*"
    assert not re.findall(complaints, (tmp_path / "core" / "log").read_text(), re.MULTILINE)
    diagnoses = {name: shown[f"sensor.loopwatch_{name}_diagnosis"] for name in DIAGNOSES}
    assert {name: entity["attributes"]["code"] for name, entity in diagnoses.items()} == DIAGNOSES
    for name, code in DIAGNOSES.items():
        assert diagnoses[name]["state"] == DIAGNOSIS_TITLES[code]
        assert shown[f"binary_sensor.loopwatch_{name}_problem"]["state"] == ("off" if code == "ok" else "on")
        assert (int(shown[f"sensor.loopwatch_{name}_score"]["state"]) == 100) == (code == "ok")
        advice = shown[f"sensor.loopwatch_{name}_advice"]
        assert advice["attributes"]["text"].startswith(advice["state"].removesuffix(" …"))


def assert_stored_as_the_other_tests_store_it(influxd, database, states):
    wait_until(lambda: influxd.query(f'SELECT * FROM "{states[-1].entity}"', database), "the last state to be stored")
    imitation = influxd.new_database()
    influxd.write(imitation, lines(states))
    for measurement in ("climate.study", "climate.shed", "°C", "%", "number.floor_kp", "switch.floor_auto_mode"):
        real, imitated = (influxd.query(f'SELECT * FROM "{measurement}"', name) for name in (database, imitation))
        assert real
        assert [row | {"time": 0} for row in real] == [row | {"time": 0} for row in imitated]
        assert [row["time"] for row in real] == pytest.approx([row["time"] for row in imitated], abs=1)
