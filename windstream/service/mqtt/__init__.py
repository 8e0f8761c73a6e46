"""Everything that talks to a broker, and the broker that is embedded."""

from windstream.service.mqtt.connection import Message
from windstream.service.mqtt.embedded import Broker, broker_for, embedded_broker
from windstream.service.mqtt.link import Link, LinkState
from windstream.service.mqtt.replaying import replay

__all__ = ["Broker", "Link", "LinkState", "Message", "broker_for", "embedded_broker", "replay"]
