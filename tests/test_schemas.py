import json
import re
from datetime import UTC, datetime

import pytest
from jsonschema import Draft202012Validator

from tests.support.deploy import DOCS
from tests.support.sample import sample_farm
from windstream.config import parse_config
from windstream.ingest.payloads import Decoder

PAGE = (DOCS / "topics.md").read_text()
EXAMPLES = dict(re.findall(r"^## `(\w+).*?```json\n(.*?)```", PAGE, re.DOTALL | re.MULTILINE))
SCHEMAS = {path.stem: json.loads(path.read_text()) for path in sorted((DOCS / "schemas").glob("*.json"))}


@pytest.mark.parametrize("name", SCHEMAS)
def test_each_schema_takes_its_example_and_refuses_it_without_a_needed_field(name):
    Draft202012Validator.check_schema(SCHEMAS[name])
    validator, example = Draft202012Validator(SCHEMAS[name]), json.loads(EXAMPLES[name])
    validator.validate(example)
    del example[SCHEMAS[name]["required"][0]]
    assert not validator.is_valid(example)


def test_the_page_explains_every_field_of_a_forecast():
    schema = SCHEMAS["forecast"]
    assert [
        name for name in schema["properties"] | schema["$defs"]["lead"]["properties"] if f"`{name}`" not in PAGE
    ] == []


@pytest.mark.parametrize(
    ("topic", "kind", "count"),
    [("telemetry/R80711", "readings", 1), ("limit/farm", "limits", 1), ("weather", "weather", 2)],
)
def test_the_daemon_understands_the_examples_of_its_inputs(topic, kind, count):
    farm, noon = sample_farm(), datetime(2020, 3, 1, 12, tzinfo=UTC).timestamp()
    payload = EXAMPLES[topic.split("/")[0]].encode()
    decoded = Decoder(farm, parse_config({}), {}).decode(f"windstream/{farm.name}/{topic}", payload, False, noon)
    assert (len(getattr(decoded, kind)), list(decoded.rejections)) == (count, [])
