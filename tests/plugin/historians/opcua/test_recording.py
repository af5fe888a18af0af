import sqlite3
from contextlib import closing

import numpy as np
import pytest

from loopwatch.plugin.errors import Outage
from loopwatch.plugin.historians.opcua.recording import FILE_NAME, GAP, Recording


@pytest.fixture
def recording(tmp_path):
    with closing(Recording(tmp_path)) as recording:
        recording.follow({"pv": None, "mode": None})
        yield recording


def test_packing_changes_nothing_that_is_read(recording):
    pv, mode = [(1.5, 0.1), (2.5, None), (3.5, -1e300), (4.5, 7.0)], [(1.0, "AUTO"), (4.0, "16")]

    def seen():
        names = ["pv", "mode", "unknown"]
        return recording.between(names, 1.5, 4.5), recording.last_before(names, 3.5), recording.last_before(names, 9)

    expected = ([pv[:3], mode[1:], []], [pv[1:2], mode[:1], []], [pv[3:], mode[1:], []])
    recording.add([("pv", *one) for one in pv[:2]] + [("mode", *mode[0])], 3)
    recording.pack(0)
    recording.add([("pv", *one) for one in pv[2:]] + [("mode", *mode[1])], 5)
    assert seen() == expected
    recording.pack(0)
    assert seen() == expected


def test_old_samples_are_forgotten_but_not_the_value_that_is_still_held(recording):
    recording.follow({"pv": None, "mode": None, "dropped": None})
    recording.add([("mode", 0, "AUTO"), ("dropped", 0, 1.0)], 0)
    recording.follow({"pv": None, "mode": None})
    for time in range(100):
        recording.add([("pv", time, 1.0)], time)
        recording.pack(forget_before=time - 10)
    pv, mode, dropped = recording.between(["pv", "mode", "dropped"], 0, 100)
    assert ([time for time, _ in pv], mode, dropped) == (list(range(88, 100)), [(0, "AUTO")], [])


def test_a_noisy_signal_takes_under_11_bytes_a_sample(recording):
    random, count = np.random.default_rng(1), 100 * 300
    times = np.round(1.7e9 + np.arange(count) + random.uniform(0, 0.01, count), 3).tolist()
    values = random.normal(50, 1, count).astype(np.float32).tolist()
    for first in range(0, count, 300):
        recording.add([("pv", times[index], values[index]) for index in range(first, first + 300)], times[first])
        recording.pack(0)
    assert recording.between(["pv"], 0, 2e9) == [list(zip(times, values, strict=True))]
    recording.close()
    assert recording.path.stat().st_size < 11 * count


def test_after_a_crash_the_gap_starts_where_the_server_was_last_heard(recording, tmp_path):
    recording.add([("pv", 1, 5.0)], heard_at=20)
    with closing(Recording(tmp_path)) as restarted:
        restarted.interrupt("connecting", now=900)
        restarted.interrupt("still connecting", now=901)
        assert restarted.between(["pv"], 0, 1000) == [[(1, 5.0), (20.001, GAP)]]


def test_a_damaged_or_newer_file_is_named_and_left_alone(tmp_path):
    path = tmp_path / FILE_NAME
    with closing(sqlite3.connect(path)) as db:
        db.execute("PRAGMA user_version = 99")
    for content, words in [(path.read_bytes(), "newer loopwatch"), (b"not a database" * 99, "move it away")]:
        path.write_bytes(content)
        with pytest.raises(Outage, match=words):
            Recording(tmp_path).status()
        assert path.read_bytes() == content
