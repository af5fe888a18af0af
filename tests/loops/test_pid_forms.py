from dataclasses import astuple

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from loopwatch.loops.pid import Pid
from loopwatch.loops.pid_forms import PidForm

FORMS = [
    PidForm(structure, gain, time, integral, pv_span=250.0, op_span=16.0)
    for structure in ("ideal", "series", "parallel")
    for gain in ("units", "span", "band")
    for time in ("seconds", "minutes")
    for integral in ("time", "repeats")
    if (structure, gain) != ("parallel", "band")
]


@given(st.floats(1e-3, 1e3), st.sampled_from([-1, 1]), st.none() | st.floats(0.1, 1e5), st.integers(0, 25))
def test_every_form_gives_back_the_controller(gain, sign, ti_s, td_percent):
    pid = Pid(sign * gain, ti_s, td_percent / 100 * (ti_s or 100))
    for form in FORMS:
        assert astuple(form.to_pid(*form.from_pid(pid).values())) == pytest.approx(astuple(pid))


def test_the_series_form_is_the_product_of_its_factors():
    pid, s = PidForm("series").to_pid(2.0, 30.0, 5.0), 1j * np.geomspace(0.001, 10, 9)
    assert pid.kc * (1 + 1 / (pid.ti_s * s) + pid.td_s * s) == pytest.approx(2 * (1 + 1 / (30 * s)) * (1 + 5 * s))


@pytest.mark.parametrize(
    ("form", "phrase"),
    [
        (PidForm(), "Kc 2, Ti 120 s, Td 22.5 s"),
        (PidForm("series"), "Kc 1.5, Ti 90 s, Td 30 s (series form)"),
        (PidForm("parallel"), "kp 2, ki 0.0167, kd 45"),
        (PidForm("parallel", time="minutes"), "kp 2, ki 1 per min, kd 0.75 min"),
        (PidForm(gain="span", pv_span=200), "Kc 4 %/%, Ti 120 s, Td 22.5 s"),
        (PidForm("ideal", "band", "minutes", "repeats", pv_span=200), "PB 25%, 0.5 repeats/min, Td 0.375 min"),
    ],
)
def test_settings_read_as_each_vendor_writes_them(form, phrase):
    assert form.describe(Pid(2.0, 120.0, 22.5)) == phrase


def test_direct_action_and_no_integral_are_spelt_out():
    assert PidForm(gain="band", pv_span=100).describe(Pid(-2.0, None)) == "PB 50% (direct acting), no integral action"


def test_what_the_series_form_cannot_express_is_described_as_ideal():
    pid = Pid(1.0, 10.0, 5.0)
    assert PidForm("series").describe(pid).startswith("Kc 1, Ti 10 s, Td 5 s (ideal form")
    with pytest.raises(ValueError, match="at least 4 Td"):
        PidForm("series").from_pid(pid)


@pytest.mark.parametrize(
    ("attempt", "cause"),
    [
        (lambda: PidForm(gain="band"), "needs pv_span"),
        (lambda: PidForm(pv_span=0), "pv_span must be"),
        (lambda: PidForm(time="hours"), "seconds, minutes"),
        (lambda: PidForm("parallel", "band", pv_span=1), "no proportional band"),
        (lambda: PidForm().to_pid(0, 10), "must not be 0"),
        (lambda: PidForm().to_pid(1, -10), "negative"),
        (lambda: PidForm().to_pid(np.nan, 10), "finite"),
        (lambda: PidForm("parallel").to_pid(1, -0.1), "same sign"),
    ],
)
def test_bad_settings_name_their_cause(attempt, cause):
    with pytest.raises(ValueError, match=cause):
        attempt()
