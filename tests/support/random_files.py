"""Files of every format and dialect, written from seeded random series and curves."""

import bz2
import csv
import gzip
import io
import json
import lzma
import random
import zipfile
from dataclasses import dataclass
from datetime import datetime, timedelta

import pandas as pd

FORMATS = ["text", "text", "jsonl", "text", "parquet", "text", "jsonl", "xlsx"]
# A bar parts two columns.
DAYS = ["%Y-%m-%d", "%Y%m%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d-%b-%y", "%b %d, %Y"]
DAYS += ["%m/%d/%y", "%Y/%m/%d", "%Y|%m|%d"]
INSTANTS = [
    "%Y-%m-%d %H:%M:%S.%f",
    "%Y-%m-%dT%H:%M:%S.%fZ",
    "%Y-%m-%d %H:%M:%S.%f+05:30",
    "%d/%m/%Y %H:%M:%S.%f",
    "%m/%d/%Y %I:%M:%S.%f %p",
    "%d.%m.%Y|%H:%M:%S.%f",
    "%d %b %Y %H:%M:%S.%f",
    "%Y%m%d %H%M%S%f",
    "epoch",
]
TIME_NAMES = {1: ["Date"], 2: ["Date", "Time"], 3: ["Year", "Month", "Day"]}
MONTHS = [1, 3, 6, 12, 24, 36, 60, 84, 120, 240, 360]
MATURITY_NAMES = [("{}M", "{}Y"), ("{} Mo", "{} Yr"), ("DGS{}MO", "DGS{}"), ("y_{}m", "y_{}y")]


@dataclass
class Written:
    content: bytes
    rows: list
    """Each time in nanoseconds with its value or curve, oldest first."""
    truth: dict
    """The options that leave no doubt."""


def series_file(seed, *, for_a_stream=False):
    """For a stream it is plain text in Unicode, oldest first."""
    draw = random.Random(seed)
    times = _Times(draw)
    level, digits = draw.choice([0.5, 3, 120, 1000, 45_000]), draw.choice([0, 1, 2, 2, 3, 4, 6])
    prices = [round(level * draw.uniform(0.9, 1.1) + 1, digits) for _ in times.cells]
    kept = [x if draw.random() > 0.1 else None for x in prices]
    kept[0], kept[-1] = prices[0], prices[-1]  # they show which way the rows run
    columns = {draw.choice(["Close", "Adj Close", "price", "Last", "Kurs"]): kept}
    others = {
        "Open": [round(1.01 * x, digits) for x in prices],
        "Volume": [draw.randrange(10**9) for _ in prices],
        "Symbol": ["AB"] * len(prices),
    }
    columns |= draw.sample(sorted(others.items()), draw.randint(0, 3))
    content, truth = _file(draw, seed, times, columns, digits, for_a_stream)
    rows = [(time, x) for time, x in zip(times.nanoseconds, kept, strict=True) if x is not None]
    return Written(content, rows, truth)


