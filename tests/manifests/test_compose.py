"""No image is built here. These hold the files to each other, and to loopwatch's settings."""

import re
from pathlib import Path

import yaml

from loopwatch.plugin.settings import load_settings

ROOT = Path(__file__).parents[2]
FOLDER = ROOT / "manifests" / "compose"
COMPOSE = (FOLDER / "compose.yaml").read_text()
DOCKERFILE = (FOLDER / "Dockerfile").read_text()
SERVICES = yaml.safe_load(COMPOSE)["services"]
INFLUXDB = SERVICES["influxdb"]["environment"]


def test_the_sample_settings_load_in_the_containers_environment_and_fit_the_services(monkeypatch):
    own = SERVICES["loopwatch"]
    for name, value in [*own["environment"].items(), *re.findall(r"(LOOPWATCH_\w+)=(\S+)", DOCKERFILE)]:
        monkeypatch.setenv(name, value.replace("$", ""))
    settings = load_settings(FOLDER / "loopwatch.yaml")
    historian = settings.historian
    assert (historian.database, historian.username) == (INFLUXDB["INFLUXDB_DB"], INFLUXDB["INFLUXDB_USER"])
    assert f"${historian.password.get_secret_value()}" == INFLUXDB["INFLUXDB_USER_PASSWORD"]
    assert f"loopwatch:{settings.state_dir}" in own["volumes"]
    assert own["ports"][0].endswith(f":{settings.web.port}")
    assert f":{settings.web.port}/healthz" in DOCKERFILE


def test_grafana_reads_the_same_database_with_the_read_only_user():
    (source,) = yaml.safe_load((FOLDER / "grafana" / "datasource.yaml").read_text())["datasources"]
    password = SERVICES["grafana"]["environment"][source["secureJsonData"]["password"].lstrip("$")]
    assert (source["user"], password) == (INFLUXDB["INFLUXDB_READ_USER"], INFLUXDB["INFLUXDB_READ_USER_PASSWORD"])
    assert source["jsonData"]["dbName"] == INFLUXDB["INFLUXDB_DB"]


def test_no_password_has_a_default_and_no_port_is_open_to_the_network():
    example = re.findall(r"^(\w+)=$", (FOLDER / "env.example").read_text(), re.MULTILINE)
    assert set(re.findall(r"\$\{(\w+)(..)", COMPOSE)) == {(name, ":?") for name in example}
    assert all(port.startswith("127.0.0.1:") for service in SERVICES.values() for port in service["ports"])


def test_what_is_mounted_or_copied_exists():
    mounted = [volume.partition(":")[0] for service in SERVICES.values() for volume in service["volumes"]]
    assert all((FOLDER / source).exists() for source in mounted if source.startswith("."))
    copied = [name for line in re.findall(r"^COPY (?!--)(.*)", DOCKERFILE, re.MULTILINE) for name in line.split()[:-1]]
    assert copied == re.findall(r"^!(.*)", (FOLDER / "Dockerfile.dockerignore").read_text(), re.MULTILINE)
    assert all((ROOT / name).exists() for name in copied)
