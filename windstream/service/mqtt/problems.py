"""What went wrong with a broker, each kind in words of its own that name the remedy and no secret."""

import socket
import ssl

from paho.mqtt.client import WebsocketConnectionError
from paho.mqtt.reasoncodes import ReasonCode

from windstream.config.mqtt import MqttSettings
from windstream.errors import WindstreamError

_BAD_LOGIN = (0x86, 0x87)
_BAD_CLIENT_ID = 0x85
_BAD_VERSION = 0x84


class BrokerError(WindstreamError):
    """The broker cannot be reached, or will not serve us."""


class NotUnderstoodError(BrokerError):
    """The broker did not take our greeting. It may speak another version of MQTT."""


def unreachable(settings: MqttSettings, error: Exception) -> BrokerError:
    """For a failure before any MQTT was spoken."""
    address = settings.address
    match error:
        case ssl.SSLCertVerificationError():
            return BrokerError(
                f"The certificate of {address} is not trusted: {error.verify_message.rstrip('.')}. "
                "Set mqtt.ca_file to the authority that signed it, and use the certificate's host name in mqtt.url"
            )
        case ssl.SSLError() if "CERTIFICATE" in str(error.reason) or "UNKNOWN_CA" in str(error.reason):
            return BrokerError(f"{address} refused this client's certificate: {_client_certificate_remedy(settings)}")
        case ssl.SSLError() | ConnectionResetError() if address.tls:
            return BrokerError(f"The TLS handshake with {address} failed: check that this port speaks TLS")
        case WebsocketConnectionError():
            return BrokerError(f"{address} refused the WebSocket: check the scheme, port and path in mqtt.url")
        case socket.gaierror():
            return BrokerError(f"The broker's host {address.host} is unknown: check mqtt.url")
        case ConnectionRefusedError() if settings.url is None:
            return BrokerError(f"No broker listens at {address}: start `windstream run`, which embeds one there")
        case _:
            cause = getattr(error, "strerror", None) or "no answer"
            return BrokerError(f"The broker at {address} cannot be reached ({cause}): start it, or check mqtt.url")


def unanswered(settings: MqttSettings, error: OSError | None) -> BrokerError:
    """For a greeting that got no answer. In TLS 1.3 that is how a refused client certificate shows."""
    address = settings.address
    if isinstance(error, ssl.SSLError) and not isinstance(error, ssl.SSLEOFError):
        return unreachable(settings, error)
    if address.tls:
        remedy = f"if it asks for a client certificate, {_client_certificate_remedy(settings)}"
    else:
        remedy = "if this port speaks TLS or WebSockets, begin mqtt.url with mqtts:// or ws://"
    if settings.protocol == "5":
        remedy += "; if it is an older broker, remove mqtt.protocol"
    return NotUnderstoodError(f"{address} took the connection but gave no MQTT answer: {remedy}")


def refused(settings: MqttSettings, reason: ReasonCode) -> BrokerError:
    """For an answer that said no."""
    address = settings.address
    if reason.value in _BAD_LOGIN and settings.username:
        return BrokerError(
            f"{address} refused the user name or password ({reason}): "
            "check mqtt.username, and mqtt.password_file or WINDSTREAM_MQTT_PASSWORD"
        )
    if reason.value in _BAD_LOGIN:
        return BrokerError(f"{address} wants a login ({reason}): set mqtt.username and a password")
    if reason.value == _BAD_VERSION:
        return NotUnderstoodError(f"{address} does not speak this version of MQTT: change mqtt.protocol")
    if reason.value == _BAD_CLIENT_ID:
        return BrokerError(f"{address} refused the client id: set mqtt.client_id to one that it allows")
    return BrokerError(f"{address} refused the connection ({reason}): see the broker's log")


def subscription_refused(topics: list[str]) -> str:
    return f"The broker refused the subscription to {', '.join(topics)}: let this user read the topic in its ACL"


def publication_refused(topic: str, reason: ReasonCode) -> str:
    return f"The broker refused a message on {topic} ({reason}): let this user write the topic in its ACL"


def _client_certificate_remedy(settings: MqttSettings) -> str:
    if settings.cert_file:
        return "check that mqtt.cert_file is current, and signed by an authority that the broker trusts"
    return "set mqtt.cert_file and mqtt.key_file"
