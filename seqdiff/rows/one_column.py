"""The check for whatever hands a model one number a row."""

from seqdiff.errors import InputError
from seqdiff.kernels.parameters import ParameterSpace
from seqdiff.models.contract import Model


def require_one_column(model: Model, purpose: str) -> None:
    if model.observes != "curve" and ParameterSpace(model).general.sides:
        raise InputError(
            f"{purpose} takes one series, and this {type(model).__name__} reads several columns: "
            "give its table to a filter, whose loglik scores each row from the past alone"
        )
