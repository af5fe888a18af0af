"""The stock inside pipes and vessels. Fibre is counted as volume times consistency, and none is lost."""

from collections import deque

from loopwatch.simulation.paper_machine.blocks import Vessel


class Plug:
    """Parcels of stock in a row, which do not mix. They are (volume, consistency), from the inlet on."""

    def __init__(self, volume_m3: float, consistency: float) -> None:
        self._parcels = deque([(volume_m3, consistency)])

    @property
    def fibre(self) -> float:
        return sum(volume * consistency for volume, consistency in self._parcels)

    def add(self, volume_m3: float, consistency: float) -> None:
        self._parcels.appendleft((volume_m3, consistency))

    def take(self, volume_m3: float) -> float:
        """Draw from the outlet, and return the fibre drawn."""
        fibre = 0.0
        while volume_m3 > 0 and self._parcels:
            volume, consistency = self._parcels.pop()
            if volume > volume_m3:
                self._parcels.append((volume - volume_m3, consistency))
            fibre += min(volume, volume_m3) * consistency
            volume_m3 -= volume
        return fibre

    def reverse(self) -> None:
        self._parcels.reverse()


class Contents:
    """A vessel's stock: a plug that feeds an ideally mixed zone.

    Each step is `drain` and then `fill`, so that what leaves is known before any recycle returns.
    """

    def __init__(self, vessel: Vessel) -> None:
        self.vessel = vessel
        self.level_m = vessel.level_m
        self.volume_m3 = vessel.volume_m3(vessel.level_m)
        self._plug = Plug(self.volume_m3 * vessel.plug_share, vessel.consistency)
        self._mixed_fibre = self.volume_m3 * (1 - vessel.plug_share) * vessel.consistency
        self._consistency = vessel.consistency
        self._still_to_pass = 0.0

    @property
    def fibre(self) -> float:
        return self._plug.fibre + self._mixed_fibre

    def drain(self, in_m3: float, out_m3: float) -> float:
        """Let `out_m3` go, and return its consistency. `in_m3` is what `fill` will bring."""
        if out_m3 >= self.volume_m3:
            raise ValueError(f"{self.vessel.name} has run empty, or holds less than one step's flow")
        share = self.vessel.plug_share
        passing = (1 - share) * in_m3 + share * out_m3
        passed = min(passing, share * self.volume_m3)
        self._still_to_pass = passing - passed
        self._mixed_fibre += self._plug.take(passed)
        mixed_m3 = (1 - share) * self.volume_m3 + passed
        if mixed_m3 > 0:
            self._consistency = self._mixed_fibre / mixed_m3
        self._mixed_fibre -= out_m3 * self._consistency
        self.volume_m3 -= out_m3
        return self._consistency

    def fill(self, in_m3: float, fibre: float) -> None:
        if in_m3 > 0:
            self._plug.add(in_m3, fibre / in_m3)
        self._mixed_fibre += self._plug.take(self._still_to_pass)
        self.volume_m3 += in_m3
        # One Newton step is enough, since a level moves little in a step and errors do not add up.
        self.level_m += (self.volume_m3 - self.vessel.volume_m3(self.level_m)) / self.vessel.surface_m2(self.level_m)
