"""One signal as a historian stores it."""

from dataclasses import dataclass

from loopwatch.loops.arrays import Floats


@dataclass(frozen=True, eq=False)
class Series:
    """Samples at their own times, in seconds. A NaN value is a sample of bad quality.

    A mode's values are 1 for automatic (or cascade) and 0 for manual.
    `on_change` says whether only changes are stored; None leaves that to be seen from the data.
    """

    time: Floats
    value: Floats
    on_change: bool | None = None

    def __post_init__(self) -> None:
        if len(self.time) != len(self.value):
            raise ValueError(f"a series has {len(self.time)} times and {len(self.value)} values")

    def __len__(self) -> int:
        return len(self.time)
