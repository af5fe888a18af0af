"""Which relay test to run, and the PI settings that follow from it (Cheng and Yu 2000)."""

from dataclasses import dataclass
from typing import Literal

from loopwatch.loops.pid import Pid
from loopwatch.loops.wording import number

# A saturation relay needs a slope above Ku to cycle at all; the paper's is this much above.
SATURATION_SLOPE = 1.4
# In percent of OP: the paper's example, and its range of 2 to 4 for the second height.
_FIRST_HEIGHT, _RAISE = 4.0, 3.0


def pi_from_ultimate(ku: float, pu_s: float) -> Pid:
    """The paper's modified Ziegler-Nichols rule."""
    return Pid(ku / 3, 2 * pu_s)


@dataclass(frozen=True)
class RelayPlan:
    """`heights` are in percent of OP, `noise_band` in PV units, and `slope` in percent per PV unit."""

    test: Literal["two-heights", "ideal", "saturation"]
    heights: tuple[float, ...]
    noise_band: float | None
    slope: float | None
    reason: str
    steps: tuple[str, ...]


def plan_relay_test(deadband: float | None = None, noise: float | None = None, ku: float | None = None) -> RelayPlan:
    """The test that suits what is known: the `deadband` in percent, the PV's `noise` as a deviation, a rough `ku`."""
    if deadband is None:
        second = _FIRST_HEIGHT + _RAISE
        return RelayPlan(
            "two-heights",
            (_FIRST_HEIGHT, second),
            noise,
            None,
            "Run a relay test at two heights. It finds the valve's dead band and the tuning together.",
            (
                *_opening(),
                _switching(_FIRST_HEIGHT, noise),
                "If the PV does not cycle, the valve is not moving: add 2% to both heights and start again.",
                f"After five even cycles, raise the height to {number(second)}% without stopping, and run five more.",
                *_closing(),
            ),
        )
    height = _FIRST_HEIGHT + deadband / 2
    # On a ramp, noise would reverse the compensation at every sample.
    if ku is None or noise:
        reason = "Run a relay test at one height, raised by half the known dead band."
        steps = (*_opening(), _switching(height, noise), "Run five even cycles.", *_closing())
        return RelayPlan("ideal", (height,), noise, None, reason, steps)
    slope = SATURATION_SLOPE * abs(ku)
    ramping = (
        f"Drive OP by {number(slope)}% for each unit of error, at most {number(_FIRST_HEIGHT)}% either side of its "
        f"noted value. Add {number(deadband / 2)}% while that output rises, and take as much off while it falls."
    )
    running = "Start it with a step, and run five even cycles. If they die out, double the gain."
    reason = "Run a saturation relay, compensated for the known dead band. It reads Ku more closely than a switch."
    return RelayPlan("saturation", (height,), None, slope, reason, (*_opening(), ramping, running, *_closing()))


def _opening() -> tuple[str, ...]:
    return (
        "Agree the test with the operator, and the PV limits at which to stop. The PV will swing throughout.",
        "Record time, SP, PV and OP without compression, at 20 samples a cycle or more.",
        "Wait until the PV is steady at its set point. Note OP, and put the loop in manual.",
    )


def _switching(height: float, noise: float | None) -> str:
    past = f"by {number(noise)}" if noise else "by the standard deviation of its noise"
    return (
        f"Move OP {number(height)}% from its noted value. Each time the PV crosses the set point {past}, "
        f"switch OP to {number(height)}% on the other side."
    )


def _closing() -> tuple[str, ...]:
    return (
        "If OP stays much longer on one side, a load is acting: shift both outputs that way, and run three more.",
        "Put OP back, return the loop to automatic, and export the record.",
    )
