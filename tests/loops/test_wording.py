import pytest

from loopwatch.loops.wording import duration, number


@pytest.mark.parametrize(
    ("seconds", "text"), [(0.5, "0.5 s"), (119, "119 s"), (210, "3.5 min"), (7920, "2.2 h"), (14 * 86400, "14 d")]
)
def test_durations_take_a_handy_unit(seconds, text):
    assert duration(seconds) == text


@pytest.mark.parametrize(("value", "text"), [(0, "0"), (-1.2345, "-1.23"), (999.7, "1000"), (123456.0, "123456")])
def test_numbers_are_rounded_without_an_exponent(value, text):
    assert number(value) == text
