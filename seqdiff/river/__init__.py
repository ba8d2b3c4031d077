"""Filters in the roles of river's estimators. `import seqdiff` alone does not import river."""

from seqdiff.river.detector import JumpDetector
from seqdiff.river.features import VolatilityFeatures
from seqdiff.river.forecaster import DiffusionForecaster

__all__ = ["DiffusionForecaster", "JumpDetector", "VolatilityFeatures"]
