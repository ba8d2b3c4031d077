"""Placing observations on one time line: zones, daylight saving, and the check of order."""

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from streams.errors import LineError
from streams.files.dates import HOUR
from streams.files.observations import Observations, by_symbol


def apply_offsets(chunks: Iterable[Observations]) -> Iterator[Observations]:
    """Move stamps that state their offset to UTC."""
    for chunk in chunks:
        chunk["time"] -= chunk["offset"]
        yield chunk


def localize(chunks: Iterable[Observations], zone: str) -> Iterator[Observations]:
    """Move wall-clock times in a zone, oldest first, to UTC."""
    held: list[Observations] = []
    for chunk in chunks:
        early, late = instants(chunk, zone)
        # The hour that comes twice can only be judged whole, so it waits for the next chunk.
        certain = np.flatnonzero(early == late)
        if len(certain):
            yield _to_utc(np.concatenate([*held, chunk[: certain[-1] + 1]]), zone)
            held = [chunk[certain[-1] + 1 :]]
        else:
            held.append(chunk)
    if any(map(len, held)):
        yield _to_utc(np.concatenate(held), zone)


def instants(chunk: Observations, zone: str) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """The first and the last instant at which the clocks showed each time."""
    walls = pd.DatetimeIndex(chunk["time"].astype("M8[ns]"))
    summer, winter = (
        walls.tz_localize(zone, ambiguous=np.full(len(walls), is_summer), nonexistent="NaT")
        for is_summer in (True, False)
    )
    if summer.hasnans:
        position = int(summer.isna().argmax())
        raise LineError(
            int(chunk["line"][position]),
            f"the clocks in {zone} skipped {walls[position]}; check --timezone",
        )
    both = np.array([summer.tz_convert(None), winter.tz_convert(None)]).astype(np.int64)
    return both.min(axis=0), both.max(axis=0)


def _to_utc(chunk: Observations, zone: str) -> Observations:
    early, late = instants(chunk, zone)
    doubtful = np.flatnonzero(early != late)
    nights = np.flatnonzero(np.abs(np.diff(early[doubtful])) > 2 * HOUR) + 1
    for night in filter(len, np.split(doubtful, nights)):
        steps = np.diff(early[night])
        # Hourly bars show the change as one time twice, and finer data as a step back.
        turns = np.flatnonzero(steps <= 0 if len(night) == 2 else steps < 0)
        if not len(turns):
            raise LineError(
                int(chunk["line"][night[0]]),
                f"{pd.Timestamp(chunk['time'][night[0]])} came twice in {zone}, and the rows do "
                "not show which is meant; add offsets to the times, or leave out --timezone",
            )
        second_pass = night[turns[0] + 1 :]
        early[second_pass] = late[second_pass]
    chunk["time"] = early
    return chunk


def check_order(chunks: Iterable[Observations], zone: str | None) -> Iterator[Observations]:
    """Pass on chunks whose times never fall within a symbol."""
    last: list[Observations] = []
    for chunk in chunks:
        rows, is_within = by_symbol(np.concatenate([*last, chunk]))
        falls = np.flatnonzero(is_within & (rows["time"][1:] < rows["time"][:-1]))
        if len(falls):
            raise _disorder(np.sort(rows[falls[0] : falls[0] + 2], order="line"), zone)
        last = [rows[np.append(~is_within, True)]]
        yield chunk


def _disorder(pair: Observations, zone: str | None) -> LineError:
    is_dated = pair["time"].dtype == np.int64
    above, below = (pd.Timestamp(time, tz=zone) if is_dated else time for time in pair["time"])
    mend = (
        "give --sort to sort the rows by time and drop exact repeats, "
        "or choose with --symbol if they mix several series"
    )
    if is_dated and zone is None and np.ptp(pair["time"]) <= HOUR:
        mend += ", or give --timezone if the clocks went back"
    return LineError(int(pair["line"][1]), f"{below} is out of order after {above}; {mend}")
