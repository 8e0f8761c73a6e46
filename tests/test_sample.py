from pathlib import Path

import pandas as pd

from tests.support.sample import sample_farm, sample_frame
from windstream import sample


def test_the_sample_is_five_whole_weeks_in_under_a_megabyte():
    rows = sample_frame()
    times = pd.date_range("2014-01-25", "2014-02-28 23:50", freq="10min", tz="UTC")
    expected = pd.MultiIndex.from_product([times, list(sample_farm().index)])
    assert pd.MultiIndex.from_arrays([pd.to_datetime(rows.time), rows.turbine]).equals(expected)
    assert sum(path.stat().st_size for path in Path(sample.__file__).parent.iterdir()) < 1_000_000
