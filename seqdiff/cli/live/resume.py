"""`--checkpoint`: when to save, and whether a saved run is this one."""

import dataclasses
import math
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from seqdiff.cli.choose_curve import given_flags
from seqdiff.cli.choose_filter import Recipe
from seqdiff.cli.choose_model import has_exact_prices
from seqdiff.cli.output import require_folder
from seqdiff.errors import InputError
from seqdiff.filters import checkpoint
from seqdiff.filters.base import Filter
from seqdiff.models.noise import with_noise
from seqdiff.storage.archive import remove_drafts
from seqdiff.storage.codec import OwnClasses
from seqdiff.storage.lock import locked

_SOONEST = 0.2
_MOST_OF_THE_TIME = 0.05
_MEND = "give the same, or delete the checkpoint to start afresh"


class Keeper:
    """A checkpoint that this run has to itself. `found` is what it held, if it existed."""

    def __init__(self, path: Path, every: float, recipe: Recipe) -> None:
        self._path, self._every, self._recipe = path, every, recipe
        self.found = None
        if path.exists():
            self.found = checkpoint.read(path, OwnClasses(type(recipe.model)))
            _require_same(path, self.found, recipe)
        self._began: float | None = None
        self.due = math.inf

    @contextmanager
    def pacing(self) -> Iterator[None]:
        """Saves come often at first, so that a run which keeps being killed still gets on."""
        before = time.monotonic()
        self._began = self._began or before
        yield
        now = time.monotonic()
        early = max((now - self._began) / 4, _SOONEST, (now - before) / _MOST_OF_THE_TIME)
        self.due = now + min(early, self._every)

    def save(
        self, filters: Mapping[str | None, Filter], progress: dict[str, Any], *, binds_end: bool
    ) -> None:
        settings = _settings_of(self._recipe, binds_end=binds_end)
        run = {"model": self._recipe.model, "settings": settings} | progress
        checkpoint.Checkpoint(filters, run).save(self._path)


@contextmanager
def claim(path: Path, every: float, recipe: Recipe) -> Iterator[Keeper]:
    """Keep other runs from a checkpoint."""
    require_folder(path)
    with locked(path):
        remove_drafts(path)
        yield Keeper(path, every, recipe)


def _settings_of(recipe: Recipe, *, binds_end: bool) -> dict[str, Any]:
    """The options that shape the rows. Defaults are left out, so that options can be added."""
    given: dict[str, Any] = {"substeps": recipe.options.substeps, "seed": recipe.options.seed}
    given |= {name: given_flags(recipe.options).get(name) for name in ("yields", "errors")}
    given["options"] = recipe.options.options
    for options in (recipe.filter, recipe.series):
        for field in dataclasses.fields(options):
            value = getattr(options, field.name)
            given[field.name] = None if value == field.default else value
    if not binds_end:
        del given["end"]
    return {name: value for name, value in given.items() if value is not None}


def _require_same(path: Path, saved: checkpoint.Checkpoint, recipe: Recipe) -> None:
    model = saved.run["model"] if saved.run else next(iter(saved.filters.values())).model
    # A program's tick filter holds the model with the noise that it added.
    may_add_noise = saved.run is None and has_exact_prices(recipe.model)
    if model != recipe.model and not (may_add_noise and model == with_noise(recipe.model)):
        raise InputError(
            f"{path} was saved with another --model, --params or --set, which made {model!r}: "
            f"{_MEND}"
        )
    if saved.run is None:
        return
    before = saved.run["settings"]
    now = _settings_of(recipe, binds_end="end" in before)
    for name in sorted(before | now):
        if before.get(name) != now.get(name):
            raise InputError(f"{path} was saved {_spelled(name, before)}: {_MEND}")


def _spelled(name: str, settings: Mapping[str, Any]) -> str:
    flag = "--" + name.replace("_", "-")
    if name not in settings:
        return f"without {flag}"
    if settings[name] is False:
        return f"with --no-{flag[2:]}"
    return f"with {flag}" if settings[name] is True else f"with {flag} {settings[name]}"
