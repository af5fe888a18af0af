"""Whether the valve sticks."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Stiction:
    """`band` and `slip_jump` are in OP units, as in StickyValve. `confidence` runs from 0 to 1."""

    band: float
    slip_jump: float
    confidence: float
