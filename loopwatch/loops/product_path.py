"""The way from a loop's PV to the product."""

import math
from dataclasses import dataclass

import numpy as np

from loopwatch.loops.arrays import Complexes, Floats


@dataclass(frozen=True)
class Tank:
    """`residence_s` is volume over flow. `plug_share` runs from 0 (ideally mixed) to 1 (plug flow).

    Only the mixed part smooths a swing. Half and half is usual for an unstirred vessel (Bergstrom 1998, 2.3.2).
    """

    residence_s: float
    plug_share: float = 0.0

    def __post_init__(self) -> None:
        if not 0 < self.residence_s < math.inf:
            raise ValueError(f"a tank's residence time must be positive, not {self.residence_s}")
        if not 0 <= self.plug_share <= 1:
            raise ValueError(f"a tank's plug_share must lie between 0 and 1, not {self.plug_share}")


@dataclass(frozen=True)
class ProductPath:
    """Tanks in series and a transport delay. `gain` is product units per PV unit, for a lasting change."""

    gain: float = 1.0
    tanks: tuple[Tank, ...] = ()
    delay_s: float = 0.0

    def __post_init__(self) -> None:
        if not math.isfinite(self.gain):
            raise ValueError(f"the gain to the product must be a number, not {self.gain}")
        if not 0 <= self.delay_s < math.inf:
            raise ValueError(f"the delay to the product must be zero or positive, not {self.delay_s}")

    @property
    def transport_s(self) -> float:
        """How long a change takes to start showing in the product."""
        return self.delay_s + sum(tank.residence_s * tank.plug_share for tank in self.tanks)

    def response(self, w: Floats) -> Complexes:
        """Frequency response at `w` rad/s."""
        response = self.gain * np.exp(-1j * w * self.transport_s)
        for tank in self.tanks:
            response = response / (1 + 1j * w * tank.residence_s * (1 - tank.plug_share))
        return np.asarray(response)

    def reaching(self, oscillation_amplitude: float, period_s: float) -> float:
        """The swing, in product units, that a sinusoidal swing of PV leaves in the product."""
        if not period_s > 0:
            raise ValueError(f"period_s must be positive, not {period_s}")
        return float(oscillation_amplitude * abs(self.response(np.array([2 * math.pi / period_s]))[0]))
