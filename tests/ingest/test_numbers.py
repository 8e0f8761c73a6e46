import pytest
from hypothesis import given
from hypothesis import strategies as st

from windstream.ingest.checks import RejectedError
from windstream.ingest.numbers import parse_flag, parse_number
from windstream.ingest.units import to_kw, unit_named


@pytest.mark.parametrize(
    "text",
    ["-1234.5", "-1234,5", " −1 234,5", "-1,234.5", "-1.234,5", "-1'234.5", "-1.2345E+03", "1234.5-", "(1234.5)"],
)
def test_a_number_is_read_however_it_is_spelled(text):
    assert parse_number(text) == -1234.5


def test_zero_is_a_measurement_and_blanks_are_missing():
    assert [parse_number(value) for value in (0, "0", None, float("nan"), "NaN", "", "#N/A")] == [0, 0, *[None] * 5]


@pytest.mark.parametrize("value", [[1], {}, True, "high", "1_000", "0x10", "1,234", "1,2,3"])
def test_what_is_no_number_or_is_two_is_rejected(value):
    with pytest.raises(RejectedError):
        parse_number(value)


def test_the_decimal_mark_settles_a_thousand():
    assert [parse_number("1,234", mark) for mark in ",."] == [1.234, 1234]


def test_flags_are_read_in_several_languages():
    assert [parse_flag(value) for value in (True, "1", "WAHR", "non", 0, "")] == [True, True, True, False, False, None]


def test_units_scale_without_noise():
    assert [to_kw(power, unit_named(unit)) for power, unit in ((0.79768, "[Mw]"), (797680, "watts"))] == [797.68] * 2


@given(st.floats(allow_nan=False))
def test_any_float_survives_its_text(number):
    assert parse_number(repr(number)) == parse_number(repr(number).replace(".", ","), ",") == number


@given(st.text() | st.text("0123456789.,-+e '(") | st.integers() | st.just(10**400))
def test_any_value_gives_a_number_or_a_named_rejection(value):
    try:
        outcome = parse_number(value)
    except RejectedError as error:
        outcome = error.reason
    assert outcome in (None, "not_a_number") or isinstance(outcome, float)
