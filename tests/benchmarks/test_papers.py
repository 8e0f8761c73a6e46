import importlib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.support.sample import sample_farm, sample_observations


@pytest.fixture
def benchmark(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "benchmarks")
    return importlib.import_module


def test_gefcom_forecasts_the_test_rows_without_their_power(benchmark, tmp_path, monkeypatch, capsys):
    gefcom = benchmark("gefcom2012")
    monkeypatch.setattr(gefcom, "FARMS", ("wp1",))
    monkeypatch.setattr(gefcom, "VOTES", 1)
    monkeypatch.setattr(gefcom, "open_pool", lambda _: ThreadPoolExecutor(1))
    readings = sample_observations(25)
    speed, power = (np.nanmean(readings.signal(name), axis=1)[::6] for name in ("wind_speed", "power_kw"))
    dates = pd.date_range("2010-01-01", periods=len(power), freq="h").strftime("%Y%m%d%H")
    is_test = np.isin(np.arange(len(power)), np.r_[421:469, 505:553])
    runs = [(dates[row], lead, speed[row + lead], 0.0) for row in range(0, 552, 12) for lead in range(1, 49)]
    pd.DataFrame(runs, columns=["date", "hors", "u", "v"]).to_csv(tmp_path / "windforecasts_wf1.csv", index=False)
    table = {
        "date": dates,
        "wp1": np.where(is_test, np.nan, power / 2050),
        "usage": np.where(is_test, "Test", "Training"),
    }
    pd.DataFrame(table).to_csv(tmp_path / "windpower.csv", index=False)

    gefcom.run(tmp_path, tmp_path / "out", workers=1)
    assert "the test rows are blank" in capsys.readouterr().out
    for name in ("paper", "paper-past-only", "best"):
        written = pd.read_csv(tmp_path / "out" / f"{name}.csv", dtype={"date": str})
        assert (list(written), list(written.date)) == (["date", "wp1"], list(dates[is_test]))
        assert np.sqrt(np.mean((written.wp1.to_numpy() - power[is_test] / 2050) ** 2)) < 0.8 * np.std(power / 2050)


@pytest.mark.parametrize(("paper", "column"), [("tahir", "RMSE, 60 min"), ("shi", "RMSE")])
def test_a_papers_table_sets_its_models_beside_persistence(benchmark, paper, column):
    [(_, rows)] = benchmark(f"reproductions.{paper}").tables(sample_farm(), sample_observations(6))
    errors = {row["model"]: float(row[column]) for row in rows}
    assert len(set(errors.values())) >= 8
    assert 0.5 < np.median(list(errors.values())) / errors["persistence"] < 2
