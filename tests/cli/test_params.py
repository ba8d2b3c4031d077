"""What `--params` accepts, and what it must not misread."""

import json
from pathlib import Path

import pandas as pd
import pytest

import seqdiff as sd
from seqdiff.cli.choose_model import build_model
from seqdiff.cli.options import ModelOptions
from seqdiff.cli.params_file import as_json

GBM = sd.models.GBM(mu=0.05, sigma=0.2)
OWN = f"{Path(__file__).parents[2] / 'examples' / 'own_model.py'}:ThreeHalves"


@pytest.fixture
def built(tmp_path):
    def build(content, model=None, *settings):
        (path := tmp_path / "p.json").write_text(json.dumps(content))
        return build_model(ModelOptions(model, settings, path))

    return build


@pytest.mark.parametrize(
    "content",
    [
        {"mu": 0.05, "sigma": "1/5"},
        {"version": 1, "mu": 0.05, "sigma": 0.2},
        {"params": {"mu": {"mean": 0.05, "sd": 1}, "sigma": {"mean": 0.2, "rhat": None}}},
        {"params": {"mu": {"estimate": 0.05, "se": 1}, "sigma": {"estimate": 0.2}}, "loglik": 7},
        {"fixed": {"mu": 0.05, "sigma": 0.2}},
        {"model": " GBM", "mu": 0.05, "sigma": 0.2},
        as_json(GBM, pd.DataFrame()),
    ],
)
def test_every_form(built, content):
    assert built(content, "gbm") == GBM


def test_values_pass_to_another_model_only_with_their_meaning(built):
    content = as_json(GBM, pd.DataFrame())
    assert built(content, "merton") == sd.models.Merton(mu=0.05, sigma=0.2)
    assert built(content, "svj", "sigma=0.4") == sd.models.SVJ(mu=0.05, sigma=0.4)
    for model in ("svj", "logsv", "vasicek"):
        with pytest.raises(sd.InputError, match="sigma has another meaning"):
            built(content, model)


def test_values_that_may_be_of_another_model_than_the_default_are_doubted(built, capsys):
    built(dict(GBM.params), "gbm")
    assert not capsys.readouterr().err
    built(dict(GBM.params))
    assert "names no model" in capsys.readouterr().err


def test_values_of_your_own_model_do_not_pass_to_the_default(built):
    own = build_model(ModelOptions(OWN, ("kappa=30", "theta=0.15", "sigma=16", "rho=0", "lam=4")))
    content = as_json(own, pd.DataFrame())
    assert built(content, OWN).params == own.params
    with pytest.raises(sd.InputError, match=r"give --model FILE\.py:ThreeHalves"):
        built(content)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ({"version": 2, "params": {}}, "needs a newer seqdiff"),
        ({"version": "1"}, "takes the number 1"),
        ([0.05], "one JSON object"),
        ({"params": {}, "fixed": [0.05]}, "one JSON object"),
        ({"model": OWN}, "not built in"),
        ({"model": "gbm", "settings": {"factors": 2}}, "only the settings"),
        ({"params": {"mu": {"estimate": None}}}, "mu must be a number"),
    ],
)
def test_refusals(built, content, message):
    with pytest.raises(ValueError, match=message):
        built(content)
