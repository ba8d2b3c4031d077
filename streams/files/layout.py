"""The account of how a file was read."""

from dataclasses import dataclass

from streams.files.table import UNREADABLE

_SEPARATOR_NAMES = {",": "comma", ";": "semicolon", "\t": "tab", "|": "bar"}


@dataclass(frozen=True)
class Layout:
    """How a file was read. Every field is plain data, so `dataclasses.asdict` gives JSON."""

    format: str
    compression: str | None
    sheet: str | None
    encoding: str | None
    separator: str | None
    decimal: str
    title_rows: int
    time_columns: tuple[str, ...]
    value_columns: tuple[str, ...]
    symbol: str | None
    date_spelling: str | None
    timezone: str | None
    order: str
    rows_read: int
    """Rows below the header, whether kept or dropped. Zero for a stream that has not ended."""
    rows_dropped: dict[str, int]
    assumptions: tuple[str, ...]
    """Choices made by convention rather than proof, to be shown to the user."""

    @property
    def cautions(self) -> list[str]:
        """What a user should hear even without asking how the file was read."""
        lost = [(x, count) for x, count in self.rows_dropped.items() if x in UNREADABLE]
        return [*self.assumptions, *(f"rows left out: {count:,} {x}" for x, count in lost)]

    def describe(self) -> str:
        """The layout in one line."""
        kept = self.rows_read - sum(self.rows_dropped.values())
        dropped = ", ".join(f"{count:,} {reason}" for reason, count in self.rows_dropped.items())
        rows = f"{kept:,} of {self.rows_read:,} rows" + (
            f" (dropped: {dropped})" if dropped else ""
        )
        parts = [
            *([rows] if self.rows_read else []),
            self._describe_values(),
            self._describe_times(),
            self._describe_format(),
            *self.assumptions,
        ]
        return "; ".join(parts)

    def _describe_values(self) -> str:
        source = "mid of" if len(self.value_columns) > 1 else "values from"
        symbol = f" for {self.symbol}" if self.symbol else ""
        return f"{source} {' and '.join(self.value_columns)}{symbol}"

    def _describe_times(self) -> str:
        if not self.time_columns:
            return "no time column"
        details = ", ".join(filter(None, (self.date_spelling, self.timezone, self.order)))
        return f"times from {' + '.join(self.time_columns)} ({details})"

    def _describe_format(self) -> str:
        separator = _SEPARATOR_NAMES.get(self.separator or "", "space")
        details = (
            self.format,
            self.compression,
            self.sheet and f"sheet {self.sheet}",
            self.encoding,
            self.separator and f"{separator}-separated",
            "decimal comma" if self.decimal == "," else None,
        )
        return ", ".join(filter(None, details))


@dataclass(frozen=True)
class CurveLayout(Layout):
    """How a file of yield curves was read."""

    maturities: tuple[float, ...]
    """In years, ascending: one for each of `value_columns`."""
    yields: str | None
    """What the headers show the yields to be: "par", "zero", or None for neither."""

    def _describe_values(self) -> str:
        kind = f"{self.yields} yields" if self.yields else "yields"
        return (
            f"{kind} at {len(self.maturities)} maturities, from {self.maturities[0]:.3g} years "
            f"({self.value_columns[0]}) to {self.maturities[-1]:.3g} ({self.value_columns[-1]})"
        )
