"""Sparkplug B: a birth names the metrics, data carries their changes, and a death ends them."""

import json
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field

from windstream.ingest.checks import RejectedError, quoted
from windstream.ingest.payloads.decoded import MAX_NAME_LENGTH, Arrival, Decoded, Fault
from windstream.ingest.payloads.protobuf import Metric, read_payload, rebirth_request, signed
from windstream.ingest.payloads.records import Record

MEMORY_PREFIX = "sparkplug:"
MAX_DEVICES = 10_000
MAX_METRICS = 300_000
REBIRTH_SECONDS = 60

_KINDS = ("NBIRTH", "DBIRTH", "NDATA", "DDATA", "NDEATH", "DDEATH")


@dataclass
class Device:
    """What is known of a node or a device. It is stored, as a birth is not sent again when we restart."""

    datatypes: dict[str, int | None] = field(default_factory=dict)
    aliases: dict[str, str] = field(default_factory=dict)
    session: object = None
    """A node's `bdSeq`, which tells the death of this session from that of an earlier one."""

    def __len__(self) -> int:
        return len(self.datatypes) + len(self.aliases)


class Sparkplug:
    """Devices go by `group/node/device`, and a node by `group/node/`."""

    def __init__(self, memory: Mapping[str, str], *, rebirth: bool, data_clock: bool) -> None:
        self._rebirth, self._data_clock = rebirth, data_clock
        self._devices: dict[str, Device] = {}
        self._latest: dict[str, float] = {}
        self._asked: dict[str, float] = {}
        for key, text in memory.items():
            with suppress(ValueError, TypeError):
                if key.startswith(MEMORY_PREFIX):
                    self._devices[key.removeprefix(MEMORY_PREFIX)] = Device(**json.loads(text))
        self._metrics = sum(map(len, self._devices.values()))

    def records(self, arrival: Arrival, decoded: Decoded) -> list[Record]:
        levels = arrival.topic.split("/")
        if len(levels) not in (4, 5) or levels[2] not in _KINDS:
            decoded.ignored = "it is a Sparkplug command or state"
            return []
        if len(arrival.topic) > MAX_NAME_LENGTH:
            raise RejectedError(Fault.TOO_LARGE, f"the topic is over {MAX_NAME_LENGTH} characters long")
        _, group, kind, node, *device = levels
        node_key, key = f"{group}/{node}/", f"{group}/{node}/{''.join(device)}"
        time_ms, metrics = read_payload(arrival.payload)
        time = time_ms / 1000 if time_ms else None
        if kind.endswith("DEATH"):
            return self._deaths(key, time, metrics, arrival, decoded)
        is_birth = kind.endswith("BIRTH")
        known = Device(session=_session_of(metrics)) if is_birth else self._devices.get(key, Device())
        named = list(_named(metrics, known.aliases))
        if len(named) < len(metrics) or not (is_birth or key in self._devices):
            self._ask_for_births(node_key, arrival, decoded)
        if not is_birth and any(not metric.name and str(metric.alias) not in known.aliases for metric in metrics):
            remedy = "it is asked for" if self._rebirth else "restart the node, or set rebirth = true in the source"
            decoded.reject(RejectedError(Fault.NO_BIRTH, f"the birth of {quoted(key)} was missed: {remedy}"))
        if is_birth or any(name not in known.datatypes for name, _ in named):
            known = self._learn(key, known, named, decoded)
        if time and time < arrival.received + 60 and key in self._devices:
            self._latest[node_key] = max(time, self._latest.get(node_key, time))
        # A birth's metrics may carry the time of their last change, long ago. They hold as of the birth.
        return [
            Record.of(
                {name: signed(metric.value, metric.datatype or known.datatypes[name])},
                _labels(key),
                metric.time_ms / 1000 if metric.time_ms and not (is_birth and time) else time,
            )
            for name, metric in named
        ]

    def _learn(self, key: str, known: Device, named: list[tuple[str, Metric]], decoded: Decoded) -> Device:
        datatypes = {name: metric.datatype for name, metric in named} | known.datatypes
        aliases = known.aliases | {str(metric.alias): name for name, metric in named if metric.alias is not None}
        device = Device(datatypes, aliases, known.session)
        metrics = self._metrics + len(device) - len(self._devices.get(key, ()))
        if metrics > MAX_METRICS or len(self._devices) + (key not in self._devices) > MAX_DEVICES:
            raise RejectedError(Fault.TOO_LARGE, "there are too many Sparkplug metrics: narrow the source's topic")
        self._devices[key], self._metrics = device, metrics
        decoded.memory.append((MEMORY_PREFIX + key, json.dumps(vars(device))))
        return device

    def _deaths(
        self, key: str, time: float | None, metrics: list[Metric], arrival: Arrival, decoded: Decoded
    ) -> list[Record]:
        """Every metric becomes missing: of a device, or of a node and all its devices."""
        node_key = key[: key.rindex("/") + 1]
        sessions = {_session_of(metrics), self._devices.get(key, Device()).session} - {None}
        if arrival.retained or len(sessions) > 1:
            decoded.ignored = "it is the death of an earlier session"
            return []
        latest = self._latest.get(node_key)
        if key == node_key or time is None:
            # A node's death is its will, so any time in it is that of its connection.
            time = latest if self._data_clock and latest else arrival.received
        time = max(time, (latest or 0) + 0.001)
        dead = [other for other in self._devices if other == key or (key == node_key and other.startswith(key))]
        return [Record.of(dict.fromkeys(self._devices[other].datatypes), _labels(other), time) for other in dead]

    def _ask_for_births(self, node_key: str, arrival: Arrival, decoded: Decoded) -> None:
        self._asked = {key: time for key, time in self._asked.items() if abs(arrival.received - time) < REBIRTH_SECONDS}
        if self._rebirth and node_key not in self._asked and len(self._asked) < MAX_DEVICES:
            self._asked[node_key] = arrival.received
            group, node, _ = node_key.split("/")
            decoded.requests.append((f"spBv1.0/{group}/NCMD/{node}", rebirth_request(int(arrival.received * 1000))))


def _named(metrics: list[Metric], aliases: Mapping[str, str], prefix: str = "") -> Iterator[tuple[str, Metric]]:
    """Each metric whose name is known, and after a template its members, as `template/member`."""
    for metric in metrics:
        if name := prefix + metric.name if metric.name else aliases.get(str(metric.alias)):
            yield name[:MAX_NAME_LENGTH], metric
            members = [member._replace(time_ms=member.time_ms or metric.time_ms) for member in metric.members]
            yield from _named(members, aliases, f"{name}/")


def _session_of(metrics: list[Metric]) -> object:
    return next((metric.value for metric in metrics if metric.name == "bdSeq"), None)


def _labels(key: str) -> dict[str, object]:
    return dict(zip(("group", "node", "device"), key.split("/"), strict=True))
