import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import seqdiff as sd
from tests.support.zoo import BUILT_IN

EXAMPLES = Path(__file__).parents[2] / "examples"
SVJ = f"--params {EXAMPLES / 'svj.json'} --seed 1 --particles 256"
GBM = "--model gbm --set mu=0 --set sigma=1/5"
CIR = "--model cir --set kappa=0.5 --set theta=0.05 --set sigma=0.07"
PRICES = sd.sample()["2008-09":"2008-10"]


@pytest.fixture(autouse=True)
def files(seqdiff):
    PRICES.rename("Close").to_csv("prices.csv")
    (100 * np.log(PRICES).diff().dropna()).rename("return").to_csv("percent.csv")
    PRICES.pct_change().dropna().rename("return").to_csv("simple.csv")
    PRICES.to_csv("bare.csv", index=False)
    (PRICES / 250).rename("rate").to_csv("rates.csv")


@pytest.mark.parametrize("source", ["prices.csv", "sample:sp500 --start 2008-09 --end 2008-10"])
def test_rows_are_those_of_the_library(seqdiff, source):
    result = seqdiff(f"filter {source} {SVJ}")
    expected = sd.AuxiliaryFilter(BUILT_IN["svj"], 256, seed=1).run(PRICES)
    np.testing.assert_allclose(result.rows, expected, rtol=1e-12)
    assert "1/252" in result.err
    assert "model: svj, of prices, every parameter given" in result.err


@pytest.mark.parametrize(
    "source", ["percent.csv --returns --percent", "simple.csv --simple-returns"]
)
def test_returns_give_what_prices_give(seqdiff, source):
    expected, rows = (
        seqdiff(f"filter prices.csv {GBM}").rows[1:],
        seqdiff(f"filter {source} {GBM}").rows,
    )
    assert rows.index.equals(expected.index)
    np.testing.assert_allclose(rows["loglik"], expected["loglik"], rtol=1e-9)


