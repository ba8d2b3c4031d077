"""Opening a source as a table, whatever its format."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path

from streams.errors import LineError, ReadError
from streams.files.delimited import delimited_table
from streams.files.documents import document_text
from streams.files.jsonlines import document_table, is_json, json_table
from streams.files.lobster import executions, is_lobster
from streams.files.options import ReadOptions
from streams.files.parquet import parquet_table
from streams.files.sources import Source, naming_source, open_source
from streams.files.table import Table
from streams.files.text import Text, open_text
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
    with ExitStack() as stack:
        if source.container == "text":
            text = open_text(source.open, options.encoding)
            if document := document_text(text):
                table = _with_encoding(document_table(document, options), text)
                stack.enter_context(_counting_rows())
            else:
                table = text_table(text, options, source.name, curves=curves)
        else:
            stack.enter_context(_counting_rows())
            table = stack.enter_context(
                workbook_table(source.open, options.sheet, options.table)
                if source.container == "xlsx"
                else parquet_table(source.open)
            )
        if options.table not in (None, "1") and table.format in ("jsonl", "parquet"):
            raise ReadError("the file holds one table; leave out --table")
        yield replace(table, file_name=source.name)


def text_table(text: Text, options: ReadOptions, name: str, *, curves: bool = False) -> Table:
    if is_json(text):
        return _with_encoding(json_table(text, options.column, every_field=curves), text)
    table = delimited_table(text, options.decimal, options.table)
    return _with_encoding(executions(table) if is_lobster(text, name) else table, text)


def _with_encoding(table: Table, text: Text) -> Table:
    notes = (*text.assumptions, *table.assumptions)
    return replace(table, encoding=text.encoding, assumptions=notes)


@contextmanager
def _counting_rows() -> Iterator[None]:
    try:
        yield
    except LineError as error:
        raise ReadError(f"row {error.line}: {error.problem}") from None
