import re

import numpy as np

from tests.support.manual import section
from windstream.domain import Doubt, Quality, quality_of, with_farm_reasons


def test_the_manual_lists_every_reason_with_the_quality_that_it_brings():
    rows = re.findall(r"^\| (`.*?) \| `(warming_up|degraded|stale)` \|", section("forecasts.md"), re.MULTILINE)
    listed = {code: quality for codes, quality in rows for code in re.findall(r"\w+", codes)}
    assert listed == {doubt.codes[0]: Quality(quality_of(np.array(doubt))).name.lower() for doubt in Doubt}


def test_the_farm_has_every_turbines_reasons_and_is_stale_only_with_all_of_them():
    silent = Doubt.MISSING_READING | Doubt.NO_RECENT_READING
    reasons = with_farm_reasons(np.array([[0, 0], [silent, Doubt.POWER_SIGN], [silent, silent]]))
    assert reasons[:, -1].tolist() == [0, Doubt.MISSING_READING | Doubt.POWER_SIGN, silent]
    assert quality_of(reasons)[:, -1].tolist() == [Quality.GOOD, Quality.DEGRADED, Quality.STALE]
