"""The manual's example of selling energy, on the sample's first days."""

import re
import shlex
import shutil
import tomllib

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import windstream
from tests.support.browser import PHONE
from tests.support.manual import blocks, section
from tests.support.sample import sample_frame
from windstream import sample
from windstream.cli import commands

PAGE = section("forecasts.md", "Selling energy")
[CONFIG], [COMMAND] = blocks(PAGE, "toml"), blocks(PAGE, "sh")
READINGS = sample_frame(1.75)


@pytest.fixture(scope="module")
def example(tmp_path_factory):
    folder = tmp_path_factory.mktemp("market")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        patch.setenv("WINDSTREAM_FORECAST_MEMBERS", "ridge")
        (folder / "config.toml").write_text(CONFIG, encoding="utf-8")
        READINGS.to_csv("scada.csv.gz", index=False)
        shutil.copy(sample.TURBINES, folder)
        done = CliRunner().invoke(commands, [*shlex.split(COMMAND)[1:], "--output", "out.csv"], catch_exceptions=False)
        return folder, done.stdout, windstream.backtest(READINGS, turbines=sample.TURBINES, settings="config.toml")


def test_the_summary_begins_with_the_cost_of_the_bids_in_the_file_of_periods(example):
    folder, summary, _ = example
    periods = pd.read_csv(folder / "periods.csv", parse_dates=["issued", "start"])
    assert ",".join(periods) == "issued,series,start,end,energy_kwh,p10_kwh,p50_kwh,p90_kwh,p25_kwh"
    bids = periods[periods.start - periods.issued >= pd.Timedelta("60min")].groupby("start").p25_kwh.last()
    total_kw = READINGS.groupby(pd.to_datetime(READINGS.time)).power_kw.sum()
    halves_kw = pd.concat([total_kw, total_kw.shift(freq="5min")]).sort_index()
    mwh = (halves_kw.resample("15min").mean() / 4 - bids).dropna() / 1000
    assert summary.startswith(f"The farm's imbalance over {len(mwh)} 15-minute periods")
    cost = float(re.search(r"p25 .* (\d+) €", summary)[1])
    assert cost == pytest.approx(np.where(mwh > 0, 10 * mwh, -30 * mwh).sum(), abs=0.51)


def test_python_gives_the_same_periods_levels_and_scores(example):
    folder, summary, result = example
    for frame, name in ((result.periods, "periods.csv"), (result.forecasts, "out.csv")):
        times = [column for column in ("issued", "start", "end") if column in frame]
        pd.testing.assert_frame_equal(
            frame.astype({"series": str}), pd.read_csv(folder / name, parse_dates=times), check_dtype=False, atol=0.006
        )
    assert f"{result.imbalance.cost['persistence']:,.0f} €" in summary
    assert [name for name in result.imbalance if f"`{name}`" not in section("python.md")] == []

    settings = tomllib.loads(CONFIG)
    settings["forecast"]["members"] = ["ridge"]
    stepper = windstream.Stepper(sample.TURBINES, settings=settings)
    assert list(stepper.periods) == list(result.periods)
    stepper.step(READINGS[:160])
    assert "p25_kw" in stepper.step(READINGS[160:164])
    ours = stepper.periods.query("series == 'farm'")
    assert len(stepper.periods) == 5 * len(ours)
    assert list(ours.p25_kwh) == list(result.periods.p25_kwh[result.periods.issued == ours.issued.iloc[0]])


def test_the_report_leads_with_the_imbalance(example, browser):
    folder, _, result = example
    browser.open((folder / "report.html").as_uri(), width=PHONE)
    assert browser.texts(".figure h2")[0] == "Absolute imbalance"
    assert browser.texts(".figure strong")[3] == f"{result.imbalance.cost['forecast']:,.0f}\xa0€"
    assert browser.texts("#imbalance tbody th") == ["forecast", "p10", "p25", "p50", "p90", "persistence"]
    assert not browser.overflows()
    assert not browser.errors()


def test_periods_without_a_market_are_refused_with_a_remedy_that_works(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    READINGS[:8].to_csv("few.csv", index=False)
    arguments = ["backtest", "few.csv", "--rated-kw", "2050", "--periods", "-"]
    with pytest.raises(windstream.InputError) as refusal:
        CliRunner().invoke(commands, arguments, catch_exceptions=False)
    monkeypatch.setenv(*re.search(r"(WINDSTREAM_\w+)=(\d+)", str(refusal.value)).groups())
    assert CliRunner().invoke(commands, arguments, catch_exceptions=False).stdout.count(",farm,") == 16
