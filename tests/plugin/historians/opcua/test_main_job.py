"""Sweeps, with their store and outputs, against a server with security on."""

import time

from loopwatch.plugin.store.alerts import open_alerts
from loopwatch.plugin.store.results import loop_states
from tests.support.loops import DIAGNOSES, simulated
from tests.support.opcua_server import PASSWORD, PATTERN, sample, wait_for_recording
from tests.support.sites import NOON, THREE_LOOPS, Clock, loopwatch, monitoring, settings_file


def site_settings(server, folder, loops, **historian):
    return {
        "state_dir": str(folder / "state"),
        "historian": server.settings(**historian),
        "schedule": {"every": "15m", "window": "1h"},
        "report": {"enabled": False},
        "patterns": {"default": PATTERN},
        "loops": list(loops),
    }


def stored(monitor, query):
    with monitor.site.store.reading() as db:
        return query(db)


def diagnoses(monitor):
    return {name: state.assessment.diagnosis for name, state in stored(monitor, loop_states).items()}


def test_a_server_with_history_is_watched_through_a_restart_with_results_in_influxdb(server, influxd, tmp_path):
    server.reset(secure=True)
    server.history.max_history_data_response_size = 1000
    for seed, (name, kind) in enumerate(THREE_LOOPS.items()):
        server.load(name, simulated(kind, NOON + 1800, 5400, seed=seed))
    database, clock = influxd.new_database(), Clock()
    settings = site_settings(server, tmp_path, [*THREE_LOOPS, "FIC999"]) | {"results": influxd.settings(database)}
    expected = {name: DIAGNOSES[kind] for name, kind in THREE_LOOPS.items()} | {"FIC999": "insufficient_data"}
    with monitoring(settings, clock) as monitor:
        monitor.run_once()
        assert diagnoses(monitor) == expected
        assert "has no node ns=2;s=FIC999" in stored(monitor, loop_states)["FIC999"].error
        server.stop()
        clock.now += 900
        monitor.run_once()
        assert "the connection was refused" in monitor.problem
        server.start()
        clock.now += 900
        monitor.run_once()
        assert monitor.problem is None
        assert diagnoses(monitor) == expected
    scores = influxd.query("SELECT diagnosis FROM loopwatch_scores WHERE loop = 'FIC101'", database)
    assert scores == [{"time": 1000 * (NOON + late), "diagnosis": "stiction"} for late in (0, 900, 1800)]
    assert {row["loop"] for row in influxd.query("SELECT * FROM loopwatch_annotations", database)} == {
        "FIC101",
        "FIC102",
    }
    assert not any(PASSWORD.encode() in file.read_bytes() for file in (tmp_path / "state").glob("*.*"))


def test_a_server_without_history_is_recorded_and_its_loss_is_one_alert(server, tmp_path):
    server.reset(secure=True)
    clock = server.clock = Clock(NOON - 3601)
    loops = {"FIC101": "sticky", "FIC103": "healthy"}
    records = {name: simulated(kind, NOON) for name, kind in loops.items()}
    signals = {f"{name}.{role.upper()}": getattr(records[name], role).tolist() for name in loops for role in PATTERN}
    for path, values in signals.items():
        server.add(path, values[0])
    with monitoring(site_settings(server, tmp_path, loops, record=True, sample_every=0.05), clock) as monitor:
        monitor.start()
        wait_for_recording(tmp_path / "state", clock())
        for first in range(0, 3600, 600):
            steps = range(first, first + 600)
            changes = [(path, sample(NOON - 3600 + step, signals[path][step])) for step in steps for path in signals]
            server.play(changes, until=NOON - 3001 + first)
            wait_for_recording(tmp_path / "state", clock())
        clock.now = NOON
        monitor.run_once()
        assert diagnoses(monitor) == {"FIC101": "stiction", "FIC103": "ok"}

        server.stop()
        for _ in range(8):
            clock.now += 900
            monitor.run_once()
        assert server.url in monitor.problem
        assert [alert.title for alert in stored(monitor, open_alerts)] == ["Historian unreachable"]

        server.start()
        wait_for_recording(tmp_path / "state", clock())
        monitor.run_once()
        assert monitor.problem is None
        seen = stored(monitor, lambda db: {row[0] for row in db.execute("SELECT diagnosis FROM results")})
        assert "insufficient_data" in seen
        assert "sensor_fault" not in seen


def test_worker_processes_read_the_server_and_the_command_ends(server, tmp_path):
    server.reset(secure=True)
    server.add("FIC1.PV", history=[sample(time.time() - 20 + step, float(step)) for step in range(10)])
    loops = [{"name": "FIC1", "pv": "ns=2;s=FIC1.PV"}]
    settings = site_settings(server, tmp_path, loops) | {"workers": {"processes": 2}}
    finished = loopwatch("run", "--once", "--config", settings_file(tmp_path, settings))
    assert finished.returncode == 0, finished.stderr
    assert "Assessed 1 loops" in finished.stderr
    assert "WARNING" not in finished.stderr
    assert server.requests["HistoryRead"]