def test_summary_plot_and_file(seqdiff):
    result = seqdiff(f"filter prices.csv {SVJ} --summary --plot a.png --out a.tsv --only vol")
    rows = pd.read_csv("a.tsv", sep="\t")
    assert list(rows) == ["time", "observed", "vol"]
    assert f"Latest volatility  {rows['vol'].iloc[-1]:.2%}" in result.out
    assert "2008-09-29  size" in result.out
    assert Path("a.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("ending", ["csv", "csv.gz", "tsv", "jsonl", "parquet", "xlsx"])
def test_simulated_files_can_be_filtered(seqdiff, ending):
    assert seqdiff(f"simulate {CIR} --steps 30 --dt 1/52 --seed 2 --out r.{ending}").status == 0
    rates = sd.simulate(BUILT_IN["cir"], 30, 1 / 52, seed=2)["observed"]
    expected = sd.SIRFilter(BUILT_IN["cir"], dt=1 / 52).run(rates)["loglik"]
    np.testing.assert_allclose(seqdiff(f"filter r.{ending} {CIR}").rows["loglik"], expected, 1e-8)


def test_a_model_from_a_file(seqdiff):
    model = f"{EXAMPLES / 'own_model.py'}:ThreeHalves"
    values = {"kappa": 30, "theta": 0.15, "sigma": 16, "rho": -0.7, "lam": 40}
    Path("p.json").write_text(
        json.dumps({"params": {k: {"estimate": v} for k, v in values.items()}})
    )
    assert seqdiff(f"filter prices.csv --model {model} --params p.json").rows["vol"].iloc[-1] > 0.2
    assert "Gamma(2, 0.05)" in seqdiff(f"models {model}").out


def test_models_and_inspect(seqdiff):
    assert [x.split()[0] for x in seqdiff("models").out.splitlines()] == list(sd.models.CATALOGUE)
    facts = json.loads(seqdiff("inspect prices.csv --json").out)
    assert facts["observations"] == len(PRICES)
    assert facts["last"] == {"time": "2008-10-31T00:00:00", "value": PRICES.iloc[-1]}


def test_inspect_heeds_the_options_of_a_series(seqdiff):
    line = "inspect percent.csv --returns --percent --dt 1/250 --start 2008-10 --end 2008-10-03"
    facts = json.loads(seqdiff(f"{line} --json").out)
    assert (facts["observations"], facts["first"]["time"]) == (3, "2008-10-01T00:00:00")
    assert (facts["column"], facts["time_column"]) == ("return", "time")
    assert facts["units"] == "percent log returns"
    assert "1/250" in facts["clock"]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"filter nothing.csv {GBM}", "nothing.csv"),
        (f"filter sample:dax {GBM}", "sp500"),
        ("filter prices.csv --model garch", "logsv"),
        ("filter prices.csv --method sir --set mu=0", "kappa"),
        (f"filter prices.csv {GBM} --set sigma", "NAME=VALUE"),
        (f"filter prices.csv {GBM} --set sigma=high", "sigma must be a number"),
        (f"filter prices.csv {GBM} --set sigma=Cauchy(0,1)", "Uniform"),
        (f"filter prices.csv {GBM} --params prices.csv", "not JSON"),
        (f"filter prices.csv {GBM} --dt 0", "dt"),
        (f"filter prices.csv {GBM} --particles many", "--particles"),
        (f"filter prices.csv {GBM} --start 2020", "2008-09-02 to 2008-10-31"),
        (f"filter prices.csv {GBM} --start 01/10/2008", "--start"),
        (f"filter prices.csv {GBM} --out prices.csv", "is the input"),
        (f"filter prices.csv {GBM} --out rows.doc", ".csv"),
        (f"filter prices.csv {GBM} --plot nowhere/a.png", "no folder"),
        (f"filter prices.csv {GBM} --returns", "drop --returns"),
        (f"filter simple.csv {GBM}", "--returns"),
        (f"filter percent.csv {GBM} --returns", "--percent"),
        (f"filter rates.csv {CIR}", "--percent"),
        ("simulate --model gbm --steps 5", "--set"),
        (f"filter bare.csv {GBM}", "no column of times"),
        ("fit bare.csv", "no column of times"),
        ("inspect prices.csv --start 2020", "2008-09-02 to 2008-10-31"),
        ("fit ws://", "only `filter`"),
    ],
)
def test_bad_input_gets_one_message(seqdiff, line, message):
    result = seqdiff(line)
    assert (result.status, result.out) == (2, "")
    assert message in result.err.splitlines()[-1]


def test_the_first_quarterly_return_spans_a_quarter(seqdiff):
    pd.Series(
        [0.05, -0.02, 0.05], pd.date_range("2020-03-31", periods=3, freq="QE"), name="r"
    ).to_csv("q.csv")
    logliks = seqdiff(f"filter q.csv --returns {GBM}").rows["loglik"]
    assert logliks.iloc[0] == pytest.approx(logliks.iloc[2])


@pytest.mark.parametrize("limit", ["--start=", "--start 2008-09-10T00:00:00Z"])
def test_limits_that_do_not_suit_the_stamps(seqdiff, limit):
    result = seqdiff(f"filter prices.csv {GBM} {limit}")
    assert result.status == 2
    assert "--start" in result.err


def test_a_posterior_brings_its_clock_and_substeps(seqdiff):
    fit = "--model gbm --chains 1 --draws 200 --warmup 50 --seed 1"
    seqdiff(f"smooth prices.csv --end 2008-09 {fit} --dt 1/100 --substeps 3 --save a.npz")
    assert "1/100" in seqdiff("filter prices.csv --posterior a.npz --method sir").err
    assert sd.SIRFilter(sd.Posterior.load("a.npz")).substeps == 3
    seqdiff(f"smooth simple.csv --simple-returns --end 2008-09 {fit} --save b.npz")
    assert "not returns" in seqdiff("filter prices.csv --posterior b.npz").err
