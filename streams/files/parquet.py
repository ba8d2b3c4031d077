"""Parquet files."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from streams.errors import ReadError
from streams.files.limits import check_width
from streams.files.sources import Opener
from streams.files.table import Batch, Dropped, Table, rows_in_batch


@contextmanager
def parquet_table(opener: Opener) -> Iterator[Table]:
    try:
        import pyarrow
        import pyarrow.parquet
    except ImportError:
        raise ReadError("reading Parquet needs pyarrow: pip install pyarrow") from None
    try:
        with opener() as stream:
            yield _table(pyarrow.parquet.ParquetFile(stream, pre_buffer=False))
    except pyarrow.ArrowException as error:
        raise ReadError(f"the Parquet file is damaged ({error}); write it again") from None


def _table(file: Any) -> Table:
    names = file.schema_arrow.names
    check_width(len(names))

    def batches(_: Dropped) -> Iterator[Batch]:
        first = 1
        for block in file.iter_batches(rows_in_batch(len(names)), use_threads=False):
            yield Batch(range(first, first + len(block)), list(map(_cells, block.columns)))
            first += len(block)

    labels = [() if name.startswith("__index_level_") else (name,) for name in names]
    return Table("parquet", labels, batches)


def _cells(column: Any) -> list[str]:
    """Arrow writes the shortest text that gives the same double, so nothing is lost."""
    import pyarrow

    if pyarrow.types.is_floating(column.type):
        column = column.cast("float64")
    try:
        cells: list[str] = column.cast("string").fill_null("").to_pylist()
    except (pyarrow.ArrowNotImplementedError, pyarrow.ArrowInvalid):  # lists, structs, raw bytes
        return [""] * len(column)
    return cells
