"""The SQLite file that holds the samples of a server without history.

New samples are appended to one small table, which costs the disk a few pages a second. Every few minutes they are
packed into one compressed chunk for each node. The value of a bad sample is NULL.
"""

import itertools
import sqlite3
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import orjson

from loopwatch.plugin.errors import Outage

FILE_NAME = "recording.db"
FORMAT = 1
# A gap starts this long after the last sign of life, so that it does not replace the sample that came with it.
GAP_AFTER_S = 0.001

GAP = ""
"""The value that starts a gap."""

Value = float | str | None
Sample = tuple[float, Value]

_SCHEMA = f"""
BEGIN IMMEDIATE;
CREATE TABLE IF NOT EXISTS status (heard_at REAL NOT NULL, failed_at REAL, problem TEXT);
INSERT INTO status SELECT 0, NULL, NULL WHERE NOT EXISTS (SELECT 1 FROM status);
CREATE TABLE IF NOT EXISTS nodes (
    id INTEGER PRIMARY KEY, address TEXT NOT NULL UNIQUE, live INTEGER NOT NULL DEFAULT 0, problem TEXT
);
CREATE TABLE IF NOT EXISTS fresh (node INTEGER NOT NULL, time REAL NOT NULL, value);
CREATE TABLE IF NOT EXISTS chunks (node INTEGER NOT NULL, start REAL NOT NULL, end REAL NOT NULL, samples BLOB);
CREATE INDEX IF NOT EXISTS in_order ON chunks (node, end, start);
PRAGMA user_version = {FORMAT};
COMMIT;
"""


@dataclass(frozen=True)
class Status:
    """The recording is complete up to `heard_at`. `problem` says why the last try, at `failed_at`, went no further."""

    heard_at: float
    failed_at: float | None
    problem: str | None


