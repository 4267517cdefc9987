"""The columns of a run's tables as plain arrays, with NaN or "" for what is unknown."""

from collections.abc import Sequence
from datetime import UTC, datetime, timedelta

import numpy as np
from astropy.table import MaskedColumn, Table
from numpy.typing import ArrayLike

from streaks.measure.astrometry import UNTIMED_END_FLAGS
from streaks.measure.point import BLENDED
from streaks.tables.columns import FRAMES, POINTS, STREAKS

FRAME_KEY = ("file", "hdu", "plane")
STREAK_KEY = (*FRAME_KEY, "id")
SITE = ("site_lat", "site_lon", "site_elevation")
# The columns that may be absent, from a table of an earlier release or one that a caller has made.
_OPTIONAL = {column.name for column in (*STREAKS, *POINTS, *FRAMES) if column.is_later}
_OPTIONAL |= {"pointing_ra", "pointing_dec", "mag", "fwhm", "flags", "snr", "flux", "flux_err"}
_OPTIONAL |= {"noise", "limiting_snr", "status"}

FOLLOWED = "followed"  # the flag of a row that `with_points` has made from a point
SATURATED = "saturated"  # the flag of a streak whose light is clipped


def numbers(table: Table, name: str) -> np.ndarray:
    if name in _OPTIONAL and name not in table.colnames:
        return np.full(len(table), np.nan)
    return np.array(np.ma.filled(table[name].astype(float), np.nan))


def texts(table: Table, name: str) -> list[str]:
    if name in _OPTIONAL and name not in table.colnames:
        return [""] * len(table)
    return ["" if value is None else str(value) for value in table[name].tolist()]


def keys(table: Table, names: Sequence[str]) -> list[tuple[str, ...]]:
    return list(zip(*(texts(table, name) for name in names), strict=True))


def has_flag(streaks: Table, *flags: str) -> np.ndarray:
    """Whether each streak has any of the flags."""
    held = (text.replace(",", " ").split() for text in texts(streaks, "flags"))
    return np.array([not set(flags).isdisjoint(names) for names in held], dtype=bool)


def has_verdict(streaks: Table, verdict: bool) -> np.ndarray:
    wanted = str(verdict).lower()
    return np.array([text.lower() == wanted for text in texts(streaks, "verdict")], dtype=bool)


def whole_magnitudes(streaks: Table) -> np.ndarray:
    """`mag`, or NaN where the exposure's light is partly missing, clipped or blended."""
    is_partial = has_flag(streaks, *UNTIMED_END_FLAGS, SATURATED, BLENDED)
    return np.where(is_partial, np.nan, numbers(streaks, "mag"))


def mid_times(table: Table) -> np.ndarray:
    return posix_times(table, "time_mid")


def posix_times(table: Table, name: str) -> np.ndarray:
    stamps = texts(table, name)
    return np.array([posix(stamp) for stamp in stamps], dtype=float)


def posix(stamp: str | None) -> float:
    if not stamp:
        return np.nan
    # The seconds are added apart, since datetime refuses the 60th of a leap minute.
    minute, _, seconds = stamp.removesuffix("Z").rpartition(":")
    return datetime.fromisoformat(minute).replace(tzinfo=UTC).timestamp() + float(seconds)


def utc(posix: float, decimals: int = 6) -> datetime:
    """The date of POSIX seconds, rounded before it is split so that no field overflows."""
    ticks = round(posix * 10**decimals)
    return datetime(1970, 1, 1) + timedelta(microseconds=ticks * 10 ** (6 - decimals))


def iso(posix: float) -> str:
    return utc(posix).isoformat(timespec="microseconds") if np.isfinite(posix) else ""


def frame_rows(streaks: Table, frames: Table | None) -> Table:
    """The row of `frames` that belongs to each streak; without them, rows of unknown values."""
    if frames is None:
        unknown = number_column(np.full(len(streaks), np.nan))
        return Table(dict.fromkeys(("camera", *SITE), unknown))
    index = {key: row for row, key in enumerate(keys(frames, FRAME_KEY))}
    try:
        return frames[np.array([index[key] for key in keys(streaks, FRAME_KEY)], dtype=int)]
    except KeyError as error:
        file, hdu, plane = error.args[0]
        message = f"the frames table has no row for {file}, HDU {hdu}, plane {plane}"
        raise ValueError(message) from None


def sites(frames: Table) -> np.ndarray:
    """Latitude, east longitude and elevation in metres, one row a frame."""
    return np.column_stack([numbers(frames, name) for name in SITE])


def number_column(values: ArrayLike, unit: str | None = None, dtype: type = float) -> MaskedColumn:
    """A column that is masked where the values are NaN."""
    values = np.asarray(values, dtype=float)
    unknown = np.isnan(values)
    return MaskedColumn(np.where(unknown, 0, values).astype(dtype), mask=unknown, unit=unit)


def text_column(values: Sequence[str]) -> MaskedColumn:
    """A column that is masked where the values are empty."""
    return MaskedColumn(np.array(values, dtype=str), mask=[not value for value in values])
