"""Data-driven models of a valve with friction."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from loopwatch.loops.arrays import Floats
from loopwatch.loops.compiled import compiled


@dataclass(frozen=True)
class StickyValve:
    """`band` is the OP travel that reverses the valve: Kano's S, He's fs + fd.

    `slip_jump` is how far it jumps on breaking free: Kano's J, He's fs - fd. Both are in OP units.
    Kano's valve follows OP smoothly once it slides; He's sticks again after every jump.
    """

    band: float
    slip_jump: float
    model: Literal["kano", "he"] = "kano"

    @property
    def static(self) -> float:
        """He's fs."""
        return (self.band + self.slip_jump) / 2

    @property
    def kinetic(self) -> float:
        """He's fd."""
        return (self.band - self.slip_jump) / 2

    def positions(self, op: Floats, start: float | None = None) -> Floats:
        """The valve's position for each OP. It starts stuck at `start`, by default the first OP."""
        op = np.array(op, dtype=np.float64)
        first = float(op[0] if start is None else start)
        return valve_positions(op, float(self.band), float(self.slip_jump), self.model == "kano", first)


def directions(values: Floats, retreat: float) -> Floats:
    """1 while `values` rises, -1 while it falls, and 0 before it first does either.

    The direction changes once the signal has come back `retreat` from its furthest point, so noise is ignored.
    """
    followed = StickyValve(retreat, 0.0).positions(values)
    moves = np.sign(np.diff(followed, prepend=followed[0]))
    last_move = np.maximum.accumulate(np.where(moves != 0, np.arange(len(moves)), 0))
    return np.asarray(moves[last_move])


@compiled
def valve_step(
    op: float, last_op: float, position: float, sliding: float, band: float, slip_jump: float, kano: bool
) -> tuple[float, float]:
    """The next position, and the direction in which the valve slides (0 while it is stuck).

    Kano's rule, J further on or S back from where OP stopped, is the same as |op - position| > fs.
    So the two models differ only in whether a moving valve keeps sliding.
    """
    kinetic = (band - slip_jump) / 2
    if kano and sliding * (op - last_op) > 0:
        return op - sliding * kinetic, sliding
    if abs(op - position) > (band + slip_jump) / 2:
        direction = 1.0 if op > position else -1.0
        return op - direction * kinetic, direction
    return position, 0.0


@compiled
def valve_positions(op: Floats, band: float, slip_jump: float, kano: bool, start: float) -> Floats:
    positions = np.empty(len(op))
    position, sliding, last_op = start, 0.0, start
    for k in range(len(op)):
        position, sliding = valve_step(op[k], last_op, position, sliding, band, slip_jump, kano)
        positions[k], last_op = position, op[k]
    return positions
