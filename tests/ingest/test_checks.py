import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from windstream.ingest.checks import RejectedError, check_power, check_signal, check_time, quoted, slot_of_average

NOW = 1_700_000_000


@pytest.mark.parametrize(("time", "reason"), [(0, "too_old"), (631_151_999, "too_old"), (NOW + 601, "future")])
def test_a_time_before_1990_or_over_a_slot_ahead_is_rejected(time, reason):
    with pytest.raises(RejectedError) as rejection:
        check_time(time, NOW, 600)
    assert rejection.value.reason == reason


@pytest.mark.parametrize("time", [631_152_000, NOW + 600])
def test_the_first_and_the_last_possible_time_are_kept(time):
    assert check_time(time, NOW, 600) == time


@pytest.mark.parametrize("power_kw", [0, -17.5, 2050, 2150])
def test_a_calm_and_a_slight_overshoot_are_kept(power_kw):
    assert check_power(power_kw, 2050) == power_kw


@pytest.mark.parametrize(
    ("power_kw", "reason"), [(math.inf, "infinite"), (-9999, "impossible_power"), (4100, "impossible_power")]
)
def test_impossible_power_is_rejected(power_kw, reason):
    with pytest.raises(RejectedError) as rejection:
        check_power(power_kw, 2050)
    assert rejection.value.reason == reason


@pytest.mark.parametrize(
    ("signal", "value", "kept"),
    [
        ("wind_speed", 0, 0),
        ("wind_speed", -1, None),
        ("wind_speed", math.inf, None),
        ("wind_direction", -90, 270),
        ("wind_direction", 999, None),
        ("power_limit_kw", math.nan, None),
    ],
)
def test_an_impossible_signal_becomes_missing(signal, value, kept):
    assert check_signal(signal, value) == kept


@given(slot=st.integers(10**6, 10**7), off_seconds=st.integers(-299, 299))
def test_a_time_off_the_grid_marks_the_nearest_edge(slot, off_seconds):
    time = slot * 600.0 + off_seconds
    assert slot_of_average(time, 600, "start") == slot
    assert slot_of_average(np.array([time]), 600, "end").tolist() == [slot - 1]


@pytest.mark.parametrize("label", ["start", "end"])
@pytest.mark.parametrize("slot", [2_800_000, 2_800_001])
def test_a_time_exactly_halfway_marks_the_slot_that_it_is_the_middle_of(slot, label):
    assert slot_of_average(slot * 600.0 + 300, 600, label) == slot


def test_a_quoted_value_is_short_and_has_no_control_characters():
    assert quoted("\x1b[31m" + "x" * 10_000).isprintable()
    assert len(quoted("x" * 10_000)) == 60
