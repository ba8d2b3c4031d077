"""`seqdiff inspect`."""

import dataclasses
import json as json_format
from typing import Any

from seqdiff.cli.options import FileOptions, Source


def run(source: Source, /, *, json: bool = False, file: FileOptions = FileOptions()) -> None:
    """Show how a file is read.

    Args:
        json: Print one JSON object.
    """
    from seqdiff import clocks
    from seqdiff.cli import choose_data
    from seqdiff.errors import InputError

    values, layout = choose_data.read(source, file)
    try:
        clock = str(clocks.infer(values.index))
    except InputError as error:
        clock = f"none: {error}"
    times = [
        x.isoformat() if hasattr(x, "isoformat") else x for x in values.index[[0, -1]].tolist()
    ]
    facts: dict[str, Any] = {
        "observations": len(values),
        "first": {"time": times[0], "value": float(values.iloc[0])},
        "last": {"time": times[1], "value": float(values.iloc[-1])},
        "column": values.name,
        "clock": clock,
        "units": "as in the file",
    }
    if json:
        print(
            json_format.dumps(
                facts | {"layout": layout and dataclasses.asdict(layout)}, default=str
            )
        )
        return
    for name, fact in (facts | ({"read as": layout.describe()} if layout else {})).items():
        print(f"{name:14}{'{value} at {time}'.format(**fact) if isinstance(fact, dict) else fact}")
