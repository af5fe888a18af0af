"""The blocks of a flow network: nodes, and the links that join them by name.

Flows are in m3/s, consistencies in percent, and pressures in kPa above the atmosphere. A node's head is its
pressure plus the weight of the liquid between it and the datum, also in kPa.
"""

import math
from dataclasses import dataclass

KPA_PER_M = 9.81
# Darcy's friction factor for turbulent flow in a commercial pipe.
_PIPE_FRICTION = 0.02
# A typical centrifugal pump lifts this much more against a closed valve than at its rated flow.
_SHUT_OFF_RATIO = 1.3
# Francis's coefficient for a rectangular weir, in SI units.
_WEIR_COEFFICIENT = 1.84


@dataclass(frozen=True)
class Boundary:
    """A supply or a drain at a fixed pressure. Its input is its consistency."""

    name: str
    pressure_kpa: float
    consistency: float = 0.0


@dataclass(frozen=True)
class Junction:
    """Where flows meet and mix, with no volume."""

    name: str


@dataclass(frozen=True, kw_only=True)
class Vessel:
    """What tanks of any shape have in common. `level_m` and `consistency` are those at the start.

    Inflow crosses `plug_share` of the volume as a plug, and the rest is ideally mixed. A share of one half
    gives the thesis's eqs. 2.6 to 2.9 wherever the level is steady.
    """

    name: str
    level_m: float
    consistency: float
    plug_share: float = 0.0
    floor_m: float = 0.0
    gas_kpa: float = 0.0

    def __post_init__(self) -> None:
        if not (self.level_m > 0 and 0 <= self.plug_share <= 1):
            raise ValueError(f"{self.name} needs a positive level, and a plug_share from 0 to 1")

    def volume_m3(self, level_m: float) -> float:
        raise NotImplementedError

    def surface_m2(self, level_m: float) -> float:
        raise NotImplementedError


@dataclass(frozen=True, kw_only=True)
class Tank(Vessel):
    """An upright tank."""

    area_m2: float

    def volume_m3(self, level_m: float) -> float:
        return self.area_m2 * level_m

    def surface_m2(self, level_m: float) -> float:
        return self.area_m2


@dataclass(frozen=True, kw_only=True)
class Deculator(Vessel):
    """A cylinder on its side. Give it a vacuum with `gas_kpa`, and a Weir to hold its level."""

    diameter_m: float
    length_m: float

    def volume_m3(self, level_m: float) -> float:
        if not 0 < level_m < self.diameter_m:
            raise ValueError(f"{self.name} has run full or empty")
        angle = 2 * math.acos(1 - 2 * level_m / self.diameter_m)
        return self.length_m * self.diameter_m**2 / 8 * (angle - math.sin(angle))

    def surface_m2(self, level_m: float) -> float:
        return 2 * self.length_m * math.sqrt(level_m * (self.diameter_m - level_m))


@dataclass(frozen=True)
class Link:
    """Flow counts positive from `start` to `end`, and the head falls by resistance Q |Q| + inertia dQ/dt - lift."""

    name: str
    start: str
    end: str

    @property
    def volume_m3(self) -> float:
        return 0.0

    @property
    def inertia(self) -> float:
        return 0.0

    @property
    def setting(self) -> float:
        """The link's input where none is given."""
        return 1.0

    def resistance(self, setting: float) -> float:
        return 0.0

    def lift_kpa(self, setting: float) -> float:
        return 0.0


@dataclass(frozen=True)
class Pipe(Link):
    """Plug flow in either direction, so its delay follows the flow (eq. 2.5)."""

    length_m: float
    diameter_m: float

    @property
    def area_m2(self) -> float:
        return math.pi * self.diameter_m**2 / 4

    @property
    def volume_m3(self) -> float:
        return self.area_m2 * self.length_m

    @property
    def inertia(self) -> float:
        return self.length_m / self.area_m2

    def resistance(self, setting: float) -> float:
        return _PIPE_FRICTION * self.length_m / self.diameter_m / (2 * self.area_m2**2)


@dataclass(frozen=True)
class Pump(Link):
    """A centrifugal pump with a parabolic curve. Its input is its speed, 1 at the rated point."""

    rated_flow: float
    rated_lift_kpa: float

    def resistance(self, setting: float) -> float:
        return (_SHUT_OFF_RATIO - 1) * self.rated_lift_kpa / self.rated_flow**2

    def lift_kpa(self, setting: float) -> float:
        return _SHUT_OFF_RATIO * self.rated_lift_kpa * setting**2


@dataclass(frozen=True)
class Valve(Link):
    """A linear valve, or any fixed restriction, sized by one working point. Its input is percent open."""

    rated_flow: float
    rated_drop_kpa: float
    opening: float = 100.0

    @property
    def setting(self) -> float:
        return self.opening

    def resistance(self, setting: float) -> float:
        # A shut valve passes a trace, which keeps the pressure behind it defined.
        return self.rated_drop_kpa / (self.rated_flow * max(setting, 1e-6) / self.opening) ** 2


@dataclass(frozen=True)
class Weir(Link):
    """A free overflow from the vessel `start`, with its crest `crest_m` above the floor."""

    crest_m: float
    width_m: float

    def flow(self, level_m: float) -> float:
        return _WEIR_COEFFICIENT * self.width_m * math.pow(max(level_m - self.crest_m, 0.0), 1.5)


Node = Boundary | Junction | Vessel
