"""Chooses the engine of each method for a yield curve."""

from seqdiff.engines.curves.kalman import CurveKalman
from seqdiff.engines.curves.learner import CurveLearner
from seqdiff.engines.curves.particles import CurveParticles
from seqdiff.engines.curves.population import CurvePopulation
from seqdiff.engines.interface import Engine, Settings
from seqdiff.errors import InputError, ModelError
from seqdiff.models.curves.contract import CurveModel


def engine_for(model: CurveModel, settings: Settings) -> Engine:
    """The factors move exactly, so `substeps`, `skip_stale` and `order` change nothing."""
    if settings.method == "tick":
        raise ModelError("TickFilter is for prices, not for yield curves")
    for name in ("smooth_lag", "chains", "sweeps"):
        if getattr(settings, name) != getattr(Settings, name):
            raise InputError(f"{name} does not apply to a yield curve")
    if settings.method == "population" and model.priors:
        return CurvePopulation(model, settings)
    if settings.method in ("kalman", "population"):
        return CurveKalman(model, settings)
    return (CurveLearner if model.priors else CurveParticles)(model, settings)


def best_learner(model: CurveModel, substeps: int) -> str:
    """A curve has more parameters than importance sampling alone can follow."""
    return "storvik"
