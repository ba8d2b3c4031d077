"""JSON as web services and pandas write it, and the logs of sockets."""

import json

import pandas as pd
import pytest

from streams import read_curves, read_series

DAYS = ["2023-05-02", "2023-05-03", "2023-05-04"]
EPOCHS = [int(pd.Timestamp(day).timestamp()) for day in DAYS]
CLOSES = [31.5, 31.25, 32.0]
EXPECTED = list(zip(map(pd.Timestamp, DAYS), CLOSES, strict=True))
RECORDS = [{"date": day, "close": x} for day, x in zip(DAYS, CLOSES, strict=True)]
PAIRS = [[1000 * time, x] for time, x in zip(EPOCHS, CLOSES, strict=True)]
FRAME = pd.DataFrame({"open": 30.0, "close": CLOSES}, pd.DatetimeIndex(DAYS))
BARS = {x["date"]: {"1. open": "30", "4. close": str(x["close"])} for x in reversed(RECORDS)}
DOCUMENTS = {
    "records": RECORDS,
    "pairs": PAIRS,
    "wrapped": {"count": 3, "close": 99, "start": "1900-01-01", "observations": RECORDS},
    "by date": {"Meta": {"1. Symbol": "X"}, "Daily": BARS},
    "dates to values": {DAYS[1]: CLOSES[1], DAYS[0]: CLOSES[0], DAYS[2]: CLOSES[2]},
    "arrays": {"c": CLOSES, "h": [40] * 3, "l": [20] * 3, "o": [30] * 3, "s": "ok", "t": EPOCHS},
    "deep arrays": {
        "chart": {"result": [{"timestamp": EPOCHS, "quote": [{"low": [1] * 3, "close": CLOSES}]}]}
    },
    "prices and volumes": {"volumes": [[time, 7] for time, _ in PAIRS], "prices": PAIRS},
    "named arrays": {
        "dataset": {"column_names": ["Date", "Close"], "data": [[*x.values()] for x in RECORDS]}
    },
    **{
        orient: json.loads(FRAME.to_json(orient=orient, date_format="iso"))
        for orient in ("columns", "index", "split", "table")
    },
}


@pytest.mark.parametrize("indent", [None, 0, 2])
@pytest.mark.parametrize("name", DOCUMENTS)
def test_a_document_gives_its_rows_from_a_file_or_a_pipe(write, feed_of, piped, name, indent):
    text = json.dumps(DOCUMENTS[name], indent=indent)
    assert list(read_series(write(text)).items()) == EXPECTED
    for feed in (feed_of(write(text)), piped(text)):
        assert [tick[:2] for tick in feed] == EXPECTED


def test_indented_objects_one_after_another_are_rows(read):
    assert list(read("\n".join(json.dumps(x, indent=2) for x in RECORDS)).series) == CLOSES


def test_a_document_may_be_longer_than_a_line_but_has_a_limit(read, refusal, monkeypatch):
    text = json.dumps([x | {"note": "a" * 400_000} for x in RECORDS])
    assert list(read(text).series) == CLOSES
    monkeypatch.setattr("streams.files.documents.MAX_DOCUMENT_LENGTH", 1_100_000)
    assert "limit of 1,100,000 characters" in refusal(text)


@pytest.mark.parametrize(
    "tables",
    [
        {"AAA": [x | {"close": 1} for x in RECORDS[:2]], "BBB": RECORDS},
        {"AAA": {"time": EPOCHS[::-1], "close": [1] * 3}, "BBB": {"time": EPOCHS, "close": CLOSES}},
    ],
)
def test_one_of_several_tables_must_be_chosen(read, refusal, tables):
    text = json.dumps(tables, indent=1)
    assert "choose one with --table" in refusal(text)
    assert list(read(text, table="BBB").series.items()) == EXPECTED


def test_a_document_that_is_cut_short_is_refused(refusal):
    assert "cut short" in refusal(json.dumps(RECORDS, indent=2)[:-12])


def test_a_document_of_curves(write):
    curves = read_curves(write(json.dumps({day: {"3M": 1, "2Y": 2} for day in DAYS}, indent=1)))
    assert (list(curves.columns), curves.to_numpy().tolist()) == ([0.25, 2], [[1, 2]] * 3)


TIMES = [pd.Timestamp(1_700_000_000_125 + 1000 * i, unit="ms", tz="UTC") for i in range(3)]
PREFIXES = [
    lambda time: f"{time.timestamp()}: ",
    lambda time: f"{time.value} ",
    lambda time: f"{time.isoformat()}\t",
    lambda time: f"[{time.isoformat()}] < ",
    lambda time: f"{time.isoformat()} - feed.client - INFO - recv: ",
]
MESSAGES = {
    "kraken 1": lambda t, x: [4, [[str(x), "0.2", str(t.timestamp()), "s", "l", ""]], "trade", "X"],
    "binance": lambda t, x: {"e": "trade", "s": "X", "t": t.second, "p": x, "T": t.value // 10**6},
    "plain": lambda t, x: {"event_time": t.isoformat(), "price": x},
}


def log(prefix, message, delay):
    lines = ["wss://localhost <-> 1699999999.0", 'wss://localhost <- 1699999999.5: {"price": 1}']
    for time, x in zip(TIMES, CLOSES, strict=True):
        stamp = prefix(time + pd.Timedelta(milliseconds=delay))
        lines += [stamp + '{"event":"heartbeat"}', stamp + json.dumps(message(time, x))]
    return "\n".join(lines) + "\n"


@pytest.mark.parametrize("prefix", PREFIXES)
@pytest.mark.parametrize("name", MESSAGES)
def test_a_log_gives_each_trade_at_its_own_time(write, feed_of, piped, notices, prefix, name):
    text, expected = log(prefix, MESSAGES[name], 250), list(zip(TIMES, CLOSES, strict=True))
    assert list(read_series(write(text)).items()) == expected
    for feed in (feed_of(write(text)), piped(text)):
        assert [tick[:2] for tick in feed] == expected
    assert not notices


@pytest.mark.parametrize("prefix", PREFIXES)
def test_a_message_with_no_time_takes_that_of_the_log(read, prefix):
    series = read(log(prefix, lambda _, x: {"price": x}, 0)).series
    assert list(series.items()) == list(zip(TIMES, CLOSES, strict=True))


def test_the_number_of_a_channel_is_not_taken_for_the_price(write, feed_of, refusal):
    text = log(PREFIXES[0], lambda t, x: [9, "te", [t.second, t.value // 10**6, 0.2, x]], 250)
    assert "choose one with --" in refusal(text)
    ticks = feed_of(write(text), fields={"time": "2.1", "value": "2.3"})
    assert [tick.value for tick in ticks] == CLOSES


def test_a_table_with_a_column_of_json_is_no_log(read):
    rows = [f'{time}\t{x}\t{{"a": 1}}' for time, x in zip(EPOCHS, CLOSES, strict=True)]
    assert list(read("\n".join(["time\tprice\tmore", *rows])).series) == CLOSES
