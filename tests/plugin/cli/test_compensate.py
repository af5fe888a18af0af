import json
import time

import pandas as pd
import pytest
from matplotlib.image import imread
from typer.testing import CliRunner

from loopwatch.plugin.cli import app
from loopwatch.plugin.errors import LoopwatchError
from loopwatch.simulation.paper_machine.consistency_loop import consistency_record


def run(*arguments):
    return CliRunner().invoke(app, ["compensate", *map(str, arguments)], catch_exceptions=False).stdout


@pytest.fixture(scope="module")
def export(tmp_path_factory):
    record, path = consistency_record(4 * 3600, 10.0), tmp_path_factory.mktemp("export") / "NIC101.csv"
    pd.DataFrame({"time": record.time, "sp": record.sp, "pv": record.pv, "op": record.op}).to_csv(path, index=False)
    return path


def test_the_worked_example_meets_its_targets():
    result = json.loads(run("--json"))
    iae = result["iae"]
    assert iae["adaptive_pulse"] <= 0.6 * iae["pi"]
    assert iae["knocker"] <= 0.85 * iae["pi"]
    assert result["best"] == "adaptive_pulse"


def test_a_file_gets_a_table_its_assumptions_and_a_plot(export, tmp_path):
    text = " ".join(run(export, "--pid", "18,14", "--plot", tmp_path / "remedies.png").split())
    for phrase in ("NIC101", "Do nothing", "Knocker", "Adaptive pulses", "Assumed:", "as stated: Kc -18"):
        assert phrase in text
    assert imread(tmp_path / "remedies.png").std() > 0.05


def test_a_monitored_loop_is_sized_from_its_last_assessment(tmp_path):
    signals = {role: f"AIC301.{role}" for role in ("sp", "pv", "op")}
    settings = {
        "state_dir": str(tmp_path),
        "historian": {"kind": "demo", "end": int(time.time()) + 3600},
        "workers": {"processes": 1},
        "loops": [{"name": "AIC301", **signals}],
    }
    config = tmp_path / "loopwatch.yaml"
    config.write_text(json.dumps(settings))
    with pytest.raises(LoopwatchError, match="not been assessed"):
        run("--config", config, "--loop", "AIC301")
    assert CliRunner().invoke(app, ["run", "--config", str(config), "--once"]).exit_code == 0
    result = json.loads(run("--config", config, "--loop", "AIC301", "--json"))
    assert result["loop"] == "AIC301"
    assert result["iae"][result["best"]] < 0.9 * result["iae"]["pi"]


def test_a_plot_that_cannot_be_saved_is_named(export, tmp_path):
    with pytest.raises(LoopwatchError, match=r"--plot .*No such file"):
        run(export, "--plot", tmp_path / "absent" / "remedies.png")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--config", "a.yaml"], "both --config and --loop"),
        (["--loop", "FIC101"], "both --config and --loop"),
        (["--pv", "x"], "need a file"),
        (["FILE", "--config", "a.yaml"], "not both"),
        (["FILE", "--loop", "FIC999"], "holds NIC101"),
        (["FILE", "--op", "none"], "no stiction was found"),
        (["absent.csv"], "absent.csv"),
    ],
)
def test_wrong_use_names_the_cause(export, arguments, cause):
    with pytest.raises(LoopwatchError, match=cause):
        run(*(export if each == "FILE" else each for each in arguments))
