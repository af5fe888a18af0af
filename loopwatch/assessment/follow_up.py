"""What came of a retune."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from statistics import median

from loopwatch.assessment.diagnoses import DIAGNOSIS_TITLES
from loopwatch.assessment.result import Assessment, Performance
from loopwatch.estimators.controller import settings_differ
from loopwatch.loops.pid import Pid
from loopwatch.loops.pid_forms import PidForm
from loopwatch.loops.wording import number

# Windows in which the controller was not really at work say nothing about its settings.
_UNTELLING = ("insufficient_data", "manual", "sensor_fault", "saturation")
# The mean error depends on what each window happened to bring, so one window of it is not enough.
_WINDOWS_WITHOUT_INDEX = 3
# Estimates cannot tell a Td below this share of Ti from none.
_NEGLIGIBLE_TD = 0.05
_NO_CLEAR_CHANGE = 0.1


@dataclass(frozen=True)
class FollowUp:
    """IAE ratios are new over old, so below 1 is better. Each figure is None where it is not known.

    `followed` is None where no advice had been given; taking its first step counts as following it.
    The indices are IAE indices, and the scores run from 0 to 100. `text` says it all, for an annotation.
    """

    old: Pid
    new: Pid
    followed: bool | None
    predicted_iae_ratio: float | None
    achieved_iae_ratio: float | None
    index_before: float | None
    index_after: float | None
    score_before: int | None
    score_after: int | None
    text: str = ""


def controller_changed(before: Pid, after: Pid) -> bool:
    """Whether the settings differ by more than estimates from data scatter: a fifth, in Kc or Kc/Ti."""
    return settings_differ(before, after, dt=_NEGLIGIBLE_TD * max(before.ti_s or 0.0, after.ti_s or 0.0) / 2)


def follow_up(before: Assessment, after: Sequence[Assessment], form: PidForm | None = None) -> FollowUp | None:
    """Compare the last window under the old settings with the windows since, oldest first.

    The achieved ratio comes from the IAE index, which allows for what each window asked of the loop. Failing
    that it comes from the mean error of three windows. None until then, or where the settings did not change.
    """
    new = next((window.controller for window in reversed(after) if window.controller), None)
    if before.controller is None or new is None or not controller_changed(before.controller, new):
        return None
    windows = _telling_windows(after, new)
    index_before, index_after = (_typical(side, lambda figures: figures.iae_index) for side in ([before], windows))
    errors = [_typical(side, lambda figures: figures.mean_absolute_error) for side in ([before], windows)]
    by_index = bool(index_before and index_after)
    if not by_index and len(windows) < _WINDOWS_WITHOUT_INDEX:
        return None
    advice = before.recommendation
    in_full = advice is not None and not controller_changed(advice, new)
    first_step = bool(advice and advice.first_step and not controller_changed(advice.first_step, new))
    outcome = FollowUp(
        old=before.controller,
        new=new,
        followed=(in_full or first_step) if advice else None,
        predicted_iae_ratio=advice.iae_ratio if advice and in_full else None,
        achieved_iae_ratio=_ratio(index_before, index_after) if by_index else _ratio(errors[1], errors[0]),
        index_before=index_before,
        index_after=index_after,
        score_before=before.score,
        score_after=round(median(window.score or 0 for window in windows)),
    )
    sentences = [
        _what_changed(outcome, form or PidForm(), in_full),
        _what_it_did(outcome, by_index),
        f"The diagnosis was '{DIAGNOSIS_TITLES[before.diagnosis]}' and is now '{windows[-1].title}'.",
    ]
    return replace(outcome, text=" ".join(sentences))


def _telling_windows(after: Sequence[Assessment], new: Pid) -> list[Assessment]:
    """The windows since the latest change of settings in which the controller was at work."""
    windows: list[Assessment] = []
    for window in after:
        if window.controller and controller_changed(window.controller, new):
            windows.clear()
        elif window.diagnosis not in _UNTELLING:
            windows.append(window)
    return windows


def _typical(windows: Iterable[Assessment], figure: Callable[[Performance], float | None]) -> float | None:
    values = [value for window in windows if window.performance and (value := figure(window.performance)) is not None]
    return median(values) if values else None


def _ratio(numerator: float | None, denominator: float | None) -> float | None:
    return numerator / denominator if numerator is not None and denominator else None


def _what_changed(outcome: FollowUp, form: PidForm, in_full: bool) -> str:
    change = f"Retuned from {form.describe(outcome.old)} to {form.describe(outcome.new)}"
    if outcome.followed is None:
        return f"{change}."
    if not outcome.followed:
        return f"{change}, which differs from the advice."
    return f"{change}, as advised." if in_full else f"{change}, the advised first step."


def _what_it_did(outcome: FollowUp, by_index: bool) -> str:
    if outcome.achieved_iae_ratio is None:
        return "The change in control error could not be measured."
    text = f"Control error (IAE) showed {_change(outcome.achieved_iae_ratio)}"
    if outcome.predicted_iae_ratio is not None:
        text += f"; the prediction was {_change(outcome.predicted_iae_ratio)}"
    if by_index:
        return f"{text}. The IAE index went from {outcome.index_before:.2f} to {outcome.index_after:.2f}."
    return f"{text}. That compares mean errors, which also depend on the disturbances."


def _change(ratio: float) -> str:
    if abs(ratio - 1) < _NO_CLEAR_CHANGE:
        return "little change"
    return f"a {'fall' if ratio < 1 else 'rise'} of {number(100 * abs(ratio - 1), 2)}%"
