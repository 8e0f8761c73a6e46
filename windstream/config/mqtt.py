"""`[mqtt]`: the broker."""

from windstream.config.section import Section


class MqttSettings(Section):
    url: str | None = None
    """The broker. Without it, an embedded one listens on 127.0.0.1:1883."""
