"""Settings worth changing to."""

from dataclasses import dataclass

from loopwatch.loops.pid import Pid


@dataclass(frozen=True)
class Recommendation(Pid):
    """The proposed controller, the rule behind it, and what it should do.

    `iae_ratio` and `travel_ratio` are predicted over present, or None where they cannot be told. `first_step`
    is a setting to try on the way to a much higher gain. `settings` and `present_settings` are phrases in the
    user's own form.
    """

    rule: str = ""
    tau_c_s: float = 0.0
    ms: float = 0.0
    gain_margin: float | None = None
    phase_margin_deg: float | None = None
    iae_ratio: float | None = None
    travel_ratio: float | None = None
    first_step: Pid | None = None
    settings: str = ""
    present_settings: str | None = None
