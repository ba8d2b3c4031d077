"""Walk-forward forecasts from models and baselines, and how they compare."""
