"""One run of `seqdiff filter`, from its first tick to its last checkpoint."""

import sys
import time
from collections.abc import Callable, Mapping
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from seqdiff.cli import choose_filter, output
from seqdiff.cli.choose_columns import Sources
from seqdiff.cli.live import writers
from seqdiff.cli.live.inputs import Input, open_input
from seqdiff.cli.live.lines import Shape
from seqdiff.cli.live.sketch import Sketch
from seqdiff.cli.live.stopping import Stop
from seqdiff.cli.live.track import Row
from seqdiff.cli.live.tracks import Tracks
from seqdiff.cli.options import LiveOptions
from seqdiff.cli.terminal import naming_warnings, printable, progress_bar, remark
from seqdiff.errors import InputError, warn
from seqdiff.filters.base import Filter
from seqdiff.report.text import rows_in_words
from streams import Tick

if TYPE_CHECKING:
    from seqdiff.cli.live.diagnostics import Board
    from seqdiff.cli.live.resume import Keeper

_REFRESH_SECONDS = 0.25
# Ticks that wait are read, filtered and written in groups: each stage's code then stays in the
# processor's cache, which halves the cost of all that is not filtering.
_TICKS_AT_ONCE = 64
_LONGEST_GROUP_SECONDS = 0.01


@dataclass(frozen=True)
class Job:
    """Where the ticks come from, and where the results go."""

    source: str
    live: LiveOptions
    skip_bad: bool
    out: Path | None
    plot: Path | None
    summary: bool
    checkpoint: Path | None
    checkpoint_every: float

    def check(self) -> None:
        output.check_destination(self.out, self.source)
        output.check_destination(self.plot, self.source, output.PICTURES)
        if not self.checkpoint_every > 0:
            raise InputError("--checkpoint-every takes a number of seconds above zero")
        if self.checkpoint is None:
            return
        if self.out and output.ending_of(self.out) not in writers.RESUMABLE:
            endings = ", ".join(writers.RESUMABLE)
            raise InputError(f"with --checkpoint, rows are added to --out: end it in {endings}")
        others = (Path(name).resolve() for name in (self.source, self.out, self.plot) if name)
        if self.checkpoint.resolve() in others:
            raise InputError(f"{self.checkpoint} has another use here: give --checkpoint its own")


def run_job(job: Job, recipe: choose_filter.Recipe, sources: Sources, stop: Stop) -> None:
    job.check()
    choose_filter.check(recipe)
    with ExitStack() as stack:
        keeper = None
        if job.checkpoint:
            from seqdiff.cli.live.resume import claim  # it imports every filter

            keeper = stack.enter_context(claim(job.checkpoint, job.checkpoint_every, recipe))
        saved = keeper.found if keeper else None
        position = saved.run["feed"] if saved and saved.run else None
        source = stack.enter_context(open_input(sources, recipe.model, job.live, position))
        stop.defer(source.stop)
        run = _Run(job, recipe, source, keeper, stack)
        if saved:
            run.resume(saved.filters, saved.run)
        run.follow()
        if not stop.status:
            run.tracks.require_rows()
    run.report(was_stopped=bool(stop.status))
    # A signal is how a feed ends, but it leaves the rows of a file unfinished.
    if stop.status and not source.is_live:
        raise SystemExit(stop.status)


