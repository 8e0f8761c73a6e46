"""From paths to the tables in them, whatever the format."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TypeVar

from windstream.ingest.files.columnar import parquet_sheet
from windstream.ingest.files.options import NoTableError
from windstream.ingest.files.sheets import Recognise, Sheet
from windstream.ingest.files.text import text_sheet
from windstream.ingest.files.unpacking import ZIP, Source, sources_at
from windstream.ingest.files.workbooks import workbook_sheets

Table = TypeVar("Table")

_NOT_READ = {
    b"\xd0\xcf\x11\xe0": "is an old or a locked Excel workbook: save it as xlsx or CSV, with no password",
    b"7z\xbc\xaf": "is a 7-Zip archive: unpack it first",
    b"Rar!": "is a RAR archive: unpack it first",
    b"\x28\xb5\x2f\xfd": "is packed with Zstandard: unpack it first",
    b"%PDF": "is a PDF document: export the table as CSV or xlsx",
}


def open_tables(
    paths: Iterable[Path | Source], recognise: Recognise, encoding: str | None, understand: Callable[[Sheet], Table]
) -> tuple[list[Table], list[str]]:
    """What `understand` makes of each sheet, and why others were passed over. Each path must hold a table."""
    tables: list[Table] = []
    passed_over: list[str] = []
    for path in paths:
        before, faults = len(tables), list[str]()
        for source in sources_at(path):
            try:
                sheets = _sheets_in(source, recognise, encoding)
            except NoTableError as error:
                faults.append(str(error))
                continue
            for sheet in sheets:
                try:
                    tables.append(understand(sheet))
                except NoTableError as error:
                    faults.append(str(error))
        if len(tables) == before:
            raise NoTableError("\n".join(faults[:5]) or f"{path.name} holds no files: check the path")
        passed_over += faults
    return tables, passed_over


def _sheets_in(source: Source, recognise: Recognise, encoding: str | None) -> list[Sheet]:
    start = source.start(262)
    if start.startswith(ZIP):
        return list(workbook_sheets(source))
    if start.startswith(b"PAR1"):
        return [parquet_sheet(source.seekable())]
    if start[257:] == b"ustar":
        raise NoTableError(f"{source.name} is a tar archive: unpack it first")
    for magic, fault in _NOT_READ.items():
        if start.startswith(magic):
            raise NoTableError(f"{source.name} {fault}")
    return [text_sheet(source, recognise, encoding)]
