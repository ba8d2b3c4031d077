"""Rows of a table that is still being written, by the rules that its first rows settle."""

import io
from collections import Counter
from contextlib import suppress
from dataclasses import replace

import numpy as np

from streams.errors import LineError, ReadError, UndecidedError, quoted
from streams.feeds.finished import as_trades
from streams.feeds.report import Report
from streams.feeds.source import Trade, times_of
from streams.feeds.symbol_watch import SymbolWatch
from streams.files import names
from streams.files.columns import table_columns
from streams.files.dates import DAY, HOUR
from streams.files.decimal_mark import settle_decimal
from streams.files.delimited import header_cells
from streams.files.formats import text_table
from streams.files.jsonlines import json_fields
from streams.files.long_curves import maturity_column
from streams.files.missing_codes import NINES, code_note
from streams.files.numbers import is_number
from streams.files.observations import Observations, by_symbol, parse_observations
from streams.files.options import ReadOptions
from streams.files.plan import make_plan
from streams.files.reader import layout_of
from streams.files.stamps import NO_OFFSET
from streams.files.symbols import holds_labels, named_symbol_columns
from streams.files.table import UNREADABLE, Batch, Dropped, Table
from streams.files.text import open_text
from streams.files.timeline import instants

_ROWS_FOR_A_CONVENTION = 10
_ROWS_WITHOUT_NAMES = 3


def head_table(lines: list[str], options: ReadOptions, curves: bool, *, is_growing: bool) -> Table:
    text = "\n".join([*lines, ""]).encode(errors="replace")
    table = text_table(open_text(lambda: io.BytesIO(text), "utf-8"), options, "", curves=curves)
    return replace(table, encoding=None, is_growing=is_growing)


