"""What a search of the historian gives."""

from dataclasses import dataclass, field
from typing import Any

from pydantic import ValidationError

from loopwatch.loops.wording import duration
from loopwatch.plugin.settings.loops import LoopSettings
from loopwatch.plugin.settings.signals import Signal


@dataclass
class Found:
    """`unpaired` maps each reason to the names that were left out for it."""

    loops: list[LoopSettings] = field(default_factory=list)
    unpaired: dict[str, list[str]] = field(default_factory=dict)

    def add(self, name: str, **keys: Any) -> None:
        try:
            self.loops.append(LoopSettings(name=name, **keys))
        except ValidationError:
            self.leave_out(name, "The name is too long for a loop, or not printable")

    def leave_out(self, name: str, reason: str) -> None:
        self.unpaired.setdefault(reason, []).append(name)

    def leave_out_silent(self, name: str, recent_s: float) -> None:
        self.leave_out(name, f"No measurement was stored in the last {duration(recent_s)} (discovery.recent)")


def same_series(one: Signal | None, other: Signal | None) -> bool:
    """Whether two signals read the same values, though one may spell out more tags or the measurement."""
    if one is None or other is None or (one.address, one.field) != (other.address, other.field):
        return False
    if one.address:
        return True
    if one.measurement and other.measurement:
        if one.measurement != other.measurement:
            return False
    elif not (one.tags and other.tags):
        return False
    return one.tags.items() <= other.tags.items() or other.tags.items() <= one.tags.items()


def same_loop(one: LoopSettings, other: LoopSettings) -> bool:
    """The output counts too, since a loop may be listed with a finer sensor than the controller's own reading."""
    return same_series(one.pv, other.pv) or same_series(one.op, other.op)
