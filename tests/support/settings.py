"""Every key of the configuration, with its table."""

from typing import Literal, NamedTuple, get_args, get_origin

from pydantic.fields import FieldInfo

from windstream.config import Config
from windstream.config.section import Section


class Setting(NamedTuple):
    heading: str
    key: tuple[str, ...]
    field: FieldInfo


def settings(section=Config, prefix=(), heading=None):
    """A table's own keys come before those of the tables within it."""
    tables = {name: part for name, field in section.model_fields.items() for part in _sections_in(field.annotation)}
    for name, field in section.model_fields.items():
        if heading and field.annotation is not tables.get(name):
            yield Setting(heading, (*prefix, name), field)
    for name, table in tables.items():
        dotted, is_single = ".".join((*prefix, name)), section.model_fields[name].annotation is table
        yield from settings(table, (*prefix, name), f"[{dotted}]" if is_single else f"[[{dotted}]]")


def choices_of(annotation):
    """The words that a setting takes. Those that are only the keys of a table are another setting's."""
    if get_origin(annotation) is Literal:
        return get_args(annotation)
    parts = () if get_origin(annotation) is dict else get_args(annotation)
    return tuple(choice for part in parts for choice in choices_of(part))


def _sections_in(annotation):
    if isinstance(annotation, type) and issubclass(annotation, Section):
        yield annotation
    for part in get_args(annotation):
        yield from _sections_in(part)
