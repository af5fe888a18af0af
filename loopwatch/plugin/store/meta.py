"""Watermarks and other single values."""

import json
from sqlite3 import Connection
from typing import Any


def recall(db: Connection, key: str) -> Any:
    """The value remembered under `key`, or None."""
    row = db.execute("SELECT value FROM meta WHERE key = ?", (key,)).fetchone()
    return json.loads(row[0]) if row else None


def remember(db: Connection, key: str, value: Any) -> None:
    db.execute("INSERT OR REPLACE INTO meta VALUES (?, ?)", (key, json.dumps(value)))
