"""From MQTT messages to checked readings, samples, limits and weather, or to a named rejection."""

from windstream.ingest.payloads.decoded import REASONS, Decoded, Rejection
from windstream.ingest.payloads.decoder import Decoder

__all__ = ["REASONS", "Decoded", "Decoder", "Rejection"]
