import re
import signal
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import windstream
from tests.support.cluster import Cluster
from tests.support.forks import Fork
from tests.support.sample import sample_frame
from windstream import sample

SETTINGS = {"forecast": {"members": ["linear", "ridge"]}}
MANUAL = (Path(__file__).parents[1] / "docs/python.md").read_text(encoding="utf-8")


@pytest.fixture(scope="module")
def examples(tmp_path_factory):
    """The variables that the manual's examples leave, and the folder that they ran in."""
    names = {"folder": tmp_path_factory.mktemp("examples")}
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(names["folder"])
        exec("\n".join(re.findall(r"```python\n(.*?)```", MANUAL, re.DOTALL)), names)
    return names


def test_the_manual_names_the_whole_api_and_its_examples_work(examples):
    result = examples["result"]
    for name in (*windstream.__all__, *result.forecasts, *result.scores):
        assert name in MANUAL
    assert result.scores.skill["farm"] == pytest.approx(result.members.farm_skill["forecast"])
    assert result.leads.loc[30].equals(result.members.loc["forecast"])
    assert "1,728 readings" in result.how_read
    assert "R80790" in (examples["folder"] / "report.html").read_text(encoding="utf-8")


def test_stepping_gives_the_backtests_forecasts_across_a_refit(examples):
    stepped = examples["forecasts"].query("lead_minutes == 30").reset_index(drop=True)
    assert_frame_equal(stepped, examples["result"].forecasts.tail(5).reset_index(drop=True), rtol=0, atol=0.05)


def test_many_farms_on_a_dask_cluster_that_loses_a_worker_give_what_each_gives_alone(tmp_path, caplog):
    sample_frame(0.5).to_csv(path := tmp_path / "a.csv", index=False)
    hourly = {"forecast": {"members": ["ridge"], "lead_minutes": 60}}
    farms = {
        "a": windstream.History(path, turbines=sample.TURBINES),
        "b": windstream.History(sample_frame(0.3), rated_kw=2050, settings=hourly),
    }
    with Cluster(tmp_path, Fork) as cluster:
        cluster.start_scheduler()
        doomed = cluster.start_worker(is_doomed=True)
        cluster.keep_workers(2)
        on_dask = SETTINGS | {"compute": {"dask_scheduler": cluster.address}}
        results = windstream.backtest_many(farms, settings=on_dask, all_leads=True)
        assert doomed.poll() == -signal.SIGKILL
    assert "Dask cluster" not in caplog.text
    alone = windstream.backtest(sample_frame(0.5), turbines=sample.TURBINES, settings=SETTINGS, all_leads=True)
    assert_frame_equal(results["a"].forecasts, alone.forecasts)
    assert list(results["b"].members.index) == ["ridge", "blend", "forecast", "persistence"]


def test_a_wide_frame_in_local_time_is_the_same_readings():
    rows = sample_frame(0.2)[["time", "turbine", "power_kw"]]
    wide = rows.pivot(index="time", columns="turbine", values="power_kw")
    wide.index = pd.to_datetime(wide.index).tz_convert("Europe/Paris").tz_localize(None)
    turbines, local = (
        pd.read_csv(sample.TURBINES, index_col="turbine"),
        SETTINGS | {"farm": {"timezone": "Europe/Paris"}},
    )
    expected = windstream.backtest(rows, turbines=sample.TURBINES, settings=SETTINGS).forecasts
    assert_frame_equal(windstream.backtest(wide, turbines=turbines, settings=local).forecasts, expected)


def test_hourly_rows_set_the_step_unless_the_settings_do():
    hourly = sample_frame(1).query("time.str.endswith(':00:00Z')")
    assert list(windstream.backtest(hourly, rated_kw=2050, settings=SETTINGS).leads.index) == [60, 120]
    with pytest.raises(windstream.InputError, match="step_minutes = 60"):
        windstream.backtest(hourly, rated_kw=2050, settings={"farm": {"step_minutes": 10}})


def test_a_late_reading_gives_no_forecast_but_serves_the_next():
    rows = sample_frame(1)
    early, late, last = rows[:-8], rows[-8:-4], rows[-4:]

    def final_forecasts(*steps):
        stepper = windstream.Stepper(sample.TURBINES, settings=SETTINGS)
        return [stepper.step(step) for step in (pd.concat([early, late[:1]]), *steps, last)]

    _, amended, served = final_forecasts(late)
    assert amended.empty
    assert not served.equals(final_forecasts()[-1])


def test_a_counter_goes_on_from_one_step_into_the_next_and_a_step_may_have_no_power():
    times = pd.date_range("2024-03-01", periods=5, freq="10min", tz="UTC")
    counts = pd.DataFrame({"time": times, "turbine": "T1", "kWh": [100, 300, 500, 700, None], "wind_speed": 8.0})
    stepper = windstream.Stepper(
        pd.DataFrame({"turbine": ["T1"], "rated_kw": [2000]}),
        settings=SETTINGS,
        file_options={"power_counter": True},
    )
    steps = [stepper.step(counts[row : row + 1]) for row in range(len(counts))]
    assert steps[3].power_kw.to_numpy() == pytest.approx(1200, abs=20)


def test_weather_may_be_a_data_frame():
    weather = pd.DataFrame({"issued": pd.Timestamp("2014-01-25", tz="UTC"), "lead_hours": [1, 2], "u": 3.0, "v": 4.0})
    result = windstream.backtest(sample_frame(0.1), rated_kw=2050, settings=SETTINGS, weather=weather)
    assert "2 weather forecasts" in result.how_read


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({}, "ratings are not known"),
        ({"rated_kw": -1}, "rated_kw"),
        ({"rated_kw": 2050, "turbines": sample.TURBINES}, "not both"),
        ({"turbines": pd.DataFrame({"turbine": ["R80711"]})}, "rated_kw: is missing"),
        ({"rated_kw": 2050, "settings": {"forecast": {"lead_minute": 10}}}, "Did you mean forecast.lead_minutes"),
    ],
)
def test_wrong_arguments_name_their_farm_and_cause(arguments, cause):
    with pytest.raises(windstream.InputError, match=f"(?s)^north: .*{cause}"):
        windstream.backtest_many({"north": windstream.History(sample_frame(0.1), **arguments)})


def test_neither_the_package_nor_its_command_line_imports_a_numerical_library():
    program = "import sys, windstream, windstream.cli; print(*{'numpy', 'pandas', 'pyarrow'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == ""
