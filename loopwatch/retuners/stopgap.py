"""Settings that shrink a sticky valve's cycle until the valve is repaired."""

from dataclasses import dataclass

from loopwatch.loops.pid import Pid


@dataclass(frozen=True)
class Stopgap:
    """Amplitudes are peak to peak, in PV units. `text` says it all in a sentence or two."""

    pid: Pid
    ms: float
    amplitude_now: float
    amplitude: float
    period_s: float
    text: str
