"""Excel workbooks. Each sheet is streamed once into a temporary CSV file, which is quick to read again."""

import csv
import io
import re
import warnings
from collections.abc import Iterable, Iterator
from datetime import datetime, timedelta
from itertools import islice
from typing import Any

from windstream.errors import InputError, WindstreamError
from windstream.ingest.files.sheets import Sheet
from windstream.ingest.files.text import TextFile
from windstream.ingest.files.unpacking import Scratch, Source

_MOST_ROWS = 2**20
"""As many as Excel allows."""


def workbook_sheets(source: Source) -> Iterator[Sheet]:
    copies = _copy_sheets(source)
    for title, copy in copies.items():
        name = source.name if len(copies) == 1 else f"{source.name}, sheet {title!r}"
        text = TextFile(Source(name, (), copy.path.stat().st_size, copy.open), "utf-8", ",", has_margin=True)
        titles = () if re.fullmatch(r"(Sheet|Tabelle|Feuil|Hoja|工作表) ?\d*", title) else (title,)
        named_after = (*titles, *source.named_after) if len(copies) > 1 else (*source.named_after, *titles)
        yield Sheet(name, named_after, "an Excel sheet", text.head(), text.blocks, source.size // len(copies))


def _copy_sheets(source: Source) -> dict[str, Scratch]:
    from openpyxl import load_workbook

    with source.open_packed() as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Of styles and extensions, which have no bearing on values.
        try:
            workbook: Any = load_workbook(file, read_only=True, data_only=True, keep_links=False)
            copies = {}
            for sheet in workbook.worksheets:
                sheet.reset_dimensions()  # Some programs state a wrong size, which would cut the rows short.
                copies[sheet.title] = _copy(sheet.iter_rows(values_only=True))
        except WindstreamError:
            raise
        except Exception as error:  # openpyxl passes on whatever its parsers raise.
            raise InputError(f"{source.name} cannot be read as a workbook ({error}): save it as xlsx or CSV") from None
    return copies


def _copy(rows: Iterable[Iterable[object]]) -> Scratch:
    scratch = Scratch()
    with scratch.appending() as binary, io.TextIOWrapper(binary, "utf-8", "replace", newline="") as file:
        csv.writer(file).writerows(map(_text, row) for row in islice(rows, _MOST_ROWS))
    return scratch


def _text(value: object) -> str:
    if isinstance(value, datetime):
        return (value + timedelta(milliseconds=5)).isoformat(timespec="milliseconds")[:-1]  # Excel's times drift.
    if isinstance(value, timedelta):
        return str(value / timedelta(days=1))
    return "" if value is None else " ".join(str(value).splitlines())
