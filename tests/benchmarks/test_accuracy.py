import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.support.sample import sample_frame
from windstream import sample

BENCHMARKS = Path(__file__).parents[2] / "benchmarks"


def test_the_tables_score_a_peer_whose_skill_is_known(tmp_path):
    (folder := tmp_path / "data/site").mkdir(parents=True)
    shutil.copy(sample.TURBINES, folder)
    (rows := sample_frame(2)).to_csv(folder / "scada.csv.gz", index=False)
    (tmp_path / "config.toml").write_text('[forecast]\nmembers = ["ridge"]\n')

    power = rows.pivot(index="time", columns="turbine", values="power_kw")
    power = power.assign(farm=power.sum(axis=1)).set_axis(pd.to_datetime(power.index) + pd.Timedelta("10min"))
    halfway = ((power + power.shift(-3)) / 2).stack().rename_axis(["issued", "series"]).to_frame("power_kw")
    halfway.assign(lead_minutes=30).to_csv(tmp_path / "river-site.csv")

    parts = ["peers", "differences", "halves", "coverage", "leads", "cold-start", "ramps"]
    flags = ["--work", ".", "--config", "config.toml", "--warm-up-days", "0", "--peers", "river", "--parts", *parts]
    output = subprocess.check_output(
        [sys.executable, BENCHMARKS / "accuracy.py", "data", *flags], cwd=tmp_path, text=True
    )

    assert output.count("## ") == len(parts)
    assert re.search(r"\| site \| river \| [\d. /]+ \| 50.00 / 50.00 \| 50.00 / 50.00 \|", output)
    skill = float(re.search(r"\| site \| windstream \| [\d. /]+ \| (\S+) /", output)[1])
    assert float(re.search(r"\| site \| river \| turbines \| (\S+) \(", output)[1]) == pytest.approx(
        skill - 50, abs=0.011
    )
    said_kw, measured_kw = np.load(tmp_path / "windstream-site.npz")["power_kw"][:-3, :4], power.to_numpy()[:, :4]
    ratio = np.linalg.norm(said_kw - measured_kw[3:]) / np.linalg.norm(measured_kw[:-3] - measured_kw[3:])
    assert skill == pytest.approx(100 * (1 - ratio), abs=0.006)
