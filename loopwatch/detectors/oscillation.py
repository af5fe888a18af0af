"""Whether a signal oscillates, and how."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Oscillation:
    """`amplitude` is peak to peak, in the signal's units, and `regularity` runs from 0 to 1.

    `spans` says when it occurs, as (start, end) on the record's clock.
    """

    period_s: float
    amplitude: float
    regularity: float
    spans: tuple[tuple[float, float], ...] = ()
