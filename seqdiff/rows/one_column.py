"""The check for whatever hands a model one number a row."""

from seqdiff.errors import InputError
from seqdiff.families import part_for
from seqdiff.models.contract import Model
from seqdiff.rows.table import TableTimeline


def require_one_column(model: Model, purpose: str) -> None:
    if isinstance(part_for(model, "timeline")(model, None, False), TableTimeline):
        raise InputError(
            f"{purpose} takes one series, and this {type(model).__name__} reads several columns: "
            "give its table to a filter, whose loglik scores each row from the past alone"
        )
