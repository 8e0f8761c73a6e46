import json
import re
from datetime import UTC, datetime

import pytest
from jsonschema import Draft202012Validator

from tests.support.manual import DOCS, section
from tests.support.sample import sample_farm
from windstream.config import parse_config
from windstream.ingest.payloads import Decoder

PAGES = "".join(map(section, ("forecasts.md", "inputs.md", "reference.md")))
EXAMPLES = dict(re.findall(r"^##+ `(\w+).*?```json\n(.*?)```", PAGES, re.DOTALL | re.MULTILINE))
SCHEMAS = {path.stem: json.loads(path.read_text()) for path in sorted((DOCS / "schemas").glob("*.json"))}


@pytest.mark.parametrize("name", SCHEMAS)
def test_each_schema_takes_its_example_and_refuses_it_without_a_needed_field(name):
    Draft202012Validator.check_schema(SCHEMAS[name])
    validator, example = Draft202012Validator(SCHEMAS[name]), json.loads(EXAMPLES[name])
    validator.validate(example)
    del example[SCHEMAS[name]["required"][0]]
    assert not validator.is_valid(example)


def test_the_page_shows_every_field_of_a_forecast_and_the_schema_explains_it():
    schema, page = SCHEMAS["forecast"], section("forecasts.md")
    fields = schema["properties"] | schema["$defs"]["lead"]["properties"]
    assert [name for name in fields if f"`{name}`" not in page and f'"{name}"' not in page] == []
    assert [name for name, field in fields.items() if not field.get("description")] == []


@pytest.mark.parametrize(
    ("topic", "kind", "count"),
    [("telemetry/R80711", "readings", 1), ("limit/farm", "limits", 1), ("weather", "weather", 2)],
)
def test_the_daemon_understands_the_examples_of_its_inputs(topic, kind, count):
    farm, noon = sample_farm(), datetime(2020, 3, 1, 12, tzinfo=UTC).timestamp()
    payload = EXAMPLES[topic.split("/")[0]].encode()
    decoded = Decoder(farm, parse_config({}), {}).decode(f"windstream/{farm.name}/{topic}", payload, False, noon)
    assert (len(getattr(decoded, kind)), list(decoded.rejections)) == (count, [])
