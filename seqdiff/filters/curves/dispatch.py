"""Hands a curve from the filter that was asked for to the one that does its work."""

import inspect
from typing import Any

from seqdiff.errors import InputError, ModelError
from seqdiff.filters.curves.base import CurveFilter
from seqdiff.filters.curves.kalman import CurveKalman
from seqdiff.filters.curves.learner import CurveLearner
from seqdiff.filters.curves.particles import CurveParticles

_KINDS = {
    "kalman": CurveKalman,
    "sir": CurveParticles,
    "auxiliary": CurveParticles,
    "storvik": CurveLearner,
    "practical": CurveLearner,
}
# A curve's transitions are exact, and its particles need no order of moves.
_IDLE = ("self", "substeps", "skip_stale", "order")


def curve_filter(asked: Any, args: tuple[Any, ...], options: dict[str, Any]) -> CurveFilter:
    """The arguments are those of the class that was `asked` for, and `maturities`."""
    if asked.method not in _KINDS:
        raise ModelError(f"{asked.__name__} is for prices, not for yield curves")
    if not asked.__module__.startswith("seqdiff."):
        raise ModelError(
            f"a yield curve is filtered by a class of its own, which would leave out what "
            f"{asked.__name__} adds: wrap the filter, and do not subclass it"
        )
    kind, signature = _KINDS[asked.method], inspect.signature(asked.__init__)
    chosen = {"maturities": options.pop("maturities", None)}
    if "method" in inspect.signature(kind).parameters:
        chosen["method"] = asked.method
    if "lag" in signature.parameters:
        chosen["lag"] = signature.parameters["lag"].default
    for name, value in signature.bind(None, *args, **options).arguments.items():
        if name in inspect.signature(kind).parameters:
            chosen[name] = value
        elif name not in _IDLE and value != signature.parameters[name].default:
            raise InputError(f"{name} does not apply to a yield curve")
    if chosen.get("resampling") == "auto":
        del chosen["resampling"]
    return kind(**chosen)  # type: ignore[no-any-return]
