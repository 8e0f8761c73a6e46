"""Holds docs/settings.md to the code. After a change of the settings: python -m tests.test_settings_page"""

import json
import tomllib
from itertools import groupby

import pytest

from tests.support.manual import DOCS, blocks, section
from tests.support.settings import choices_of, settings
from windstream.config import parse_config

PAGE = DOCS / "settings.md"
TABLES_START = "\n## `[farm]`"
AS_ELSEWHERE = {
    "[[farm.neighbours]]": "These have the keys of a turbine, but a met mast has no `rated_kw`.",
    "[[farm.per_turbine]]": None,
}
"""Tables that repeat another's keys. `per_turbine` is told in its row of `[farm]`."""


def as_toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {as_toml(part)}" for key, part in value.items()) + "}"
    return json.dumps(value, default=str, ensure_ascii=False)


def row(name, field):
    default = "needed" if field.is_required() else field.get_default(call_default_factory=True)
    if not field.is_required():
        default = "" if default in (None, {}, ()) else f"`{as_toml(default)}`"
    meaning = " ".join(field.description.split())
    choices = [f"`{choice}`" for choice in choices_of(field.annotation)]
    if any(choice not in meaning for choice in choices):
        meaning += f" Values: {', '.join(choices)}."
    return f"| `{name}` | {default} | {meaning} |\n"


def page():
    """The introduction as it stands, and a table for each section."""
    text = section(PAGE.name).partition(TABLES_START)[0]
    for heading, keys in groupby(settings(), key=lambda setting: setting.heading):
        rows = "".join(row(setting.key[-1], setting.field) for setting in keys)
        if heading not in AS_ELSEWHERE:
            text += f"\n## `{heading}`\n\n| Key | Default | Meaning |\n|---|---|---|\n{rows}"
        elif AS_ELSEWHERE[heading]:
            text += f"\n## `{heading}`\n\n{AS_ELSEWHERE[heading]}\n"
    return text


def test_every_setting_has_a_description():
    assert [setting.key for setting in settings() if not setting.field.description] == []


def test_the_page_gives_every_setting_as_the_code_has_it():
    assert section(PAGE.name) == page(), "run: python -m tests.test_settings_page"


def test_the_tables_that_are_left_out_have_the_keys_that_the_page_says():
    keys = {name: [each.key[-1] for each in its] for name, its in groupby(settings(), key=lambda each: each.heading)}
    assert keys["[[farm.neighbours]]"] == keys["[[farm.turbines]]"]
    assert keys["[farm]"][-7:] == [*keys["[[farm.per_turbine]]"], "per_turbine"]


@pytest.mark.parametrize("example", blocks(section(PAGE.name), "toml"))
def test_the_pages_examples_are_configurations(example):
    assert parse_config(tomllib.loads(example)).farm.turbines


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
