"""Messages that wait for delivery. They are stored in the same transaction as what they tell of."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from sqlite3 import Connection
from typing import Any


@dataclass(frozen=True)
class Message:
    id: int
    key: str
    payload: Any


def enqueue(db: Connection, channel: str, key: str, payload: Any, now: float) -> None:
    """Replaces a waiting message with the same channel and key. `payload` is anything that JSON can hold."""
    db.execute(
        "INSERT OR REPLACE INTO outbox (channel, key, payload, queued_at) VALUES (?, ?, ?, ?)",
        (channel, key, json.dumps(payload), now),
    )


def waiting(db: Connection, channel: str, after_id: int, limit: int) -> list[Message]:
    """The oldest first."""
    rows = db.execute(
        "SELECT id, key, payload FROM outbox WHERE channel = ? AND id > ? ORDER BY id LIMIT ?",
        (channel, after_id, limit),
    )
    return [Message(row["id"], row["key"], json.loads(row["payload"])) for row in rows]


def mark_delivered(db: Connection, messages: Sequence[Message]) -> None:
    db.executemany("DELETE FROM outbox WHERE id = ?", [(message.id,) for message in messages])


def backlog(db: Connection) -> dict[str, int]:
    """How many messages wait, by channel."""
    return dict(db.execute("SELECT channel, count(*) FROM outbox GROUP BY channel").fetchall())
