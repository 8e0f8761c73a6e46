"""From a payload's bytes to text or JSON, within the limits."""

import codecs
from typing import Any

from pydantic_core import from_json

from windstream.ingest.checks import RejectedError, quoted
from windstream.ingest.payloads.decoded import MAX_DEPTH, Fault, check_count

Object = dict[str, Any]


def read_text(payload: bytes) -> str:
    """The text, without the byte-order mark and the closing NUL that some controllers add."""
    try:
        text = payload.removeprefix(codecs.BOM_UTF8).decode().strip(" \t\r\n\0")
    except UnicodeDecodeError:
        raise RejectedError(Fault.NOT_UTF8, "the payload is not UTF-8 text") from None
    if not text:
        raise RejectedError(Fault.EMPTY, "the payload is empty")
    return text


def read_json(text: str) -> Any:
    """A JSON document. `NaN` and `Infinity` are read too, as gateways do write them."""
    try:
        document = from_json(text)
    except ValueError as error:
        if "recursion" not in str(error):
            raise RejectedError(Fault.MALFORMED, f"{quoted(text)} is not JSON: {error}") from None
    else:
        if text.count("{") + text.count("[") <= MAX_DEPTH or not _is_too_deep(document):
            return document
    raise RejectedError(Fault.TOO_DEEP, f"the payload is nested more than {MAX_DEPTH} deep")


def _is_too_deep(document: Any) -> bool:
    level = [document]
    for _ in range(MAX_DEPTH + 1):
        containers = [part for part in level if isinstance(part, dict | list)]
        if not containers:
            return False
        level = [part for each in containers for part in (each.values() if isinstance(each, dict) else each)]
    return True


def objects_in(document: Any, example: str) -> list[Object]:
    """One object, or those of a list. `example` shows the sender what was expected."""
    if isinstance(document, dict):
        return [document]
    if isinstance(document, list) and document:
        check_count(len(document))
        if all(isinstance(part, dict) for part in document):
            return document
    raise RejectedError(Fault.MALFORMED, f"{quoted(document)} is not of the form {example}")