class _Run:
    def __init__(
        self,
        job: Job,
        recipe: choose_filter.Recipe,
        source: Input,
        keeper: "Keeper | None",
        stack: ExitStack,
    ) -> None:
        self._job, self._recipe, self._input, self._stack = job, recipe, source, stack
        self.tracks = Tracks(recipe, source, job.skip_bad)
        self._takers: list[Callable[[str | None, Row], None]] = []
        self._shape: Shape | None = None
        self._writer: writers.Writer | None = None
        self._keeper = keeper
        self._symbol: str | None = None
        self._rows = self._symbols_checked = 0
        self._saved_at: tuple[int, int] | None = None
        self._sketch = Sketch()
        if job.plot:
            self._takers.append(self._sketch.add)
        self._board: Board | None = None

    def resume(self, filters: Mapping[str | None, Filter], run: Mapping[str, Any] | None) -> None:
        job = self._job
        if run is None:
            remark(
                f"{job.checkpoint} holds a filter that a program saved, which keeps its settings"
            )
            self.tracks.inherit(*filters.values())
            return
        self.tracks.resume(filters, run["tracks"])
        self.tracks.has_passed_end = "end" in run["settings"]
        self._shape = shape = Shape(**run["shape"])
        remark(f"going on from {job.checkpoint}")
        if job.out:
            replays = self._input.feed.replayable
            self._write_to(
                writers.TextFile(
                    job.out, shape, is_resumed=True, mark=run["output"], is_replayable=replays
                )
            )
        elif not job.summary:
            self._write_to(writers.Printer(shape, is_resumed=True))
        self._input.waiting.extend(Tick(**tick) for tick in run["waiting"])
        self._save()

    def follow(self) -> None:
        with ExitStack() as display, naming_warnings(self._subject):
            refresh, refreshed = self._open_display(display), time.monotonic()
            while not self._input.has_ended:
                # The first row comes alone, since it starts the pace and the first checkpoint.
                self._input.gather(_TICKS_AT_ONCE if self._rows else 1, _REFRESH_SECONDS / 2)
                self._filter_group()
                now = time.monotonic()
                if self._keeper and now >= self._keeper.due:
                    self._save()
                if now - refreshed >= _REFRESH_SECONDS:
                    refresh()
                    refreshed = now
        self._save()

    def report(self, *, was_stopped: bool) -> None:
        job, refused = self._job, self.tracks.refused
        troubles = self._input.troubles() + ([f"impossible: {refused:,}"] if refused else [])
        if troubles or was_stopped or job.checkpoint or self._input.is_live:
            done = f"{'stopped after' if was_stopped else 'filtered'} {rows_in_words(self._rows)}"
            kept = [f"saved {job.checkpoint}"] if self._saved_at else []
            remark("; ".join([done, *troubles, *kept]))
        models = {symbol: live.model for symbol, live in self.tracks.filters.items()}
        if job.plot:
            note = ", since the restart" if self._keeper and self._keeper.found else ""
            self._sketch.draw(job.plot, Path(job.source.partition("?")[0]).name, note, models)
        if job.summary and self._board and self._rows:
            from seqdiff.cli.live.summary import summary

            figures = self._board.symbols
            print("\n\n".join(summary(name, figures[name], models[name]) for name in figures))

    def _filter_group(self) -> None:
        source, rows = self._input, []
        deadline = time.monotonic() + _LONGEST_GROUP_SECONDS
        try:
            while source.waiting and not source.is_stopped:
                tick = source.waiting.popleft()
                self._symbol = tick.symbol
                if row := self.tracks.take(tick):
                    self._prepare_for(tick, row)
                    rows.append((tick.symbol, row))
                    if not self._rows or time.monotonic() > deadline:
                        break
        finally:
            self._hand_out(rows)
        if rows and self._rows == 1:
            self._save()

    def _hand_out(self, rows: list[tuple[str | None, Row]]) -> None:
        for take in self._takers:
            for symbol, row in rows:
                take(symbol, row)
        if self._writer and rows:
            self._writer.flush()
        self._rows += len(rows)

    def _prepare_for(self, tick: Tick, row: Row) -> None:
        if not self._rows:
            self._input.begin_pace()
        shape = self._shape or self._open_output(tick, row)
        if len(self.tracks) > self._symbols_checked:
            self._check_symbol(shape, tick, row)

    def _check_symbol(self, shape: Shape, tick: Tick, row: Row) -> None:
        self._symbols_checked = len(self.tracks)
        own = Shape.of(row, self._recipe.wanted, shape.has_symbols, []).columns
        if extra := [name for name in own if name not in shape.columns]:
            message = f"the output began without its columns {', '.join(extra)}: see --noise"
            warn(message)
        if not shape.has_symbols and len(self.tracks) > 1:
            raise InputError(
                f"a row of {printable(tick.symbol or 'no symbol')} has come, and the output began "
                "as that of one series: give the same --symbol throughout, or start afresh"
            )

    def _subject(self) -> str | None:
        return self._symbol if self._shape and self._shape.has_symbols else None

    def _open_output(self, tick: Tick, row: Row) -> Shape:
        """Not before there is a row, so that bad input leaves an older file as it was."""
        has_symbols = self._input.has_several(tick)
        self._shape = Shape.of(row, self._recipe.wanted, has_symbols, self.tracks.first_times)
        if self._job.out or not self._job.summary:
            self._write_to(writers.open_writer(self._job.out, self._shape))
        return self._shape

    def _write_to(self, writer: writers.Writer) -> None:
        self._writer = self._stack.enter_context(closing(writer))
        self._takers.insert(0, writer.add)

    def _open_display(self, stack: ExitStack) -> Callable[[], object]:
        """river and rich are imported only for someone who is looking."""
        job, source = self._job, self._input
        # Rows that are piped on may well reach the same terminal.
        is_free = job.out or job.summary or writers.output_file_size() is not None
        has_view = bool(source.is_live and is_free and sys.stderr.isatty())
        if job.summary or has_view:
            from seqdiff.cli.live.diagnostics import Board

            self._board = Board()
            self._takers.append(self._board.add)
        if has_view and self._board:
            from seqdiff.cli.live.view import View

            view = stack.enter_context(View(self._board, source, self._recipe.model))
            self._takers.append(view.add)
            return view.refresh
        if source.is_live or (sys.stderr.isatty() and not is_free):
            return lambda: None
        progress = stack.enter_context(progress_bar("filtering"))
        length = None if job.live.bars or self._shape else source.length
        return lambda: progress(source.feed.counts.ticks, length)

    def _save(self) -> None:
        keeper, source = self._keeper, self._input
        progress = source.feed.counts.ticks, len(source.waiting)
        if keeper is None or self._shape is None:
            return
        with keeper.pacing():
            if progress == self._saved_at and not source.has_ended:
                return
            run: dict[str, Any] = {
                "tracks": self.tracks.state,
                "feed": source.feed.position,
                "waiting": [tick._asdict() for tick in source.waiting],
                "shape": self._shape._asdict(),
                "output": self._writer and self._writer.mark(),
            }
            keeper.save(self.tracks.filters, run, binds_end=self.tracks.has_passed_end)
            self._saved_at = progress
