"""Writes rows to standard output, or to a file by its extension."""

import importlib.util
import json
import re
import sys
from collections.abc import Callable, Collection, Mapping
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from seqdiff.cli.terminal import remark
from seqdiff.errors import InputError, printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Where a cell may begin, with any separator that a spreadsheet might assume.
_FORMULA = re.compile(r"(^|[,;])(?=[\s\"]*[=+\-@])")


def inert(text: str) -> str:
    """A cell of delimited text that steers no terminal, and that no spreadsheet runs."""
    return _FORMULA.sub(r"\1'", printable(text))


def _with_text(frame: pd.DataFrame, guard: Callable[[str], str]) -> pd.DataFrame:
    def guarded(cell: Any) -> Any:
        return guard(cell) if isinstance(cell, str) else cell

    frame = frame.copy()
    for name in [name for name, kind in frame.dtypes.items() if kind.kind == "O"]:
        frame[name] = frame[name].map(guarded)
    if frame.index.dtype.kind == "O":
        frame = frame.rename(index=guarded)
    return frame.set_axis(frame.columns.map(guarded), axis=1)


def _json_lines(frame: pd.DataFrame, path: Path) -> None:
    rows = frame.reset_index()
    rows.to_json(
        path, orient="records", lines=True, date_format="iso", date_unit="ns", double_precision=15
    )


def _workbook(frame: pd.DataFrame, path: Path) -> None:
    if isinstance(frame.index, pd.DatetimeIndex) and frame.index.tz is not None:
        frame = frame.set_axis(frame.index.astype(str))  # a spreadsheet has no time zones
    with pd.ExcelWriter(path, engine="openpyxl") as book:
        _with_text(frame, printable).to_excel(book)
        for cell in chain.from_iterable(book.book.active.iter_rows()):
            if cell.data_type == "f":  # text from the input, such as a symbol, is no formula
                cell.data_type = "s"


_WRITERS: dict[str, Callable[[pd.DataFrame, Path], object]] = {
    ".csv": lambda frame, path: _with_text(frame, inert).to_csv(path),
    ".csv.gz": lambda frame, path: _with_text(frame, inert).to_csv(path),
    ".tsv": lambda frame, path: _with_text(frame, inert).to_csv(path, sep="\t"),
    ".jsonl": _json_lines,
    ".parquet": lambda frame, path: frame.to_parquet(path),
    ".xlsx": _workbook,
}
_NEEDS = {".parquet": "pyarrow", ".xlsx": "openpyxl"}
PICTURES = (".png", ".svg", ".pdf", ".jpg")


def check_destination(
    path: Path | None, source: str = "", endings: Collection[str] = tuple(_WRITERS)
) -> None:
    """Refuse before the work is done rather than after."""
    if path is None:
        return
    if not path.name.lower().endswith(tuple(endings)):
        raise InputError(
            f"cannot tell a format from the name {path}: end it in {', '.join(endings)}"
        )
    require_folder(path)
    if source and path.exists() and Path(source).exists() and path.samefile(source):
        raise InputError(f"{path} is the input: write to another file")
    package = _NEEDS.get(path.suffix.lower())
    if package and importlib.util.find_spec(package) is None:
        raise InputError(f"writing {path.suffix} files needs {package}: pip install {package}")


def require_folder(path: Path) -> None:
    if not path.parent.is_dir():
        raise InputError(f"there is no folder {path.parent} to write {path.name} in")


def write_rows(frame: pd.DataFrame, path: Path | None) -> None:
    if path is None:
        _with_text(frame, inert).to_csv(sys.stdout, lineterminator="\n")
        return
    _WRITERS[ending_of(path)](frame, path)


def print_json(facts: Mapping[str, Any]) -> None:
    """A number that is not finite becomes null, since JSON has no other word for it."""
    print(json.dumps(json.loads(json.dumps(facts, default=str), parse_constant=lambda _: None)))


def save_picture(figure: "Figure", path: Path) -> None:
    figure.savefig(path)
    remark(f"wrote {path}")


def ending_of(path: Path) -> str:
    return next(ending for ending in _WRITERS if path.name.lower().endswith(ending))
