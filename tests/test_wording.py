import pytest

from windstream.wording import duration, moment, percent, power


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (power(1812.4, 2050), "1,812 kW"),
        (power(-0.3, 2050), "0 kW"),
        (power(3.214, 10), "3.21 kW"),
        (power(81_240, 201_000), "81.2 MW"),
        (power(float("nan"), 2050), "–"),
        (percent(0.0712, signed=True), "+7.1 %"),
        (percent(-0.0001, signed=True), "0.0 %"),
        (duration(1), "1 minute"),
        (duration(150), "150 minutes"),
        (duration(24 * 60), "24 hours"),
        (duration(168 * 60), "7 days"),
        (moment(1583064000), "1 Mar 2020, 12:00"),
    ],
)
def test_figures_read_as_people_write_them(text, expected):
    assert text == expected
