"""InfluxDB's line protocol: `measurement,tag=a field=1.5,other=2i 1583063400000000000`."""

import re
from collections.abc import Iterator

from windstream.ingest.checks import RejectedError, quoted
from windstream.ingest.payloads.decoded import Fault
from windstream.ingest.payloads.records import Record

_WORD = r"(?:[^\\,= ]|\\.)++"
_VALUE = r'"(?:[^"\\]|\\.)*+"|[^", ]++'
_PAIR = re.compile(rf",?({_WORD})=({_VALUE})")
_TAG = re.compile(rf",({_WORD})=((?:[^\\, ]|\\.)++)")
_FIELD = rf"{_WORD}=(?:{_VALUE})"
_LINE = re.compile(
    rf"(?P<name>(?:[^\\, ]|\\.)++)(?P<tags>(?:{_TAG.pattern})*+) ++(?P<fields>{_FIELD}(?:,{_FIELD})*+)"
    r"(?: ++(?P<time>-?[0-9]{1,19}))?"
)
_ESCAPE = re.compile(r'\\([,= "\\])')
_INTEGER = re.compile(r"-?[0-9]+[iu]")


def line_records(text: str) -> Iterator[Record]:
    for line in map(str.strip, text.split("\n")):
        if not line or line.startswith("#"):
            continue
        if not (parts := _LINE.fullmatch(line)):
            raise RejectedError(Fault.MALFORMED, f"{quoted(line)} is neither JSON nor line protocol")
        tags = {_plain(key): _plain(value) for key, value in _TAG.findall(parts["tags"])}
        fields = {_plain(key): _value(value) for key, value in _PAIR.findall(parts["fields"])}
        yield Record.of(fields, {"name": _plain(parts["name"])} | tags, parts["time"] and int(parts["time"]))


def _plain(text: str) -> str:
    return _ESCAPE.sub(r"\1", text)


def _value(text: str) -> str:
    """Text, which is read as a number or a flag once its signal is known."""
    return _plain(text[1:-1]) if text.startswith('"') else text[:-1] if _INTEGER.fullmatch(text) else text
