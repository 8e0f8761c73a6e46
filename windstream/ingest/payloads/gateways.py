"""The payloads of Kepware, OPC UA PubSub, Telegraf and ThingsBoard. A new format is one function here."""

from collections.abc import Callable, Iterator
from typing import Any

from windstream.ingest.checks import RejectedError, quoted
from windstream.ingest.payloads.decoded import Fault
from windstream.ingest.payloads.documents import Object, objects_in, read_json
from windstream.ingest.payloads.lines import line_records
from windstream.ingest.payloads.records import Record, flat

_KEPWARE = '{"values": [{"id": NAME, "v": VALUE, "q": true, "t": TIME}]}'
_OPCUA = '{"Messages": [{"Payload": {NAME: {"Value": VALUE}}}]}'
_TELEGRAF = '{"name": NAME, "tags": {…}, "fields": {…}, "timestamp": TIME}'
_THINGSBOARD = '{"ts": TIME, "values": {…}}'
_OPCUA_LABELS = ("PublisherId", "WriterGroupName", "DataSetWriterId", "DataSetWriterName")


def kepware(text: str) -> Iterator[Record]:
    for message in objects_in(read_json(text), _KEPWARE):
        if message.get("values") == []:
            continue
        for tag in objects_in(message.get("values", message), _KEPWARE):
            name = _needed(tag, "id", str, _KEPWARE)
            is_bad = tag.get("q") in (False, "false", "False")
            yield Record.of({name: None if is_bad else tag.get("v")}, time=tag.get("t", message.get("timestamp")))


def opcua(text: str) -> Iterator[Record]:
    """With or without the network header. Metadata and keep-alive messages hold no values."""
    for network in objects_in(read_json(text), _OPCUA):
        if network.get("MessageType") in ("ua-metadata", "ua-status", "ua-connection") or network.get("Messages") == []:
            continue
        for message in objects_in(network.get("Messages", network), _OPCUA):
            if message.get("MessageType") == "ua-keepalive":
                continue
            labels = {key: part[key] for key in _OPCUA_LABELS for part in (network, message) if key in part}
            for name, field in _needed(message, "Payload", dict, _OPCUA).items():
                datum = field if isinstance(field, dict) else {"Value": field}
                value = datum.get("Value", datum.get("Body"))
                value = value.get("Body", value.get("Value")) if isinstance(value, dict) else value
                time = datum.get("SourceTimestamp") or datum.get("ServerTimestamp") or message.get("Timestamp")
                yield Record.of(
                    {name: None if _has_bad_status(datum) or _has_bad_status(message) else value}, labels, time
                )


def _has_bad_status(part: Object) -> bool:
    """The top bit of a status code means bad. A message's header carries only the code's upper half."""
    status = part.get("StatusCode", part.get("Status"))
    if isinstance(status, dict):
        status = status.get("Code", status.get("Symbol"))
    if isinstance(status, str):
        return status.lower().startswith(("bad", "0x8"))
    return isinstance(status, int) and bool(status & (0x8000 if 0 <= status <= 0xFFFF else 0x8000_0000))


def telegraf(text: str) -> Iterator[Record]:
    """Its JSON, alone or batched, or line protocol. A field called `value` goes by the name of its measurement."""
    for record in _telegraf_json(text) if text[0] in "{[" else line_records(text):
        yield record.with_value_named(str(record.context["name"]))


def _telegraf_json(text: str) -> Iterator[Record]:
    try:
        documents = [read_json(text)]
    except RejectedError:
        if "}\n{" not in text:
            raise
        documents = [read_json(line) for line in text.split("\n")]
    for batch in (batch for document in documents for batch in objects_in(document, _TELEGRAF)):
        for metric in objects_in(batch.get("metrics", batch), _TELEGRAF):
            labels = {"name": metric.get("name")} | flat(metric.get("tags", {}))
            yield Record.of(flat(_needed(metric, "fields", dict, _TELEGRAF)), labels, metric.get("timestamp"))


def thingsboard(text: str) -> Iterator[Record]:
    """A device's telemetry, with or without a time, or a gateway's: a list for each device."""
    for message in objects_in(read_json(text), _THINGSBOARD):
        if message and all(isinstance(entries, list) for entries in message.values()):
            for device, entries in message.items():
                for entry in objects_in(entries, _THINGSBOARD) if entries else ():
                    yield _thingsboard_record(entry, device=device)
        else:
            yield _thingsboard_record(message)


def _thingsboard_record(entry: Object, **labels: str) -> Record:
    return Record.of(flat(entry.get("values", entry)), labels, entry.get("ts"))


def _needed(part: Object, key: str, kind: type, example: str) -> Any:
    if not isinstance(part.get(key), kind):
        raise RejectedError(Fault.MALFORMED, f"{quoted(part)} is not of the form {example}")
    return part[key]


FORMATS: dict[str, Callable[[str], Iterator[Record]]] = {
    "kepware": kepware,
    "opcua": opcua,
    "telegraf": telegraf,
    "thingsboard": thingsboard,
}
