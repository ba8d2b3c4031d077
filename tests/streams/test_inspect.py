"""`seqdiff inspect`."""

import io
import json

import pytest

from seqdiff.cli import main
from tests.support.feeds import rows
from tests.support.socket_server import SocketServer, binance_trade

CURVES = "Date,3 Mo,10 Yr\n2024-01-16,,2.5\n2024-01-15,1.5,2.0\n"


@pytest.fixture
def inspect(capsys):
    def inspect(source, *flags):
        assert main(["inspect", str(source), *flags]) == 0
        out = capsys.readouterr().out
        return json.loads(out) if "--json" in flags else out

    return inspect


def test_curves(inspect, write):
    facts = inspect(write(CURVES), "--json")
    assert (facts["observations"], facts["maturities"], facts["yields"]) == (2, [0.25, 10], "par")
    assert facts["first"] == {"time": "2024-01-15T00:00:00", "value": {"0.25": 1.5, "10.0": 2.0}}
    assert "1.5 (0.25 years) to 2.0 (10 years) at 2024-01-15" in inspect(write(CURVES))
    assert inspect(write(CURVES), "--json", "--column", "10 Yr")["last"]["value"] == 2.5


def test_a_capture_of_several_symbols(inspect, write):
    trades = [(1, "A"), (1, "B"), (1, "B"), (2, "A"), (5, "A")]
    path = write("".join(binance_trade(n, n, symbol=s) + "\n" for n, s in trades))
    facts = inspect(path, "--json")
    assert {s: of_one["observations"] for s, of_one in facts["symbols"].items()} == {"A": 3, "B": 1}
    assert facts["counts"] == {"replayed": 1, "gaps": 1}
    assert "Binance trades" in inspect(path)
    assert inspect(path, "--json", "--symbol", "B")["observations"] == 1


def test_standard_input_is_judged_as_a_file(inspect, monkeypatch, capsys):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(CURVES.encode())))
    assert inspect("-", "--json")["maturities"] == [0.25, 10]
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(rows(0, 1, 3, 2).encode())))
    assert main(["inspect", "-"]) == 2
    assert "error: standard input: line 4" in capsys.readouterr().err


def test_a_field_mapping(inspect, write):
    path = write('[7, [1710495001, "1.5"]]\n')
    assert inspect(path, "--json", "--fields", "time=1.0,value=1.1")["last"]["value"] == 1.5


def test_a_socket(inspect, monkeypatch):
    monkeypatch.setattr("seqdiff.cli.survey._SECONDS_OF_A_SOCKET", 60)
    monkeypatch.setattr("seqdiff.cli.survey._TICKS_OF_A_SOCKET", 2)
    with SocketServer([binance_trade(n, n) for n in (1, 2, 3)]) as server:
        assert inspect(server.address, "--json")["last"]["value"] == 2
