import re
import shutil

from click.testing import CliRunner

from tests.support.manual import blocks, follow, section
from tests.support.sample import sample_farm, sample_frame, sample_observations
from windstream import sample
from windstream.cli import commands
from windstream.config.forecast import ForecastSettings
from windstream.evaluation.backtest import run_backtest
from windstream.evaluation.tables import AuditWriter
from windstream.wording import number


def run(*arguments, **options):
    return CliRunner().invoke(commands, arguments, catch_exceptions=False, **options).stdout


def test_the_manuals_example_works_and_a_backtests_file_gets_the_backtests_figures(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sample_frame(1).to_csv("scada.csv.gz", index=False)
    shutil.copy(sample.TURBINES, "turbines.csv")
    (tmp_path / "config.toml").write_text('[farm]\nturbines = "turbines.csv"\n[forecast]\nmembers = ["ridge"]\n')
    manual = section("forecasts.md", "Scoring another forecast")
    (tmp_path / "vendor.csv").write_text(*blocks(manual, "csv"))
    follow(manual)

    both = run("score", "vendor.csv", "scada.csv.gz", "--against", "ours.csv", "--forecast-timezone", "Europe/Paris")
    assert "ours.csv less vendor.csv: " in both
    backtest = re.search(r"forecast +(.*\d)", run("backtest", "scada.csv.gz").partition("blend")[2])[1].split()
    scored = run("score", "-", "scada.csv.gz", "--all-leads", input=(tmp_path / "ours.csv").read_bytes())
    assert re.findall(r"^30 min +standard input +\w+ +(\S+) +(\S+) +(\S+)", scored, re.MULTILINE) == [
        tuple(backtest[:3]),
        tuple(backtest[3:]),
    ]


def test_what_export_writes_gets_the_scoreboards_figures_under_a_vendors_flags(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sample_frame(1).to_csv("scada.csv", index=False)
    settings = ForecastSettings(members=("ridge",))
    with (tmp_path / "issued.csv").open("wb") as file:
        writer = AuditWriter(file, sample_farm(), 30)
        listeners = [lambda block, *_: writer.write(block)]
        farm = run_backtest(sample_farm(), settings, [sample_observations(1)], listeners=listeners).overall("farm")
    said = run("score", "issued.csv", "scada.csv", "--rated-kw", "2050", "--forecast-power-unit", "MW")
    figures = " +".join(number(100 * each, 2) for each in (farm.rmse, farm.mae, farm.bias, farm.pinball, farm.skill))
    assert re.search(f"farm: {farm.cases:.0f} cases .*\nissued.csv +{figures}\n", said)
