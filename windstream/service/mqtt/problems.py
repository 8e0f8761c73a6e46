"""What went wrong with a broker, each kind in words of its own that name the remedy and no secret."""

import socket
import ssl
from collections.abc import Mapping

from paho.mqtt.client import WebsocketConnectionError
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from windstream.config.mqtt import MqttSettings
from windstream.errors import WindstreamError

_BAD_LOGIN = (0x86, 0x87)
_BAD_CLIENT_ID = 0x85
_BAD_VERSION = 0x84
_NOT_AUTHORIZED = 0x87
_UNSPECIFIED = 0x80
TOO_LARGE = 0x95
NO_RETAIN = 0x9A
NO_SUCH_QOS = 0x9B
_SAME_ID = "another client uses the same id: give one of them another (mqtt.client_id)"
_DISCONNECT_REMEDIES = {
    _NOT_AUTHORIZED: "Let this user read and write the farm's topics in the broker's ACL",
    0x8E: f"It seems that {_SAME_ID}",
    TOO_LARGE: "Raise the broker's largest packet size, or shorten forecast.horizon_minutes",
    NO_RETAIN: "Set mqtt.retain = false",
}


class BrokerError(WindstreamError):
    """The broker cannot be reached, or will not serve us."""


class NotUnderstoodError(BrokerError):
    """The broker did not take our greeting. It may speak another version of MQTT."""


class UnreachableError(BrokerError):
    """No MQTT was spoken."""


class RefusedError(BrokerError):
    """The broker answered our greeting with a no."""

    def __init__(self, words: str, code: int = _UNSPECIFIED) -> None:
        super().__init__(words)
        self.code = code


class SharedSessionError(BrokerError):
    """The broker keeps one session for this login, whatever the client id."""


class SecondDaemonError(WindstreamError):
    """Another daemon serves this farm."""


def unreachable(settings: MqttSettings, error: Exception) -> BrokerError:
    """For a failure before any MQTT was spoken."""
    address = settings.address
    match error:
        case ssl.SSLCertVerificationError():
            return UnreachableError(
                f"The certificate of {address} is not trusted: {error.verify_message.rstrip('.')}. "
                "Set mqtt.ca_file to the authority that signed it, and use the certificate's host name in mqtt.url"
            )
        case ssl.SSLError() if "CERTIFICATE" in str(error.reason) or "UNKNOWN_CA" in str(error.reason):
            return UnreachableError(
                f"{address} refused this client's certificate: {_client_certificate_remedy(settings)}"
            )
        case ssl.SSLError() if "APPLICATION_PROTOCOL" in str(error).upper().replace(" ", "_"):
            return UnreachableError(f"{address} refused the ALPN protocol: set mqtt.alpn to the one that it documents")
        case ssl.SSLError() | ConnectionResetError() if address.tls:
            return UnreachableError(f"The TLS handshake with {address} failed: check that this port speaks TLS")
        case WebsocketConnectionError():
            return UnreachableError(f"{address} refused the WebSocket: check the scheme, port and path in mqtt.url")
        case socket.gaierror():
            return UnreachableError(f"The broker's host {address.host} is unknown: check mqtt.url")
        case ConnectionRefusedError() if settings.url is None:
            return UnreachableError(f"No broker listens at {address}: start `windstream run`, which embeds one there")
        case _:
            cause = getattr(error, "strerror", None) or "no answer"
            return UnreachableError(f"The broker at {address} cannot be reached ({cause}): start it, or check mqtt.url")


def unanswered(settings: MqttSettings, retains: bool) -> BrokerError:
    """For a greeting that got no answer. In TLS 1.3 that is how a refused client certificate shows."""
    address = settings.address
    if address.tls:
        remedy = f"if it asks for a client certificate, {_client_certificate_remedy(settings)}"
        remedy += "; if it tells protocols apart by ALPN, set mqtt.alpn" * (address.port == 443 and not settings.alpn)
    else:
        remedy = "if this port speaks TLS or WebSockets, begin mqtt.url with mqtts:// or ws://"
    remedy += "; if it is an older broker, remove mqtt.protocol" * (settings.protocol == "5")
    remedy += "; if it does not retain messages, set mqtt.retain = false" * retains
    remedy += _ask_with_mqtt_5(settings)
    return NotUnderstoodError(f"{address} took the connection but gave no MQTT answer: {remedy}")


def refused(settings: MqttSettings, reason: ReasonCode, told: Properties | None) -> BrokerError:
    """For an answer that said no."""
    if reason.value == _BAD_VERSION:
        return NotUnderstoodError(f"{settings.address} does not speak this version of MQTT: remove mqtt.protocol")
    words, client_id = _own_words(reason, told), "set mqtt.client_id to one that it allows"
    if reason.value in _BAD_LOGIN and settings.username:
        refusal = f"refused the user name or password ({words}): check mqtt.username, and mqtt.password_file or "
        refusal += "WINDSTREAM_MQTT_PASSWORD"
    elif reason.value in _BAD_LOGIN:
        refusal = f"wants a login ({words}): set mqtt.username and a password"
    elif reason.value == _BAD_CLIENT_ID:
        refusal = f"refused the client id ({words}): {client_id}{_ask_with_mqtt_5(settings)}"
    else:
        refusal = f"refused the connection ({words}): see the broker's log"
    refusal += f". If it has rules for client ids, {client_id}" * (reason.value == _NOT_AUTHORIZED)
    return RefusedError(f"{settings.address} {refusal}", reason.value)


