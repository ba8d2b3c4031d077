"""A posterior on disk."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from seqdiff.clocks import Clock
from seqdiff.models.contract import Model
from seqdiff.storage.archive import Format
from seqdiff.storage.codec import OwnClasses

VERSION = 1


def save(path: Path, parts: Mapping[str, Any]) -> None:
    _format().save(path, parts)


def load(path: Path, model: type[Model] | None, clock: type[Clock] | None = None) -> dict[str, Any]:
    return dict(_format().load(path, OwnClasses(model, clock)))


def _format() -> Format:
    return Format("posterior", VERSION, {})
