"""What a model finds beside volatility and jumps, and how it is put in words."""

from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple

from seqdiff.models.contract import Model


class Finding(NamedTuple):
    column: str
    label: str
    spell: Callable[[float], str]
    is_share: bool = False


def _percent(x: float) -> str:
    return f"{x:.2%}"


def _plain(x: float) -> str:
    return f"{x:,.0f}" if abs(x) >= 1e3 else f"{x:.4g}"


def _chance(x: float) -> str:
    return f"{x:.2%}" if x >= 1e-4 else f"{x:.1e}"


def has_relative_moves(model: Model) -> bool:
    """Whether moves and volatility are shown as percentages, and not in the series' own units."""
    return model.observes != "value"


def findings(model: Model, columns: Collection[Any]) -> list[Finding]:
    """Those that are among the columns. Regimes are left to `regime_columns`."""
    known = [
        Finding("premium", "premium", _percent, is_share=True),
        *(
            Finding(name.replace("predictor", "beta"), f"beta on {column}", _plain)
            for name, column in model.inputs.items()
            if name.startswith("predictor")
        ),
        Finding("firm_value", "firm value", _plain),
        Finding("distance_to_default", "distance to default", _plain),
        Finding("default_prob", "default probability", _chance, is_share=True),
        Finding("rmse", "pricing error", _percent, is_share=True),
    ]
    return [x for x in known if x.column in columns and x.column not in model.parameters]


def regime_columns(columns: Collection[Any]) -> list[str]:
    return [name for i in range(1, 10) if (name := f"regime{i}_prob") in columns]


def finding_lines(row: Mapping[Any, Any], model: Model, rmse: float) -> list[str]:
    """Of the latest row. `rmse` is over all rows, and NaN where nothing is priced."""
    facts = {}
    if chances := [f"{x[6]} at {row[x]:.1%}" for x in regime_columns(row)]:
        facts["regime"] = ", ".join(chances)
    for name, label, spell, _ in findings(model, row):
        low, high = row.get(f"{name}_lo", 0), row.get(f"{name}_hi", 0)
        if row[name] == row[name]:
            band = (
                f"  (90% interval {spell(low)} to {spell(high)})"
                if spell(low) != spell(high)
                else ""
            )
            facts[label] = spell(row[name]) + band
    overall = [f"Overall pricing error {rmse:.2%}, in volatility"] if rmse >= 0 else []
    return [f"{'Latest ' + label:18} {fact}" for label, fact in facts.items()] + overall
