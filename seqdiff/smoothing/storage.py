"""A posterior on disk.

The names written here are the format, and stay whatever becomes of `Posterior`'s own.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from seqdiff.storage.archive import Format
from seqdiff.storage.codec import OwnClasses

FORMAT = Format("posterior", 1, {})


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
    content = FORMAT.load(path, own)
    return {
        "model": content["model"],
        "clock": content["clock"],
        "settings": content["settings"],
        "data": content["series"].iloc[:, 0] if "series" in content else content["table"],
        # In the order that the model declares them today, which is how the filters read them.
        "draws": {name: content["draws"][name] for name in content["model"].priors},
        "states": content["states"],
        "paths": content["paths"],
    }