class Recording:
    """One thread writes. Any number of threads and processes read, each through an instance of its own."""

    def __init__(self, state_dir: Path) -> None:
        self.path = state_dir / FILE_NAME
        self._db: sqlite3.Connection | None = None

    def close(self) -> None:
        db, self._db = self._db, None
        if db:
            db.close()

    def status(self) -> Status:
        with self._transaction() as db:
            return Status(*db.execute("SELECT heard_at, failed_at, problem FROM status").fetchone())

    def refusals(self) -> dict[str, str]:
        """Why the server does not deliver certain nodes, by address."""
        with self._transaction() as db:
            return dict(db.execute("SELECT address, problem FROM nodes WHERE problem IS NOT NULL"))

    def between(self, addresses: Sequence[str], start: float, end: float) -> list[list[Sample]]:
        query = "SELECT samples FROM chunks WHERE node = ? AND end >= ? AND start < ? ORDER BY end"
        with self._transaction() as db:
            nodes = _ids(db, addresses)
            fresh, found = _fresh(db, nodes, start, end), []
            for node in nodes:
                packed = [sample for (chunk,) in db.execute(query, (node, start, end)) for sample in _unpack(chunk)]
                found.append([sample for sample in packed if start <= sample[0] < end] + fresh.get(node, []))
            return found

    def last_before(self, addresses: Sequence[str], time: float) -> list[list[Sample]]:
        query = "SELECT samples FROM chunks WHERE node = ? AND start < ? ORDER BY end DESC LIMIT 1"
        with self._transaction() as db:
            nodes = _ids(db, addresses)
            fresh, found = _fresh(db, nodes, 0, time), []
            for node in nodes:
                packed = (sample for (chunk,) in db.execute(query, (node, time)) for sample in _unpack(chunk))
                found.append((fresh.get(node) or [sample for sample in packed if sample[0] < time])[-1:])
            return found

    def add(self, samples: Iterable[tuple[str, float, Value]], heard_at: float) -> None:
        with self._transaction("IMMEDIATE") as db:
            rows = ((time, value, address) for address, time, value in samples)
            db.executemany("INSERT INTO fresh SELECT id, ?, ? FROM nodes WHERE address = ?", rows)
            db.execute("UPDATE status SET heard_at = max(heard_at, ?), failed_at = NULL, problem = NULL", (heard_at,))

    def follow(self, problems: Mapping[str, str | None]) -> None:
        """Note the nodes now asked for, each with why the server refused it or None. All others end in a gap."""
        with self._transaction("IMMEDIATE") as db:
            live = [address for (address,) in db.execute("SELECT address FROM nodes WHERE live")]
            _end_in_gaps(db, [address for address in live if address not in problems or problems[address]])
            db.execute("UPDATE nodes SET problem = NULL WHERE problem IS NOT NULL")
            db.executemany(
                """INSERT INTO nodes (address, live, problem) VALUES (?, ?, ?)
                ON CONFLICT (address) DO UPDATE SET live = excluded.live, problem = excluded.problem""",
                [(address, problem is None, problem) for address, problem in problems.items()],
            )

    def interrupt(self, problem: str, now: float) -> None:
        """Every node ends in a gap where the server was last heard, even if that was before a crash."""
        with self._transaction("IMMEDIATE") as db:
            _end_in_gaps(db, [address for (address,) in db.execute("SELECT address FROM nodes WHERE live")])
            db.execute("UPDATE status SET failed_at = ?, problem = ?", (now, problem))

    def pack(self, forget_before: float) -> None:
        """Also forgets old chunks, but for the one with the value that a live node still held at `forget_before`."""
        with self._transaction("IMMEDIATE") as db:
            rows = db.execute("SELECT node, time, value FROM fresh ORDER BY node, time, rowid")
            for node, group in itertools.groupby(rows, key=lambda row: row[0]):
                _, times, values = zip(*group, strict=True)
                db.execute("INSERT INTO chunks VALUES (?, ?, ?, ?)", (node, times[0], times[-1], _pack(times, values)))
            db.execute("DELETE FROM fresh")
            for node, live in db.execute("SELECT id, live FROM nodes").fetchall():
                newest_old = "SELECT max(end) FROM chunks WHERE node = ? AND end < ?"
                limit = db.execute(newest_old, (node, forget_before)).fetchone()[0] if live else forget_before
                db.execute("DELETE FROM chunks WHERE node = ? AND end < ?", (node, limit))

    @contextmanager
    def _transaction(self, kind: str = "") -> Iterator[sqlite3.Connection]:
        try:
            db = self._db or self._open()
            with db:
                db.execute(f"BEGIN {kind}")
                yield db
        except (sqlite3.DatabaseError, OSError, zlib.error) as error:
            self.close()
            damaged = getattr(error, "sqlite_errorname", "") in ("SQLITE_CORRUPT", "SQLITE_NOTADB")
            advice = "; stop loopwatch and move it away, to start a new one" if damaged else ""
            raise Outage(f"cannot use the recording {self.path}: {error}{advice}") from error

    def _open(self) -> sqlite3.Connection:
        self.path.parent.mkdir(parents=True, exist_ok=True)
        db = self._db = sqlite3.connect(self.path, 60, isolation_level=None, check_same_thread=False)
        version = db.execute("PRAGMA user_version").fetchone()[0]
        if version > FORMAT:
            self.close()
            raise Outage(f"{self.path} is from a newer loopwatch; upgrade, or move the file away")
        if version == 0:
            # A chunk would leave a third of a usual page empty.
            db.executescript(f"PRAGMA page_size = 1024; PRAGMA journal_mode = WAL; {_SCHEMA}")
        db.execute("PRAGMA synchronous = NORMAL")
        return db


def _ids(db: sqlite3.Connection, addresses: Sequence[str]) -> list[int]:
    """0, which no node has, stands for one that was never recorded."""
    query = "SELECT coalesce(max(id), 0) FROM nodes WHERE address = ?"
    return [db.execute(query, (address,)).fetchone()[0] for address in addresses]


def _fresh(db: sqlite3.Connection, nodes: Sequence[int], start: float, end: float) -> dict[int, list[Sample]]:
    found: dict[int, list[Sample]] = {}
    where = f"time >= ? AND time < ? AND node IN ({', '.join(map(str, nodes))})"
    for node, time, value in db.execute(f"SELECT * FROM fresh WHERE {where} ORDER BY time, rowid", (start, end)):
        found.setdefault(node, []).append((time, value))
    return found


def _end_in_gaps(db: sqlite3.Connection, addresses: Sequence[str]) -> None:
    for address in addresses:
        gap = "INSERT INTO fresh SELECT id, heard_at + ?, ? FROM nodes, status WHERE address = ?"
        db.execute(gap, (GAP_AFTER_S, GAP, address))
        db.execute("UPDATE nodes SET live = 0 WHERE address = ?", (address,))


def _pack(times: Sequence[float], values: Sequence[Value]) -> bytes:
    """Steps of whole milliseconds repeat, and so compress to almost nothing."""
    steps = np.diff(np.round(np.array(times) * 1000).astype(np.int64), prepend=0)
    return zlib.compress(orjson.dumps([steps.tolist(), values]))


def _unpack(chunk: bytes) -> Iterator[Sample]:
    steps, values = orjson.loads(zlib.decompress(chunk))
    return zip((np.cumsum(steps) / 1000).tolist(), values, strict=True)