class Rows:
    def __init__(self, table: Table, head: list[str], options: ReadOptions, curves: bool) -> None:
        self._columns = table_columns(table)
        if curves and maturity_column(self._columns):
            raise ReadError("a stream needs a whole curve in each row; give this as a file")
        headers = {column.name.casefold().replace("_", "") for column in self._columns}
        is_chain = bool(headers & {"strike", "strikeprice"}) and "option" not in headers
        if is_chain and not (options.column or options.symbol):
            raise ReadError(
                "an option chain cannot be taken row by row; give it as a file, or pipe all of it "
                "in with --options N"
            )
        if named_symbol_columns(self._columns):  # the symbol may be yet to come
            options = replace(options, symbol=None)
        self._table = table
        self._options = options
        self._plan = make_plan(table, options, curves=curves, every_symbol=True)
        self._knows_decimal = options.decimal is not None or self._shows_mark(list(table.scan()))
        self.header = head[: table.header_lines]
        self._witnesses = head if curves and table.format == "jsonl" else []
        """Messages that between them have every maturity so far."""
        self._fields = set(json_fields(self._witnesses))
        self._watch = SymbolWatch(self._columns, self._plan)
        self._codes_told: set[float] = set()
        self._first = self._observations(head[table.header_lines :], Report())
        if not len(self._first):
            self._parse(head[table.header_lines :], Counter())  # raises the cause, if there is one
            raise UndecidedError(len(head), "no row has a time and a value; check --column")
        self._has_offsets = bool(self._first["offset"][0] != NO_OFFSET)
        self._are_dates = (
            self._has_offsets and not options.timezone and not (self._first["time"] % DAY).any()
        )
        is_utc = self._has_offsets and not self._are_dates
        zone = options.timezone or ("UTC" if is_utc else None) if self._plan.stamps else None
        self._plan.codes.found.clear()
        self.layout = layout_of(table, self._plan, options, zone)
        self._notes_told = len(self._plan.stamps.notes) if self._plan.stamps else 0
        self.times = times_of(self.layout)
        self._last_instants: dict[int, tuple[int, int]] = {}

    @property
    def is_newest_first(self) -> bool:
        rows, is_within = by_symbol(self._first)
        steps = np.sign(np.diff(rows["time"]))[is_within]
        return bool(steps.sum() < -1 or (len(steps) and (steps < 0).all()))

    @property
    def doubt(self) -> str | None:
        """Why a few more rows should be seen before these rules are trusted."""
        plan, count = self._plan, len(self._first)
        if count >= _ROWS_FOR_A_CONVENTION:
            return None
        if plan.stamps and plan.stamps.assumptions:
            return plan.stamps.assumptions[0]
        if plan.values.assumptions and not plan.maturities:
            return plan.values.assumptions[0]
        if self._options.missing is None and NINES.issuperset(self._first["value"].flat):
            return "the values so far may be codes for none (--missing settles this)"
        others = [c for c in self._columns if c not in (*plan.times, *plan.values.columns)]
        for column in others:
            could_hold_values = any(map(column.is_called, names.VALUE_TIERS))
            if column.is_unused and could_hold_values and not self._options.column:
                return f"{quoted(column.name)} may yet hold the values (--column settles this)"
            is_text = column.examples and holds_labels(column)
            may_vary = len(set(column.examples)) > 1 or count < _ROWS_WITHOUT_NAMES
            if is_text and may_vary and not (plan.symbols or plan.selection):
                return f"{quoted(column.name)} may hold symbols"
        if count < 2 and self._are_dates:
            return "a time at midnight may be a date (--timezone settles this)"
        is_named = bool(plan.values.columns[0].labels) and (
            plan.stamps or self._options.column or names.is_known(plan.values.columns[0].name)
        )
        if count < _ROWS_WITHOUT_NAMES and not is_named and self._table.format == "csv":
            return "the first rows may be titles"
        return None

    def reads(self, line: str) -> bool:
        """Whether a line is a row of data."""
        with suppress(ReadError):
            return len(self._observations([line], Report())) > 0
        return False

    def decode(self, lines: list[str], report: Report) -> list[Trade]:
        if self._witnesses:
            self._take_in_maturities(lines)
        rows = self._observations(lines, report)
        for code in self._plan.codes.found.keys() - self._codes_told:
            self._codes_told.add(code)
            report.tell(code_note(code))
        if len(rows) and self._plan.stamps:
            for note in self._plan.stamps.notes[self._notes_told :]:
                self._notes_told += 1
                report.tell(note)
            rows = self._on_time_line(rows, report)
        return as_trades(rows, self._plan, self._options.symbol) if len(rows) else []

    def _take_in_maturities(self, lines: list[str]) -> None:
        known = len(self._fields)
        for line in lines:
            if not self._fields.issuperset(fields := json_fields([line])):
                self._fields.update(fields)
                self._witnesses = [*self._witnesses, line]
        if len(self._fields) > known:
            self._table = head_table(self._witnesses, self._options, True, is_growing=True)
            plan = make_plan(self._table, self._options, curves=True, every_symbol=True)
            self._plan = replace(plan, codes=self._plan.codes)
            self.layout = layout_of(self._table, plan, self._options, self.layout.timezone)

    def _observations(self, lines: list[str], report: Report) -> Observations:
        """Halve the lines until each faulty one stands alone."""
        dropped: Dropped = Counter()
        try:
            chunks = self._parse(lines, dropped)
            problem = "not a row of data" if any(dropped[r] for r in UNREADABLE) else None
        except UndecidedError as error:
            raise ReadError(error.problem) from None
        except LineError as error:
            chunks, problem = [], error.problem.partition("; ")[0]
        if problem and len(lines) > 1:
            halves = lines[: len(lines) // 2], lines[len(lines) // 2 :]
            chunks = list(filter(len, [self._observations(half, report) for half in halves]))
        elif problem:
            self._refuse_another_header(lines[0])
            report.count("malformed", f"skipped {quoted(lines[0])}: {problem}")
        else:
            report.counts.missing += dropped["missing time"] + dropped["missing value"]
        return np.concatenate(chunks) if chunks else np.empty(0)

    def _refuse_another_header(self, line: str) -> None:
        """Where unlike files were joined, skipping it would read on in the wrong columns."""
        used = [c for c in (*self._plan.times, *self._plan.number_columns) if c.labels]
        cells = header_cells(line, self._table.separator, len(self._columns))
        if self.header and cells and any(names.key(cells[c.position]) not in c.keys for c in used):
            raise ReadError(
                f"the columns changed to {quoted(line)}; give all the rows the same columns"
            )

    def _parse(self, lines: list[str], dropped: Dropped) -> list[Observations]:
        assert self._table.read_on
        batches = list(self._table.read_on(lines, dropped))
        # Whole numbers leave the decimal mark open until a value has one.
        if not self._knows_decimal and self._shows_mark(batches):
            table = replace(self._table, batches=lambda _: iter(batches))
            decimal = settle_decimal(table, self._plan.number_columns, table_columns(table), None)
            self._plan, self._knows_decimal = replace(self._plan, decimal=decimal), True
        chunks = list(parse_observations(iter(batches), self._plan, dropped))
        self._watch.check(batches)
        return chunks

    def _shows_mark(self, batches: list[Batch]) -> bool:
        positions = [column.position for column in self._plan.number_columns]
        cells = (cell for batch in batches for at in positions for cell in batch.columns[at])
        return any(("." in cell or "," in cell) and is_number(cell) for cell in cells)

    def _on_time_line(self, rows: Observations, report: Report) -> Observations:
        is_alike = (rows["offset"] != NO_OFFSET) == self._has_offsets
        if unlike := int((~is_alike).sum()):
            message = "skipped a row: some times state an offset from UTC and others do not"
            report.count("malformed", message, unlike)
            rows = rows[is_alike]
        if self._are_dates:
            if (rows["time"] % DAY).any():
                raise ReadError("the first times were dates, and these are not; give --timezone")
        elif self._has_offsets:
            rows["time"] -= rows["offset"]
        elif self._options.timezone and len(rows):
            self._localize(rows, self._options.timezone)
        return rows

    def _localize(self, rows: Observations, zone: str) -> None:
        """In the hour that comes twice, the second pass begins when the clock goes back."""
        early, late = instants(rows, zone)
        for at, symbol in enumerate(rows["symbol"].tolist()):
            instant = int(early[at])
            last, step = self._last_instants.get(symbol, (None, 0))
            if instant != late[at]:
                if last is None:
                    raise ReadError(
                        f"the rows begin in the hour that came twice in {zone}; "
                        "add offsets to the times, or leave out --timezone"
                    )
                # A slightly late row is no change of the clocks, and hourly bars show it as a tie.
                if last - instant > HOUR // 4 or (last == instant and step == HOUR):
                    instant = int(late[at])
            rows["time"][at] = instant
            if last is None or instant > last:
                self._last_instants[symbol] = instant, 0 if last is None else instant - last
