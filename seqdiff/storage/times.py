"""Time stamps and their zones as plain numbers and names."""

import datetime
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

# A name such as "America/New_York", seconds east of Greenwich, or None for no zone.
Zone = str | float | None


def pack_zone(zone: datetime.tzinfo | None, when: datetime.datetime | None = None) -> Zone:
    if zone is None:
        return None
    name = _name_of(zone)
    offset = zone.utcoffset(None) if when is None else when.utcoffset()
    if name is None and offset is None:
        raise TypeError(f"the time zone {zone!r} has no name")
    return name or (offset or datetime.timedelta()).total_seconds()


def _name_of(zone: datetime.tzinfo) -> str | None:
    """As zoneinfo and pytz give it, or from the file that dateutil read."""
    in_folder = getattr(zone, "_filename", "").partition("zoneinfo/")[2]
    return getattr(zone, "key", None) or getattr(zone, "zone", None) or in_folder or None


def unpack_zone(zone: str | float) -> datetime.tzinfo:
    if isinstance(zone, str):
        return ZoneInfo(zone)
    return datetime.timezone(datetime.timedelta(seconds=zone))


def pack_stamp(stamp: pd.Timestamp) -> list[Any]:
    return [stamp.asm8.astype(np.int64).item(), stamp.unit, pack_zone(stamp.tzinfo, stamp)]


def unpack_stamp(count: int, unit: Any, zone: Zone) -> pd.Timestamp:
    stamp = pd.Timestamp(np.datetime64(count, unit))
    return stamp if zone is None else stamp.tz_localize("UTC").tz_convert(unpack_zone(zone))


def pack_index(index: "pd.Index[Any]") -> dict[str, Any]:
    if isinstance(index, pd.PeriodIndex):
        return {"values": index.to_timestamp().to_numpy(), "period": index.freqstr}
    if pd.api.types.is_numeric_dtype(index):
        return {"values": index.to_numpy()}
    mixed = not isinstance(index, pd.DatetimeIndex) and (
        len({pd.Timestamp(time).tzinfo for time in index}) > 1
    )
    # Stamps with differing offsets have no one zone, and are kept as the same instants in UTC.
    stamps = pd.to_datetime(index, utc=True) if mixed else pd.DatetimeIndex(index)
    if stamps.tz is None:
        return {"values": stamps.to_numpy()}
    return {"values": stamps.tz_convert(None).to_numpy(), "zone": pack_zone(stamps.tz, stamps[0])}


def unpack_index(values: Any, period: str | None = None, zone: Zone = None) -> "pd.Index[Any]":
    index: pd.Index[Any] = pd.Index(values, name="time")
    if period is not None:
        return pd.DatetimeIndex(index).to_period(period)
    if zone is not None:
        return pd.DatetimeIndex(index).tz_localize("UTC").tz_convert(unpack_zone(zone))
    return index
