"""What `inspect` accepts, the other commands accept."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

TIMES = pd.date_range("2021-02-01", periods=40)
PRICES = (50 * np.exp(np.random.default_rng(1).normal(0, 0.02, 40).cumsum())).tolist()
ROWS = [f"{time.date()},{x}" for time, x in zip(TIMES, PRICES, strict=True)]
FILES = {
    "snapshot": ["date,close", *ROWS[:9], f"{TIMES[8].date()} 22:40,70", *ROWS[9:]],
    "live row": ["date,close", *ROWS[:-1], ROWS[-1].replace(",", " 10:00:00+01:00,")],
    "two tables": ["date,close", *ROWS, "", "Dividends", "date,amount", "2021-04-01,1"],
    "repeated --sort": ["date,close", *ROWS[:30], *ROWS[20:]],
    "document": [json.dumps({"closes": dict(row.split(",") for row in ROWS)}, indent=2)],
}


@pytest.mark.parametrize("name", FILES)
def test_every_command_reads_the_same_rows(seqdiff, name):
    Path("input").write_text("\n".join(FILES[name]))
    given = "input" + " --sort" * name.endswith("--sort")
    assert json.loads(seqdiff(f"inspect {given} --json").out)["observations"] == 40
    rows = seqdiff(f"filter {given} --model gbm --set mu=0 --set sigma=0.4").rows
    assert list(rows["observed"]) == pytest.approx(PRICES)
    sigma = json.loads(seqdiff(f"fit {given} --model gbm --json").out)["params"]["sigma"]
    assert sigma["estimate"] == pytest.approx(np.diff(np.log(PRICES)).std() * 365**0.5, rel=1e-3)


@pytest.mark.parametrize(
    ("line", "count", "first", "last"),
    [
        ("prefixed_socket_log_single_trades.log", 10, 210, 209.77),
        ("prefixed_socket_log.log", 4, 210, 209.91),
        ("json_keyed_by_date.json", 12, 79.18, 76.72),
        ("json_array_indented.json", 12, 54.9876, 54.98),
        ("monthly_then_annual.csv --column FacA", 24, 1.31, 1.32),
        ("ACME_2015-03-02_34200000_57600000_message_1.csv", 8, 150, 149.96),
        ("repeated_block.xlsx --column 3m --sort", 16, 1.288, 1.337),
        ("live_last_row.csv", 400, 100, 100),
        ("daily_with_stray_snapshot.csv", 30, 435.8877, 420.6882),
    ],
)
def test_users_layouts(seqdiff, shared, line, count, first, last):
    facts = json.loads(seqdiff(f"inspect {shared}/cases/{line} --json").out)
    found = facts["observations"], facts["first"]["value"], facts["last"]["value"]
    assert found == (count, first, last)
