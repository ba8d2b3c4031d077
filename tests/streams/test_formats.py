"""Encodings, packing, standard input, JSON Lines, Parquet and xlsx."""

import bz2
import dataclasses
import gzip
import io
import json
import lzma
import tracemalloc
import zipfile
from datetime import datetime, time

import pandas as pd
import pytest

from streams import ReadError, read_chunks, read_series

PLAIN = b"date,close\n2024-01-15,1.5\n2024-01-16,2.5\n"


def zipped(members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def json_lines(*messages):
    return "".join(json.dumps(message) + "\n" for message in messages)


def workbook(**sheets):
    book = pytest.importorskip("openpyxl").Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_encodings(read, encoding):
    series = read("Date;Clôture\n2024-01-15;1,5 €\n".encode(encoding)).series
    assert (series.name, series.tolist()) == ("Clôture", [1.5])


def test_a_code_page_is_reported_or_given(read, refusal):
    content = "Дата;Открытие;Закрытие\n2024-01-15;1,5;2,5\n".encode("cp1251")
    assert "--encoding" in read(content, column="3").layout.describe()
    assert read(content, encoding="cp1251").series.tolist() == [2.5]
    assert "not in utf-8" in refusal(content, encoding="utf-8")


@pytest.mark.parametrize(
    ("content", "compression"),
    [
        (gzip.compress(PLAIN), "gzip"),
        (bz2.compress(PLAIN, 1), "bzip2"),
        (lzma.compress(PLAIN), "xz"),
        (zipped({"a.csv": PLAIN, "README.txt": "hello", "__MACOSX/._a.csv": "x"}), "zip"),
        (zipped({"a.csv.gz": gzip.compress(PLAIN)}), "zip+gzip"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_packing(read, refusal, content, compression):
    reading = read(content)
    assert (reading.series.tolist(), reading.layout.compression) == ([1.5, 2.5], compression)
    assert "damaged" in refusal(content[:-12])


def test_an_archive_of_several_tables(read, refusal):
    content = zipped({"a.csv": PLAIN, "b.csv": "7.5\n"})
    assert "'a.csv', 'b.csv'; choose one with --sheet" in refusal(content)
    assert read(content, sheet="b.csv").series.tolist() == [7.5]
    assert "'c.csv'" in refusal(zipped({"a.csv": PLAIN}), sheet="c.csv")


def test_standard_input(monkeypatch):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(gzip.compress(PLAIN))))
    assert read_series("-").tolist() == [1.5, 2.5]


def test_bad_paths(tmp_path):
    with pytest.raises(ReadError, match=r"absent\.csv: no such file"):
        read_series(tmp_path / "absent.csv")
    with pytest.raises(ReadError, match="check the path"):
        read_series(tmp_path)


@pytest.mark.parametrize("option", ["date_order", "decimal", "encoding", "timezone"])
def test_bad_options(option):
    with pytest.raises(ReadError, match="--" + option.replace("_", "-")):
        read_series("unopened.csv", **{option: "nonsense"})


def test_the_layout_is_json_and_one_line(read):
    layout = read(PLAIN + b"2024-01-17,\n").layout
    assert json.loads(json.dumps(dataclasses.asdict(layout)))["value_columns"] == ["close"]
    assert layout.describe() == (
        "2 of 3 rows (dropped: 1 missing value); values from close; "
        "times from date (year-month-day, oldest first); csv, utf-8, comma-separated"
    )


@pytest.mark.parametrize("direction", [1, -1])
def test_chunks_make_up_the_series(write, small_batches, direction):
    rows = [f"{n / 4},{n}\n" for n in range(350)][::direction]
    chunks = list(read_chunks(write("time,price\n" + "".join(rows))))
    assert len(chunks) == 4
    assert pd.concat(chunks).to_dict() == {n / 4: n for n in range(350)}
    assert pd.concat(chunks).index.is_monotonic_increasing


def test_memory_does_not_grow_with_the_file(write, small_batches, monkeypatch):
    monkeypatch.setattr("streams.files.reader._SPOOL_BYTES_IN_MEMORY", 1)
    monkeypatch.setattr("streams.files.text._HEAD_BYTES", 1000)

    def peak(count):
        path = write("time,price\n" + "".join(f"{-n},1.5\n" for n in range(count)))
        tracemalloc.start()
        try:
            assert sum(map(len, read_chunks(path))) == count
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(1_000) + 60_000 > peak(5_000)


STAMP, EPOCH = "2024-03-15T09:30:01.250Z", 1710495001250


@pytest.mark.parametrize(
    "content",
    [
        json_lines({"time": STAMP, "price": 1.5}),
        json_lines([{"time": STAMP, "price": 1.5}]),
        f'[\n{{"time": "{STAMP}", "price": null}},\n{{"time": "{STAMP}", "price": 1.5}}\n]\n',
        json_lines([EPOCH, "1", "2", "1", "1.5", "300"]),
        json_lines({"u": 4, "s": "X", "b": "1", "B": "9", "a": "2", "A": "9", "T": EPOCH}),
        json_lines(
            {"result": None, "id": 1},
            {"data": {"e": "trade", "E": EPOCH + 9, "t": 3735693016, "p": "1.5", "T": EPOCH}},
        ),
        json_lines(
            {"type": "last_match", "product_id": "X", "price": "9", "time": STAMP},
            {"type": "match", "product_id": "X", "price": "1.5", "time": STAMP},
            {"type": "ticker", "product_id": "X", "price": "1.5", "time": STAMP},
        ),
        json_lines(
            {"method": "subscribe", "result": {"channel": "trade", "symbol": "X"}},
            {"channel": "heartbeat"},
            {"channel": "trade", "data": [{"symbol": "X", "price": 1.5, "timestamp": STAMP}]},
        ),
    ],
)
def test_json_lines(read, content):
    assert list(read(content).series.items()) == [(pd.Timestamp(STAMP), 1.5)]


def test_json_messages_of_several_trades_and_cut_lines(read):
    trades = [
        {"symbol": s, "price": p, "timestamp": STAMP} for s, p in zip("XYX", (1, 2, 3), strict=True)
    ]
    content = json_lines({"channel": "trade", "data": trades}, {"channel": "heartbeat"}) + '{"cha'
    reading = read(content, symbol="X")
    assert reading.series.tolist() == [1, 3]
    dropped = {"other symbol": 1, "not a trade message": 1, "malformed": 1}
    assert reading.layout.rows_dropped == dropped


def test_lines_that_are_mostly_not_json_are_refused(refusal):
    assert "not JSON Lines" in refusal('{"time": 1, "price": 1.5}\n{"time": 2,}\nnonsense\n')


def test_parquet(read, refusal):
    pytest.importorskip("pyarrow")
    index = pd.date_range("2023-11-05 00:30:00.000000001", periods=4, freq="h", tz="US/Eastern")
    frame = pd.DataFrame({"close": [0.1 + 0.2, None, 1.234, 1e-300], "tags": [[1]] * 4}, index)
    series = read(frame.to_parquet()).series
    assert list(series.items()) == list(frame["close"].dropna().items())
    assert "row 3" in refusal(frame.iloc[[0, 3, 2, 3]].to_parquet())
    assert "damaged" in refusal(frame.to_parquet()[:-20])


def test_xlsx(read):
    rows = [["Prices"], [], [None, "Date", "Time", "Close"]]
    rows += [[None, datetime(2024, 1, 15), time(9, m), v] for m, v in enumerate([1.234, None, 2])]
    reading = read(workbook(About=[["Made in", 2024]], Data=rows))
    assert reading.series.to_dict() == {
        pd.Timestamp("2024-01-15 09:00"): 1.234,
        pd.Timestamp("2024-01-15 09:02"): 2,
    }
    assert reading.layout.sheet == "Data"


def test_xlsx_of_several_sheets(read, refusal):
    content = workbook(A=[[1.5], [2.5]], B=[[3.5], [4.5]])
    assert "'A', 'B'; choose one with --sheet" in refusal(content)
    assert read(content, sheet="b").series.tolist() == [3.5, 4.5]
    assert "no sheet 'C'" in refusal(content, sheet="C")
