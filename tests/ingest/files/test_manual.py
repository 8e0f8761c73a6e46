import re
from pathlib import Path

from tests.support.files import Read, save
from windstream.cli.import_ import import_
from windstream.config.farm import FarmSettings
from windstream.ingest.files import FileOptions, read_weather
from windstream.ingest.turbines import load_farm

MANUAL = (Path(__file__).parents[3] / "docs" / "files.md").read_text(encoding="utf-8")


def test_the_manuals_examples_are_read(tmp_path):
    readings, turbines, weather = re.findall(r"```csv\n(.*?)```", MANUAL, re.DOTALL)
    farm = load_farm(FarmSettings(turbines=save(tmp_path, turbines)))
    assert Read(save(tmp_path, readings), farm=farm).values == {("2020-03-01T11:50:00Z", "KWF2"): (812.4, 7.9, 241)}
    assert [forecast[3:] for forecast in read_weather([save(tmp_path, weather)], FileOptions())] == [(6.1, -2.4)]


def test_the_manual_names_every_flag_for_files():
    flags = {name for parameter in import_.params for name in parameter.opts if name.startswith("--")}
    assert {flag for flag in flags if flag not in MANUAL} <= {"--config"}
