"""Opening a source as a table, whatever its format."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from streams.errors import LineError, ReadError
from streams.files.delimited import delimited_table
from streams.files.jsonlines import is_json, json_table
from streams.files.options import ReadOptions
from streams.files.parquet import parquet_table
from streams.files.sources import Source, naming_source, open_source
from streams.files.table import Table
from streams.files.text import open_text
from streams.files.workbook import workbook_table


@contextmanager
def table_at(source: str | Path, options: ReadOptions) -> Iterator[Table]:
    with (
        naming_source(source),
        open_source(source, options.sheet) as opened,
        open_table(opened, options) as table,
    ):
        yield table


@contextmanager
def open_table(source: Source, options: ReadOptions, *, curves: bool = False) -> Iterator[Table]:
    if source.container == "text":
        yield text_table(source, options, curves=curves)
        return
    try:
        with (
            workbook_table(source.open, options.sheet)
            if source.container == "xlsx"
            else parquet_table(source.open)
        ) as table:
            yield table
    except LineError as error:
        raise ReadError(f"row {error.line}: {error.problem}") from None


def text_table(source: Source, options: ReadOptions, *, curves: bool = False) -> Table:
    text = open_text(source.open, options.encoding)
    if is_json(text):
        table = json_table(text, options.column, every_field=curves)
    else:
        table = delimited_table(text, options.decimal)
    return replace(table, encoding=text.encoding, assumptions=text.assumptions)
