"""A posterior on disk: a numpy archive with a JSON header. Opening one runs no code from it."""

import dataclasses
import json
import os
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from seqdiff import clocks, priors
from seqdiff.errors import InputError
from seqdiff.models import CATALOGUE
from seqdiff.models.contract import Model

FORMAT = "seqdiff posterior"
VERSION = 1


def save(
    path: Path,
    model: Model,
    states: pd.DataFrame,
    draws: Mapping[str, Any],
    paths: Mapping[str, Any],
    settings: Mapping[str, Any],
    clock: clocks.Clock | None,
) -> None:
    times, about_times = _pack_times(states.index)
    header = {
        "format": FORMAT,
        "version": VERSION,
        "model": _pack_model(model),
        "settings": dict(settings),
        "clock": _pack(clock, clocks),
        "times": about_times,
        "columns": list(states),
        "draws": list(draws),
        "paths": list(paths),
    }
    arrays = {"header": np.array(json.dumps(header)), "times": times, "states": states.to_numpy()}
    arrays |= {f"draws.{name}": x for name, x in draws.items()}
    arrays |= {f"paths.{name}": x for name, x in paths.items()}
    draft = path.with_name(f".{path.name}.{os.getpid()}.part")
    try:
        with draft.open("wb") as file:
            np.savez(file, allow_pickle=False, **arrays)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def load(path: Path, model_class: type[Model] | None) -> dict[str, Any]:
    with path.open("rb") as file:
        try:
            with np.load(file, allow_pickle=False) as archive:
                header = json.loads(archive["header"].item())
                if header["format"] != FORMAT:
                    raise KeyError("format")
                if header["version"] > VERSION:
                    raise InputError(
                        f"{path} has format version {header['version']}, and needs a newer seqdiff"
                    )
                times = _unpack_times(archive["times"], header["times"])
                parts = {
                    "states": pd.DataFrame(archive["states"], times, header["columns"]),
                    "draws": {name: archive[f"draws.{name}"] for name in header["draws"]},
                    "paths": {name: archive[f"paths.{name}"] for name in header["paths"]},
                    "settings": header["settings"],
                    "clock": _unpack(header["clock"], clocks),
                }
        except InputError:
            raise
        except (EOFError, KeyError, TypeError, ValueError, zipfile.BadZipFile, zlib.error) as error:
            raise InputError(f"{path} is not a saved posterior, or is damaged") from error
    return parts | {"model": _unpack_model(header["model"], model_class, path)}


def _pack(value: Any, home: ModuleType) -> Any:
    """A number as it is, and a prior or a clock by its name in `home` and its arguments."""
    if value is None or isinstance(value, float):
        return value
    if getattr(home, type(value).__name__, None) is not type(value):
        raise InputError(f"{value!r} cannot be saved: it is not one of {home.__name__}")
    return {
        "kind": type(value).__name__,
        "arguments": [float(x) for x in dataclasses.astuple(value)],
    }


def _unpack(packed: Any, home: ModuleType) -> Any:
    if not isinstance(packed, dict):
        return packed
    if packed["kind"] not in home.__all__:
        raise InputError(f"{home.__name__} has no {packed['kind']}")
    return getattr(home, packed["kind"])(*packed["arguments"])


def _pack_model(model: Model) -> dict[str, Any]:
    names = {kind: name for name, kind in CATALOGUE.items()}
    return {
        "built_in": names.get(type(model)),
        "class": type(model).__name__,
        "params": {name: _pack(value, priors) for name, value in model.params.items()},
    }


def _unpack_model(packed: dict[str, Any], kind: type[Model] | None, path: Path) -> Model:
    kind = kind or CATALOGUE.get(packed["built_in"])
    if kind is None:
        raise InputError(f"{path} is of a user's model: open it with model={packed['class']}")
    if packed["built_in"] and kind is not CATALOGUE.get(packed["built_in"]):
        raise InputError(f"{path} is of the model {packed['class']}, not {kind.__name__}")
    return kind(**{name: _unpack(x, priors) for name, x in packed["params"].items()})


def _pack_times(times: "pd.Index[Any]") -> tuple[Any, dict[str, Any]]:
    if isinstance(times, pd.PeriodIndex):
        return times.to_timestamp().to_numpy(), {"period": times.freqstr}
    if pd.api.types.is_numeric_dtype(times):
        return times.to_numpy(), {}
    zones = (
        {pd.Timestamp(time).tzinfo for time in times}
        if not isinstance(times, pd.DatetimeIndex)
        else ()
    )
    # Stamps with differing offsets have no one zone, and are kept as the same instants in UTC.
    stamps = pd.to_datetime(times, utc=True) if len(zones) > 1 else pd.DatetimeIndex(times)
    if stamps.tz is None:
        return stamps.to_numpy(), {}
    return stamps.tz_convert(None).to_numpy(), {
        "zone": getattr(stamps.tz, "key", None) or _offset(stamps)
    }


def _offset(stamps: pd.DatetimeIndex) -> str:
    name = str(stamps.tz)
    return (
        name
        if name.startswith("UTC") or ("/" in name and "(" not in name)
        else stamps[0].strftime("%z")
    )


def _unpack_times(values: Any, about: dict[str, Any]) -> "pd.Index[Any]":
    times: pd.Index[Any] = pd.Index(values, name="time")
    if "period" in about:
        return pd.DatetimeIndex(times).to_period(about["period"])
    if "zone" in about:
        return pd.DatetimeIndex(times).tz_localize("UTC").tz_convert(about["zone"])
    return times
