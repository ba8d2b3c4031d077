"""What `seqdiff backtest` writes and prints."""

import dataclasses
import json
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from seqdiff.backtesting.result import Backtest
from seqdiff.cli import output
from seqdiff.cli.terminal import remark
from seqdiff.report.backtest_text import backtest_summary

JSON_VERSION = 1
# These have a row for each time, which is too much for one object.
_LONG = ("forecasts", "bayes_factors", "states", "parameters")
_NOTES_SHOWN = 5


@dataclass(frozen=True)
class Destinations:
    report: Path | None
    plot: Path | None
    out: Path | None
    folder: Path | None

    def check(self, source: str) -> None:
        output.check_destination(self.report, source, [".html", ".htm"])
        output.check_destination(self.plot, source, output.PICTURES)
        output.check_destination(self.out, source)
        if self.folder:
            self.folder.mkdir(exist_ok=True)
            for member in dataclasses.fields(Backtest):
                output.check_destination(self.folder / f"{member.name}.csv", source)

    def write(self, result: Backtest) -> None:
        if self.out:
            _write_table(_main(result), self.out)
        if self.folder:
            for name, table in (_always(result) | result.tables()).items():
                _write_table(table, self.folder / f"{name}.csv")
        if self.report:
            result.report(self.report)
        if self.plot:
            result.plot().savefig(self.plot)
        for path in filter(None, vars(self).values()):
            remark(f"wrote {path}")


def show(result: Backtest, as_json: bool, summary: bool, rows: bool) -> None:
    for note in result.notes.head(_NOTES_SHOWN).itertuples(index=False):
        remark(": ".join(filter(None, ("note", *note))))
    if (hidden := len(result.notes) - _NOTES_SHOWN) > 0:
        remark(f"and {hidden} more notes, which --report and --json show")
    if as_json:
        output.print_json(_as_json(result))
        return
    if summary or not rows:
        print(result, file=sys.stdout if summary else sys.stderr)
        return
    print(backtest_summary({}, result.verdict()), file=sys.stderr)
    _write_table(_main(result), None)


def _main(result: Backtest) -> pd.DataFrame:
    return result.curve_errors if result.scores.empty else result.scores


def _always(result: Backtest) -> dict[str, pd.DataFrame]:
    """Written even when empty, so that those of an earlier run do not linger."""
    return {"failures": result.failures, "notes": result.notes}


def _write_table(table: pd.DataFrame, path: Path | None) -> None:
    output.write_rows(_flat(table).set_index("series"), path)


def _as_json(result: Backtest) -> dict[str, Any]:
    tables = {
        name: _flat(table).to_json(orient="records", date_format="iso", double_precision=15)
        for name, table in (_always(result) | result.tables()).items()
        if name not in _LONG
    }
    heading = {"version": JSON_VERSION, "verdict": result.verdict()}
    return heading | {name: json.loads(text) for name, text in tables.items()}


def _flat(table: pd.DataFrame) -> pd.DataFrame:
    return table.reset_index() if "series" in table.index.names else table