def lost(settings: MqttSettings) -> str:
    return (
        f"The connection to {settings.address} was lost, with no reason given. If that keeps happening, the broker's "
        f"log has the cause. It may be that {_SAME_ID}"
    )


def disconnected(settings: MqttSettings, reason: ReasonCode, told: Properties | None) -> str:
    remedy = _DISCONNECT_REMEDIES.get(reason.value, "If that keeps happening, see the broker's log")
    return f"{settings.address} has ended the connection ({_own_words(reason, told)}). {remedy}"


def cut_off(topic: str) -> str:
    return (
        f"The broker keeps ending the connection on a message on {topic}, which is therefore withheld for a "
        "while. Let this user write the topic or, if the broker limits a message's size, raise that or shorten "
        "forecast.horizon_minutes"
    )


def total_refused(words: str) -> str:
    return f"The farm's measured total does not go out, which matters only if another daemon takes it. {words}"


def session_lost(settings: MqttSettings) -> str:
    return (
        f"{settings.address} has lost the daemon's session (it says: no session present), so the readings that were "
        "published while the daemon was away are lost. Fill the gap with `windstream import`, and have the broker "
        "keep sessions on disk and for long enough (Mosquitto: persistence true)"
    )


def session_shortened(seconds: int) -> str:
    kept = f"for {seconds / 3600:g} h" if seconds >= 3600 else f"for {seconds} s"
    return (
        f"The broker keeps the daemon's session only {kept} (its session expiry interval): after a longer absence, "
        "the readings of that time are lost"
    )


def only_qos_0() -> str:
    return (
        "The broker grants only QoS 0, so readings are lost whenever the daemon is away or stops before it has stored "
        "them: allow QoS 1 at the broker"
    )


def no_retain() -> str:
    return (
        "The broker does not retain messages (it says: retain not available), so a consumer that connects gets no "
        "forecast before the next tick. Allow it at the broker, or accept that with mqtt.retain = false"
    )


def too_large(topic: str, packet_bytes: int | None = None) -> str:
    limit = f"at most {packet_bytes:,} bytes (its maximum packet size)" if packet_bytes else "none of that size"
    remedy = "raise its limit, or shorten forecast.horizon_minutes"
    return f"A message on {topic} is not published, as the broker takes {limit}: {remedy}"


def shared_session(settings: MqttSettings) -> SharedSessionError:
    return SharedSessionError(
        f"{settings.address} names a session after the login, so any other client with the daemon's login would take "
        "the daemon's place: use a configuration with another mqtt.username or certificate for this command"
    )


def one_client_id(settings: MqttSettings, client_id: str) -> str:
    return (
        f"{settings.address} allows this login only the client id {client_id}, which is all that the daemon needs. "
        f"To try them, allow any that begins with {client_id}-"
    )


def second_daemon(settings: MqttSettings, farm_name: str) -> SecondDaemonError:
    login = ", and its own login if the broker names sessions after that"
    return SecondDaemonError(
        f"Another daemon is already running for the farm {farm_name} on {settings.address}, and two would split its "
        "readings, so this one stands back. Stop the other first or, if this is another farm, give it its own "
        "farm.name" + (login if settings.username or settings.cert_file else "")
    )


def subscription_refused(refusals: Mapping[str, ReasonCode]) -> str:
    reasons = ", ".join(dict.fromkeys(map(str, refusals.values())))
    return (
        f"The broker refused the subscription to {', '.join(refusals)} ({reasons}): let this user read the topic in "
        "its ACL" + ", or give the source a narrower topic" * ("#" in refusals)
    )


def publication_refused(topic: str, reason: ReasonCode, told: Properties | None = None) -> str:
    remedy = "let this user write the topic in its ACL" if reason.value == _NOT_AUTHORIZED else "see its limits and log"
    return f"The broker refused a message on {topic} ({_own_words(reason, told)}): {remedy}"


def _own_words(reason: ReasonCode, told: Properties | None) -> str:
    further = [getattr(told, name)[:200] for name in ("ReasonString", "ServerReference") if hasattr(told, name)]
    return ": ".join([str(reason), *map(repr, further)])


def _ask_with_mqtt_5(settings: MqttSettings) -> str:
    """In MQTT 3.1.1 a limit on the QoS or the keep-alive shows only as a refusal of something else."""
    return "; if it limits the QoS or the keep-alive, remove mqtt.protocol" * (settings.protocol == "3.1.1")


def _client_certificate_remedy(settings: MqttSettings) -> str:
    if settings.cert_file:
        return "check that mqtt.cert_file is current, and signed by an authority that the broker trusts"
    return "set mqtt.cert_file and mqtt.key_file"
