import re
import subprocess
import sys
from pathlib import Path

import pytest

from loopwatch.plugin.settings import load_settings
from tests.support.servers import require_program

FOLDER = Path(__file__).parents[2] / "manifests" / "systemd"
UNIT = (FOLDER / "loopwatch.service").read_text()


@pytest.fixture
def analyze(tmp_path):
    """Runs systemd-analyze on a unit, with this environment in the place of /opt/loopwatch."""

    def run(unit, *arguments):
        path = tmp_path / "loopwatch.service"
        path.write_text(unit.replace("/opt/loopwatch/bin", str(Path(sys.executable).parent)))
        command = [require_program("systemd-analyze"), *arguments, path]
        return subprocess.run(command, capture_output=True, text=True, check=False)

    return run


def test_systemd_accepts_every_line(analyze):
    verdict = analyze(UNIT, "verify")
    assert verdict.returncode == 0, verdict.stderr
    # An unknown key is only a warning.
    assert "loopwatch.service" not in verdict.stderr
    assert "loopwatch.service" in analyze(UNIT.replace("ProtectHome", "ProtectHouse"), "verify").stderr


def test_the_exposure_is_at_most_2_of_10(analyze):
    verdict = analyze(UNIT, "security", "--offline=true", "--threshold=20")
    assert verdict.returncode == 0, verdict.stdout + verdict.stderr


def test_the_sample_settings_keep_state_where_the_unit_may_write():
    state = re.search(r"^StateDirectory=(.*)", UNIT, re.MULTILINE)[1]
    assert load_settings(FOLDER / "loopwatch.yaml").state_dir == Path("/var/lib", state)
