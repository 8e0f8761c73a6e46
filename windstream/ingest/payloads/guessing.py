"""From a message that no source reads to a `[[sources]]` table that would."""

from contextlib import suppress

from windstream.farm import Farm
from windstream.ingest.checks import RejectedError
from windstream.ingest.payloads.decoded import MAX_BYTES
from windstream.ingest.payloads.documents import read_text
from windstream.ingest.payloads.gateways import FORMATS


def guess_source(farm: Farm, topic: str, payload: bytes) -> dict[str, str] | None:
    """The keys of a table to start from, or `None` if the message is of no form that we read."""
    levels = topic.split("/")
    if levels[0] == "spBv1.0" and len(levels) > 3:
        return {"topic": f"spBv1.0/{levels[1]}/#", "format": "sparkplug"}
    try:
        text = read_text(payload[:MAX_BYTES])
    except RejectedError:
        return None
    names = {name.casefold() for name in farm.index}
    place = max((place for place, level in enumerate(levels) if level.casefold() in names), default=None)
    if place is not None:
        levels[place] = "{turbine}"
    for name, read in FORMATS.items():
        with suppress(RejectedError):
            # ThingsBoard would take any object, so it must show its `ts` and `values`.
            if next(read(text), None) and (name != "thingsboard" or ('"ts"' in text and '"values"' in text)):
                return {"topic": "/".join(levels), "format": name}
    if text[0] in "{[":
        return {"topic": "/".join(levels)}
    if place != len(levels) - 1:
        levels[-1] = "{field}"
    return {"topic": "/".join(levels), "readings": "samples"}
