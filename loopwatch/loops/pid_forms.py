"""Controller settings as each vendor writes them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from loopwatch.loops.pid import Pid


@dataclass(frozen=True)
class PidForm:
    """How a control system wants its settings typed.

    `gain` is in OP units per PV unit, in percent of OP span per percent of PV span, or a proportional band.
    """

    structure: Literal["ideal", "series", "parallel"] = "ideal"
    gain: Literal["units", "span", "band"] = "units"
    time: Literal["seconds", "minutes"] = "seconds"
    integral: Literal["time", "repeats"] = "time"
    pv_span: float | None = None
    op_span: float = 100.0

    def to_pid(self, p: float, i: float | None, d: float = 0.0) -> Pid:
        """The controller whose proportional, integral and derivative settings read so in this form."""
        raise NotImplementedError

    def from_pid(self, pid: Pid) -> Mapping[str, float]:
        """The settings to type, by the names that this form gives them."""
        raise NotImplementedError

    def describe(self, pid: Pid) -> str:
        """The settings as one phrase, with units."""
        raise NotImplementedError
