"""The facts that a diagnosis rests on."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Evidence:
    """One observation. `name` is a stable snake_case key, and `text` a sentence for a technician.

    `spans` says when it was seen, as (start, end) on the record's clock.
    """

    name: str
    text: str
    value: float | None = None
    spans: tuple[tuple[float, float], ...] = ()
