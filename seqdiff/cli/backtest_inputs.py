"""The models and the series that `seqdiff backtest` is given."""

import dataclasses
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from seqdiff.cli import choose_data
from seqdiff.cli.choose_clock import adjusts_intraday, stated_clock
from seqdiff.cli.choose_model import build_model, model_class
from seqdiff.cli.options import FileOptions, ModelOptions, SeriesOptions
from seqdiff.cli.terminal import remark
from seqdiff.clocks import Clock
from seqdiff.errors import InputError
from seqdiff.models.contract import Model
from streams import ReadError


def build_models(
    names: tuple[str, ...], settings: tuple[str, ...], params: Path | None
) -> dict[str, Model]:
    if params and len(names) > 1:
        raise InputError("--params is for one model: use --set with several")
    known = {name: model_class(name).parameters for name in names}

    def applies(setting: str, name: str) -> bool:
        """One that no model has goes to all, so that it is refused."""
        owners = [x for x in names if setting.partition("=")[0].strip() in known[x]]
        return name in owners or not owners

    return {
        label: build_model(ModelOptions(x, tuple(y for y in settings if applies(y, x)), params))
        for label, x in _labelled(names, [x.rpartition(":")[2] for x in names]).items()
    }


@dataclass
class Inputs:
    """The series by name, with what goes with them. One that cannot be read stops no other."""

    file: FileOptions
    options: SeriesOptions
    model: Model
    realised_column: str | None
    jumps_column: str | None
    series: dict[str, Any] = field(default_factory=dict)
    realised: dict[str, Any] = field(default_factory=dict)
    true_jumps: dict[str, Any] = field(default_factory=dict)
    failures: list[tuple[str, str, str]] = field(default_factory=list)
    clock: Clock | None = None

    def load(self, sources: tuple[str, ...], realised: tuple[str, ...]) -> None:
        if options := [x for x in sources if x.startswith("--")]:
            raise InputError(f"there is no option {options[0]}: see seqdiff backtest --help")
        if not sources:
            raise InputError("give one or more inputs, such as prices.csv or sample:sp500")
        if len(realised) not in (0, len(sources)) or (self.realised_column and not realised):
            raise InputError("give --realised once for each input, in the same order")
        if self.jumps_column and "-" in sources:
            raise InputError("--true-jumps reads its input twice, so it needs a file")
        stems = ["stdin" if x == "-" else Path(x.removeprefix("sample:")).stem for x in sources]
        for i, (name, source) in enumerate(_labelled(sources, stems).items()):
            try:
                self._load(name, source, realised[i] if realised else None)
            except (InputError, OSError, ReadError) as error:
                if i == len(sources) - 1 and not self.series:
                    raise
                remark(f"warning: left out {name}: {error}")
                self.failures.append((name, "", str(error)))

    def _load(self, name: str, source: str, realised: str | None) -> None:
        data = choose_data.load(source, self.file, self.options, self.model)
        found = [(self.series, data.series)]
        if realised:
            options = dataclasses.replace(
                self.file, column=self.realised_column, time_column=None, symbol=None, sheet=None
            )
            values, layout = choose_data.read(realised, options)
            remark(f"realised variance: {layout.describe() if layout else realised}")
            found.append((self.realised, values))
        if self.jumps_column:
            counts = dataclasses.replace(self.file, column=self.jumps_column)
            found.append((self.true_jumps, choose_data.read(source, counts)[0]))
        for store, values in found:
            store[name] = values
        # Otherwise each series gets a clock of its own.
        if stated_clock(self.options) or adjusts_intraday(self.options):
            self.clock = data.clock


def _labelled(given: tuple[str, ...], short: list[str]) -> dict[str, str]:
    """Each by its short name, or by all of it where short names clash."""
    if twice := [x for x in given if given.count(x) > 1]:
        raise InputError(f"{twice[0]} is given twice")
    return {x if short.count(x) == 1 else y: y for x, y in zip(short, given, strict=True)}
