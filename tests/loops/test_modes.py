import math

import numpy as np
import pytest

from loopwatch.loops.modes import mode_value


@pytest.mark.parametrize(
    "mode", ["AUT", " Auto ", "CAS", "RCAS", "heat", "heat_cool", "A", 1, 2.0, "1", True, np.True_]
)
def test_automatic(mode):
    assert mode_value(mode) == 1


@pytest.mark.parametrize("mode", ["MAN", "IMAN", "ROUT", "CAS IMAN", "Remote manual", "O/S", "off", 0, "0.0", False])
def test_manual(mode):
    assert mode_value(mode) == 0


@pytest.mark.parametrize("mode", ["", "N/A", "unavailable", "Bad Input", "not auto", None, math.nan, math.inf, -1])
def test_unknown(mode):
    assert math.isnan(mode_value(mode))
