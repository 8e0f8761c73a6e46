"""Parquet files and data frames, whose columns keep their types."""

from collections.abc import Callable, Collection, Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

from windstream.errors import InputError
from windstream.ingest.files.cells import as_text
from windstream.ingest.files.sheets import HEAD_ROWS, Block, ReadBlocks, Row, Sheet
from windstream.ingest.files.unpacking import Source

if TYPE_CHECKING:
    import pandas as pd

_BLOCK_CELLS = 2**18
_LEAST_BYTES_A_ROW = 16

_ReadBatches = Callable[[Sequence[int], int], Iterator[pa.RecordBatch]]
"""Batches of some columns, of at most so many rows."""


def parquet_sheet(source: Source) -> Sheet:
    from pyarrow import parquet

    def read(columns: Sequence[int], rows: int) -> Iterator[pa.RecordBatch]:
        with source.open_packed() as file:
            try:
                table = parquet.ParquetFile(file, buffer_size=2**16, pre_buffer=False)
                wanted = [names[column] for column in columns]
                for batch in table.iter_batches(rows, columns=wanted, use_threads=False):
                    batch.validate(full=True)
                    places = [names[:column].count(names[column]) for column in columns]
                    yield batch.select(
                        [batch.schema.get_all_field_indices(n)[p] for n, p in zip(wanted, places, strict=True)]
                    )
            except (pa.ArrowException, OSError, ValueError, IndexError) as error:
                raise _damaged(source, error) from None

    with source.open_packed() as file:
        try:
            metadata = parquet.read_metadata(file)
            names = metadata.schema.to_arrow_schema().names
            stated = sum(metadata.row_group(group).total_byte_size for group in range(metadata.num_row_groups))
        except (pa.ArrowException, OSError, ValueError) as error:
            raise _damaged(source, error) from None
    source.check_size(max(stated, metadata.num_rows * _LEAST_BYTES_A_ROW), source.size)
    head, blocks = _head(names, read), _blocks(read, metadata.num_rows)
    return Sheet(source.name, source.named_after, "Parquet", head, blocks, source.size)


def frame_sheet(frame: "pd.DataFrame") -> Sheet:
    """A data frame as a sheet. An index counts as a column, unless it only numbers the rows."""
    if any(frame.index.names) or frame.index.dtype.kind not in "iu":
        frame = frame.reset_index(allow_duplicates=True)
    names = [" ".join(map(str, name)) if isinstance(name, tuple) else str(name) for name in frame.columns]
    table = pa.Table.from_arrays([_array(frame.iloc[:, column]) for column in range(len(names))], names)

    def read(columns: Sequence[int], rows: int) -> Iterator[pa.RecordBatch]:
        yield from table.select(columns).to_batches(rows)

    return Sheet("the data frame", (), "typed columns", _head(names, read), _blocks(read, len(table)))


def _array(column: "pd.Series") -> pa.Array:
    try:
        return pa.array(column, from_pandas=True)
    except (pa.ArrowException, OverflowError):
        return pa.array(column.astype("string"), from_pandas=True)


def _head(names: Sequence[str], read: _ReadBatches) -> list[Row]:
    batch = next(read(range(len(names)), HEAD_ROWS), None)
    columns = [as_text(column).to_pylist() for column in batch.columns] if batch else []
    return [Row(line, cells) for line, cells in enumerate([names, *zip(*columns, strict=True)])]


def _blocks(read: _ReadBatches, total_rows: int) -> ReadBlocks:
    def blocks(columns: Collection[int], after_line: int, width: int) -> Iterator[Block]:
        done = 0
        for batch in read(sorted(columns), max(_BLOCK_CELLS // max(len(columns), 4), 16)):
            lines = np.arange(done + 1, done + len(batch) + 1)
            done += len(batch)
            units_rows = int((lines <= after_line).sum())
            cells = dict(zip(sorted(columns), batch.slice(units_rows).columns, strict=True))
            yield Block(lines[units_rows:], cells, np.zeros(len(lines) - units_rows, bool), done / max(total_rows, 1))

    return blocks


def _damaged(source: Source, error: Exception) -> InputError:
    return InputError(f"{source.name} cannot be read as Parquet ({error}): copy or export it again")
