"""A posterior on disk.

The names written here are the format, and stay whatever becomes of `Posterior`'s own.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypedDict

import numpy as np
import pandas as pd

from seqdiff.clocks import Clock
from seqdiff.compiler.loop import Array
from seqdiff.models.contract import Model
from seqdiff.storage.archive import Format
from seqdiff.storage.codec import OwnClasses
from seqdiff.storage.soundness import MOST_STEPS, require, require_type

FORMAT = Format("posterior", 1, {})


class _StoredPosterior(TypedDict):
    model: Model
    clock: Clock | None
    settings: dict[str, Any]
    draws: dict[str, Array]
    states: pd.DataFrame
    paths: dict[str, Array]


def save(path: Path, posterior: Mapping[str, Any]) -> None:
    """Takes the fields of a `Posterior`, as `load` gives them."""
    data = posterior["data"]
    content = {
        "model": posterior["model"],
        "clock": posterior["clock"],
        "settings": posterior["settings"],
        "series" if isinstance(data, pd.Series) else "table": pd.DataFrame(data),
        "draws": posterior["draws"],
        "states": posterior["states"],
        "paths": posterior["paths"],
    }
    FORMAT.save(path, content)


def load(path: Path, own: OwnClasses) -> dict[str, Any]:
    fields: dict[str, Any] = FORMAT.load(path, own, _fields)
    return fields


def _fields(content: Any) -> dict[str, Any]:
    require_type(content, _StoredPosterior, "its parts")
    draws, paths, states = content["draws"], content["paths"], content["states"]
    data = content["series"] if "series" in content else content["table"]
    require(len(data) > 1 and data.index.equals(states.index), "its rows")
    require(all(x.kind == "f" for x in [*data.dtypes, *states.dtypes]), "its tables")
    require("vol" in states and ("table" in content or data.shape[1] == 1), "its columns")
    require(all(x.shape[2:] == (len(data),) for x in paths.values()), "its paths")
    require(
        all(x.ndim == 2 and x.size and np.isfinite(x).all() for x in draws.values()), "its draws"
    )
    require(len({x.shape[:2] for x in (*draws.values(), *paths.values())}) <= 1, "its draws")
    require(0 < content["settings"]["substeps"] <= MOST_STEPS, "its substeps")
    return {
        "model": content["model"],
        "clock": content["clock"],
        "settings": content["settings"],
        "data": data.iloc[:, 0] if "series" in content else data,
        # In the order that the model declares them today, which is how the filters read them.
        "draws": {name: draws[name] for name in content["model"].priors},
        "states": states,
        "paths": paths,
    }