def curve_file(seed, *, for_a_stream=False):
    draw = random.Random(seed)
    times, digits = _Times(draw, is_daily=True), draw.choice([2, 3, 4])
    short, long = draw.choice(MATURITY_NAMES)
    months = sorted(draw.sample(MONTHS, draw.randint(2, 7)))
    names = {m / 12: short.format(m) if m < 12 else long.format(m // 12) for m in months}
    level = draw.choice([0, 4])
    curves = [
        {years: round(draw.gauss(level, 0.5), digits) for years in names if draw.random() > 0.15}
        for _ in times.cells
    ]
    curves[0] = dict.fromkeys(names, 0.25) | curves[0]
    columns = {name: [curve.get(years) for curve in curves] for years, name in names.items()}
    if not for_a_stream and len(curves) > 1 and draw.random() < 0.25:  # one yield a row
        tenors = [name for _ in curves for name in columns]
        columns = {"tenor": tenors, "yield": [x.get(years) for x in curves for years in names]}
        times.cells = [cells for cells in times.cells for _ in names]
    content, truth = _file(draw, seed, times, columns, digits, for_a_stream)
    rows = [(time, curve) for time, curve in zip(times.nanoseconds, curves, strict=True) if curve]
    return Written(content, rows, truth)


class _Times:
    """Few enough, at times, to leave day and month in doubt."""

    def __init__(self, draw, is_daily=False):
        is_daily = is_daily or draw.random() < 0.5
        spelling = draw.choice(DAYS if is_daily else INSTANTS)
        if is_daily:
            steps = [timedelta(days) for days in draw.choice([[1, 1, 1, 3], [7], [28, 31]])]
        else:
            steps = [timedelta(milliseconds=x) for x in (0, 1, 999, 61_000, 4e6, 9e7)]
        time = datetime(1990, 1, 1, 0 if is_daily else 9) + timedelta(draw.randrange(11_000))
        self.cells, self.nanoseconds = [], []
        for _ in range(draw.choice([1, 2, 3, 8, 20, 40])):
            time += draw.choice(steps)
            wall = pd.Timestamp(time).value
            text = str(wall // 10**6) if spelling == "epoch" else time.strftime(spelling)
            self.cells.append(text.split("|"))
            self.nanoseconds.append(wall - 19_800 * 10**9 * spelling.endswith("+05:30"))
        self.names = TIME_NAMES[len(self.cells[0])]
        self.order = {"%d": "dmy", "%m": "mdy"}.get(spelling[:2])


def _file(draw, seed, times, columns, digits, for_a_stream):
    shuffled = draw.sample(list(columns), len(columns))
    at = draw.choice([0, 0, len(shuffled)])
    names = [*shuffled[:at], *times.names, *shuffled[at:]]
    columns = columns | dict(zip(times.names, zip(*times.cells, strict=True), strict=True))
    rows = list(zip(*(columns[name] for name in names), strict=True))
    if not for_a_stream and rows and times.cells[0] != times.cells[-1] and draw.random() < 0.3:
        rows.reverse()
    kind, truth = FORMATS[seed % len(FORMATS)], {"date_order": times.order}
    if kind == "jsonl":
        content = _json_lines(draw, names, rows)
    elif kind == "text" or for_a_stream:
        text, truth["decimal"] = _delimited(draw, names, rows, digits)
        encodings = ["utf-8", "utf-8-sig", "utf-16", *([] if for_a_stream else ["cp1252"])]
        content = text.encode(draw.choice(encodings))
    elif kind == "parquet":
        content = pd.DataFrame(rows, columns=names).to_parquet()
    else:
        pd.DataFrame(rows, columns=names).to_excel(
            book := io.BytesIO(), index=False, startrow=draw.randrange(3), startcol=seed % 3
        )
        content = book.getvalue()
    packers = [bytes] * 4 + [gzip.compress, bz2.compress, lzma.compress, _zipped]
    return (content if for_a_stream else draw.choice(packers)(content)), truth


def _delimited(draw, names, rows, digits):
    separator, decimal = draw.choice(",,;;\t| "), draw.choice("..,")
    # Whole numbers such as 1.234 cannot be told from those with three decimals.
    marks = ["", "", "'", "\xa0", *([","] if decimal == "." else ["."] if digits else [])]
    signs = str.maketrans({".": decimal, ",": draw.choice(marks)})
    form = draw.choice(["{}", "{}", "{}", "${}", "{} €"])
    missing = draw.choice(["NA", "null", "-999", ".", *([""] if separator != " " else [])])

    def spelled(cell):
        if isinstance(cell, float | int):
            number = f"{cell:,.{digits}f}" if isinstance(cell, float) else str(cell)
            return form.format(number.translate(signs)) if isinstance(cell, float) else number
        return missing if cell is None else cell

    writer = csv.writer(
        text := io.StringIO(),
        delimiter=separator,
        lineterminator=draw.choice(["\n", "\r\n"]),
        quoting=draw.choice([csv.QUOTE_MINIMAL, csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    )
    writer.writerows(draw.choice([[], [], [["Daily report"], []], [["# version 2"]]]))
    writer.writerows([names, *(map(spelled, row) for row in rows)])
    writer.writerows(draw.choice([[], [], [[], ["Source: a vendor"]]]))
    return text.getvalue(), decimal


def _json_lines(draw, names, rows):
    is_nested, as_text, omits = (draw.random() < 0.4 for _ in range(3))
    lines = []
    for row in rows:
        cells = (repr(x) if as_text and isinstance(x, float) else x for x in row)
        record = {
            name: x for name, x in zip(names, cells, strict=True) if x is not None or not omits
        }
        lines.append(json.dumps({"data": record} if is_nested else record) + "\n")
    return "".join(lines).encode()


def _zipped(content):
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        archive.writestr("data", content)
    return packed.getvalue()
