"""A saved filter goes on as the one that was never saved."""

import dataclasses
import datetime
import json
import zipfile
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest

import seqdiff as sd
from seqdiff.filters import checkpoint
from seqdiff.filters.base import Filter
from seqdiff.storage.archive import Format
from seqdiff.storage.codec import OwnClasses
from tests.support.zoo import BUILT_IN, NoisyLevel

pytestmark = pytest.mark.filterwarnings("ignore::seqdiff.errors.SeqdiffWarning")

PRICES = sd.sample()["2008-09":"2008-10"].tz_localize("America/New_York")
PRICES.iloc[[9, 10]] = np.nan
UNKNOWN = sd.models.LogSV(mu=0, rho=0, kappa=sd.priors.Gamma(4, 1))
FILTERS = {
    "sir": lambda: sd.SIRFilter(BUILT_IN["svj"], 64, smooth_lag=3),
    "auxiliary": lambda: sd.AuxiliaryFilter(BUILT_IN["svj"], 64, 2, dt=1 / 252),
    "storvik": lambda: sd.StorvikFilter(UNKNOWN, 64),
    "practical": lambda: sd.PracticalFilter(UNKNOWN, 5, chains=8, particles=64),
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "spx.ckpt"


@pytest.fixture
def saved(path):
    live = FILTERS["sir"]()
    live.run(PRICES[:5])
    live.save(path)
    return live


@pytest.mark.parametrize("name", FILTERS)
def test_a_filter_saved_on_the_way_gives_the_same_bits(name, path):
    unbroken = FILTERS[name]()
    unbroken.save(path)
    # Before any row, in a run of missing values, and after it.
    for rows in (PRICES[:10], PRICES[10:14], PRICES[14:18]):
        live = sd.load(path)
        pd.testing.assert_frame_equal(live.run(rows), unbroken.run(rows), check_exact=True)
        live.save(path)
    assert (type(live), live.model, live.clock) == (type(unbroken), unbroken.model, unbroken.clock)
    assert live.log_evidence == unbroken.log_evidence


@pytest.mark.parametrize("own", [False, True])
def test_a_tick_filter_keeps_its_noise_and_its_sessions(own, path):
    class Drifter(sd.models.GBM):
        pass

    times = pd.date_range("2024-03-04 09:30", periods=8, freq="20min")
    trades = PRICES[11:27].set_axis(times.append(times + pd.Timedelta(days=1))) ** 0.01
    kind = Drifter if own else sd.models.GBM
    live = sd.TickFilter(kind(mu=0), 64, clock=sd.clocks.Intraday())
    live.run(trades[:10])
    live.save(path)
    again = sd.load(path, kind if own else None)
    assert again.model == sd.models.with_noise(kind(mu=0))
    pd.testing.assert_frame_equal(again.run(trades[10:]), live.run(trades[10:]), check_exact=True)


def test_every_public_filter_has_a_stable_name():
    public = [getattr(sd, name) for name in sd.__all__ if name.endswith("Filter")]
    assert all(issubclass(kind, Filter) for kind in public)
    assert set(public) <= set(checkpoint.FORMAT.classes.values())


class Sessions(sd.clocks.Clock):
    def __init__(self, per_year):
        self.per_year = per_year

    def years(self, earlier, later):
        return (later - earlier) / self.per_year


def test_a_users_model_and_clock_are_given_by_the_caller(path):
    model = NoisyLevel(kappa=4, theta=1, sigma=1, error=0.1)
    live = sd.SIRFilter(model, 64, clock=Sessions(50))
    live.run([1.0, 1.1])
    live.save(path)
    for classes, message in [
        ((), "model=NoisyLevel"),
        ((NoisyLevel,), "clock=Sessions"),
        ((model,), "takes a class"),
        ((sd.models.GBM, Sessions), "NoisyLevel, not GBM"),
    ]:
        with pytest.raises(sd.InputError, match=message):
            sd.load(path, *classes)
    assert sd.load(path, NoisyLevel, Sessions).update(4, 0.9) == live.update(4, 0.9)


class Pair(NamedTuple):
    left: object
    right: object = "added later"


@pytest.mark.parametrize(
    "value",
    [
        (1, [2.5, None], {"a": (True,), 3: "b"}, 1 << 100, -0.0, float("inf")),
        pd.Timestamp("2021-11-07 01:30:00.000000001-05:00").tz_convert("America/New_York"),
        pd.Timestamp("1650-01-01").as_unit("s"),
        pd.Timestamp("2024-01-01 09:00+05:30"),
        pd.Timestamp("2024-01-01", tz="UTC"),
        (datetime.date(2024, 1, 2), datetime.time(9, 30), pd.Timedelta(1500), frozenset({1})),
        Pair(np.arange(6, dtype=np.uint64).reshape(2, 3), sd.priors.Beta(2, 3, -1, 1)),
    ],
)
def test_values_come_back_as_they_were(value, path):
    kind = Format("sample", 1, {"pair": Pair})
    kind.save(path, value)
    assert repr(kind.load(path, OwnClasses())) == repr(value)


def test_a_record_may_move_and_gain_a_field(path):
    earlier = NamedTuple("Earlier", [("left", int)])  # noqa: UP014
    Format("sample", 1, {"pair": earlier}).save(path, earlier(1))
    assert Format("sample", 1, {"pair": Pair}).load(path, OwnClasses()) == Pair(1)
    with pytest.raises(sd.InputError, match="newer seqdiff"):
        Format("sample", 1, {}).load(path, OwnClasses())
    with pytest.raises(sd.InputError, match="Pair cannot be saved"):
        Format("sample", 1, {}).save(path, Pair(1))


def test_a_failed_save_leaves_the_last_good_one(saved, path, monkeypatch):
    good = path.read_bytes()

    def fill_the_disk(file, **_):
        file.write(b"half")
        raise OSError("no space")

    monkeypatch.setattr(np, "savez", fill_the_disk)
    with pytest.raises(OSError, match="no space"):
        saved.save(path)
    assert [x.read_bytes() for x in path.parent.iterdir()] == [good]


def test_damage_is_refused_or_harmless(saved, path):
    good, expected = path.read_bytes(), saved.update(*next(PRICES[5:].items()))
    for length in (0, 10, len(good) // 2, len(good) - 1):
        path.write_bytes(good[:length])
        with pytest.raises(sd.InputError, match="damaged"):
            sd.load(path)
    refused = 0
    places = [*range(0, 200, 3), *range(200, len(good), 211), *range(len(good) - 140, len(good))]
    for place in places:
        path.write_bytes(good[:place] + bytes([good[place] ^ 0x11]) + good[place + 1 :])
        try:
            live = sd.load(path)
        except sd.InputError:
            refused += 1
        else:  # such as a member's date
            np.testing.assert_equal(vars(live.update(*next(PRICES[5:].items()))), vars(expected))
    assert refused > len(places) / 2


def test_newer_and_other_formats(saved, path):
    with zipfile.ZipFile(path) as archive:
        text = np.load(archive.open("header.npy")).item()
    assert json.loads(text)["version"] == 1
    assert b"seqdiff." not in text
    with pytest.raises(sd.InputError, match="a seqdiff checkpoint, not a posterior"):
        sd.Posterior.load(path)
    dataclasses.replace(checkpoint.FORMAT, version=2).save(path, None)
    with pytest.raises(sd.InputError, match="version 2, and needs a newer seqdiff"):
        sd.load(path)


def test_pickles_are_not_opened(path):
    with path.open("wb") as file:
        np.savez(file, header=np.array([{"format": "seqdiff checkpoint"}], object))
    with pytest.raises(sd.InputError, match="not a saved checkpoint") as caught:
        sd.load(path)
    assert "allow_pickle" in str(caught.value.__cause__)
