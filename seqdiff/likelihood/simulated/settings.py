"""`SimulatedDensity`: which of the techniques to combine."""

import math
from collections.abc import Collection
from dataclasses import KW_ONLY, dataclass
from numbers import Real as Number
from typing import Literal

from seqdiff.errors import InputError, whole_number
from seqdiff.likelihood.simulated.samplers import SAMPLERS
from seqdiff.likelihood.simulated.subdensities import SUBDENSITIES
from seqdiff.likelihood.simulated.variates import VARIATES


@dataclass(frozen=True)
class SimulatedDensity:
    """A transition density by importance sampling (Durham and Gallant, 2001).

    The defaults are their best combination: the modified bridge with normalised variates, and
    Shoji and Ozaki's sub-density after the transform to constant volatility.

    Args:
        substeps: for each interval. With 1, the sub-density is used alone.
        paths: for each interval.
        subdensity: by default "shoji-ozaki", or "euler" without the transform.
        sampler: "ecs" is that of Elerian, Chib and Shephard.
        variates: by default "normalised" for the modified bridge and "ecs" with normal increments,
            and otherwise "antithetic". "two-point" takes the whole tree if `paths` allows.
        t_degrees: draw increments from Student's t with this many degrees of freedom.
        transform: work in a coordinate whose volatility is constant.
        extrapolate: cancel the leading bias against a run with half the sub-steps. Where that
            gives no positive density, the plain one is kept.
        seed: the same seed gives the same paths, whatever the parameters.

    >>> import seqdiff as sd
    >>> print(sd.SimulatedDensity(substeps=16, sampler="pedersen", transform=False))
    16 euler sub-steps on 8 antithetic pedersen paths
    """

    substeps: int = 8
    paths: int = 8
    _: KW_ONLY
    subdensity: Literal["euler", "elerian", "kessler", "shoji-ozaki", "nowman"] | None = None
    sampler: Literal["pedersen", "bridge", "modified-bridge", "ecs"] = "modified-bridge"
    variates: Literal["antithetic", "normalised", "two-point"] | None = None
    t_degrees: float | None = None
    transform: bool = True
    extrapolate: bool = False
    seed: int | None = 0

    def __post_init__(self) -> None:
        for name, least in (("substeps", 1), ("paths", 1), ("seed", 0)):
            if name != "seed" or self.seed is not None:
                object.__setattr__(self, name, whole_number(name, getattr(self, name), least))
        for name in ("transform", "extrapolate"):
            if getattr(self, name) not in (True, False):
                raise InputError(f"{name} must be True or False, not {getattr(self, name)!r}")
        _require_choice("subdensity", self._subdensity, SUBDENSITIES)
        _require_choice("sampler", self.sampler, SAMPLERS)
        _require_choice("variates", self._variates, VARIATES)
        if self.subdensity == "shoji-ozaki" and not self.transform:
            raise InputError('"shoji-ozaki" needs the transform: without it, take "nowman"')
        if self.extrapolate and self.substeps % 2:
            raise InputError(f"extrapolation needs an even number of substeps, not {self.substeps}")
        if self.t_degrees is not None:
            if not (isinstance(self.t_degrees, Number) and 2 < self.t_degrees < math.inf):
                raise InputError(f"t_degrees must be a number above 2, not {self.t_degrees!r}")
            if self._variates != "antithetic":
                raise InputError(f"t increments cannot be {self.variates}: leave variates out")

    @property
    def _subdensity(self) -> str:
        return self.subdensity or ("shoji-ozaki" if self.transform else "euler")

    @property
    def _variates(self) -> str:
        # Normalising is harmless only if the weights hardly depend on the size of the increments.
        suits = self.sampler in ("modified-bridge", "ecs") and self.t_degrees is None
        return self.variates or ("normalised" if suits else "antithetic")

    def __str__(self) -> str:
        variates = self._variates + (f" t({self.t_degrees:g})" if self.t_degrees else "")
        text = f"{self.substeps} {self._subdensity} sub-steps"
        text += f" on {self.paths} {variates} {self.sampler} paths"
        text = text if self.substeps > 1 else f"one {self._subdensity} step"
        return text + ", transformed" * self.transform + ", extrapolated" * self.extrapolate


def _require_choice(name: str, value: object, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be one of {', '.join(choices)}, not {value!r}")
