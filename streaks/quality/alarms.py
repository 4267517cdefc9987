"""Night quality: when cloud, dew or defocus began, from the measures in the table of frames."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from streaks.common.order_statistics import bands, median, medians
from streaks.quality.changes import (
    FWHM,
    MEASURES,
    SKY,
    STARS,
    Change,
    find_changes,
    logarithms,
)

if TYPE_CHECKING:
    from astropy.table import Table

_FEWEST_FRAMES = 12
_NEW_NIGHT_S = 4 * 3600
_SHUTTER_JITTER = 1.05  # exposure times within this ratio are one
_PAUSE_S = 300  # A pause is longer than this, and than ten times the usual interval.
_CAMERA_TRAITS = ("site_lat", "site_lon", "width", "height")
_SITE_DECIMALS = 1  # of a degree: sites so close share their weather
_SAME_SIZE = 1.02  # some cameras lose a few rows of each frame
_SLEW_DEG = 0.2
_FEWEST_FRAMES_ON_FIELD = 5  # Changes of field that come faster count as scatter.
# The largest jump in a logarithm that a pause, or another field, can account for.
_PAUSE_JUMP, _SLEW_JUMP = 0.5, 2.3
_CAUSES = {
    "cloud": "Cloud or haze",
    "dew": "Dew or thin cloud",
    "defocus": "Defocus or poor seeing",
    "bright_sky": "A brighter sky",
    "noise": "More noise",
}
_WORDS = dict(zip(MEASURES, ("sky level", "noise", "FWHM", "star count"), strict=True))


@dataclass(frozen=True)
class QualityAlarm:
    """A spell of worse conditions. It is filed under its first frame."""

    file: str
    hdu: int
    plane: int
    time_mid: str
    raised_file: str  # the frame at which the alarm was sure
    raised_time: str
    ended_file: str  # the first frame back to normal; empty if there is none
    n_frames: int
    camera: str
    filter: str
    exposure: float | None
    measures: str  # of sky, noise, fwhm and n_stars, with commas
    cause: str  # the likeliest: cloud, dew, defocus, bright_sky or noise
    message: str


def find_alarms(frames: Table) -> list[QualityAlarm]:
    """The alarms of every camera, filter and exposure time, in order of time."""
    columns = _Columns(frames)
    alarms = []
    for exposures in _nights(columns):
        rows = np.array([chips[0] for chips in exposures])
        measured = columns.measures[rows]
        for index, chips in enumerate(exposures):
            if len(chips) > 1:
                measured[index] = medians(columns.measures[chips].T)
        intervals = np.diff(columns.seconds[rows])
        values = _without_jumps(logarithms(measured), intervals, columns.pointing[rows])
        changes = find_changes(values, measured[:, STARS], median(intervals))
        alarms += [_alarm(change, rows, measured, columns) for change in changes]
    return sorted(alarms, key=lambda alarm: (alarm.time_mid, alarm.file, alarm.plane))


class _Columns:
    """The table as plain arrays, with NaN or an empty string for what is masked or absent."""

    def __init__(self, table: Table) -> None:
        def filled(name: str, kind: type, blank: Any) -> np.ndarray:
            if name not in table.colnames:
                return np.full(len(table), blank)
            values = np.ma.asarray(table[name])
            return np.where(np.ma.getmaskarray(values), blank, np.asarray(values.data, kind))

        names = ("file", "status", "flags", "time_mid", "camera", "filter")
        self.text = {name: filled(name, str, "").tolist() for name in names}
        self.hdu, self.plane = (filled(name, int, 0).tolist() for name in ("hdu", "plane"))
        self.exposure = np.nan_to_num(filled("exposure", float, np.nan)).tolist()
        self.measures = np.column_stack([filled(name, float, np.nan) for name in MEASURES])
        assumed = np.array(["assumed_fwhm" in flags for flags in self.text["flags"]], bool)
        self.measures[assumed, FWHM] = np.nan
        angles = [filled(name, float, np.nan) for name in ("pointing_ra", "pointing_dec")]
        self.pointing = np.radians(np.column_stack(angles))
        self.camera = self._cameras({name: filled(name, float, np.nan) for name in _CAMERA_TRAITS})
        # NumPy knows no leap second.
        stamps = [time.rstrip("Z").replace(":60", ":59") for time in self.text["time_mid"]]
        since_1970 = np.array(stamps, "M8[ms]") - np.datetime64(0, "ms")
        self.seconds = since_1970 / np.timedelta64(1, "s")

    def _cameras(self, traits: dict[str, np.ndarray]) -> list[tuple]:
        """A camera's name and site. One without a name is also told by the size of its frames."""
        site = (
            np.nan_to_num(traits[name]).round(_SITE_DECIMALS) for name in ("site_lat", "site_lon")
        )
        size = (bands(traits[name], _SAME_SIZE) for name in ("width", "height"))
        # The chips of a mosaic may differ in size, so all go by the first of their file.
        first: dict[str, tuple] = {}
        each = zip(
            self.text["file"],
            self.text["camera"],
            zip(*site, strict=True),
            zip(*size, strict=True),
            strict=True,
        )
        return [
            (name, place, name or first.setdefault(file, shape))
            for file, name, place, shape in each
        ]


def _nights(columns: _Columns) -> Iterator[list[list[int]]]:
    """Each series' exposures in order, as the rows of their chips."""
    text = columns.text
    nominal = bands(np.array(columns.exposure), _SHUTTER_JITTER).tolist()
    series: dict[Any, dict[Any, list[int]]] = defaultdict(lambda: defaultdict(list))
    for row, status in enumerate(text["status"]):
        if status == "ok":
            time = text["time_mid"][row]
            key = columns.camera[row], text["filter"][row], bool(time), nominal[row]
            series[key][time, text["file"][row], columns.plane[row]].append(row)
    for exposures in series.values():
        ordered = [exposures[key] for key in sorted(exposures)]
        seconds = columns.seconds[[chips[0] for chips in ordered]]
        breaks = np.flatnonzero(np.diff(seconds) > _NEW_NIGHT_S) + 1
        for start, stop in itertools.pairwise([0, *breaks, len(ordered)]):
            if stop - start >= _FEWEST_FRAMES:
                yield ordered[start:stop]


def _without_jumps(values: np.ndarray, intervals: np.ndarray, pointing: np.ndarray) -> np.ndarray:
    """Take out the jumps at pauses and at changes of field, which say nothing of the weather."""
    ra, dec = pointing.T
    turned = np.hypot(np.angle(np.exp(1j * np.diff(ra))) * np.cos(dec[1:]), np.diff(dec))
    slews = np.flatnonzero(turned > np.radians(_SLEW_DEG)) + 1
    pauses = np.flatnonzero(intervals > np.fmax(_PAUSE_S, 10 * median(intervals))) + 1
    limits = dict.fromkeys(pauses, _PAUSE_JUMP)
    limits |= dict.fromkeys(slews[np.diff(slews, prepend=0) >= _FEWEST_FRAMES_ON_FIELD], _SLEW_JUMP)
    jumps = np.zeros_like(values)
    for at, limit in limits.items():
        jump = medians(values[at : at + 3].T) - medians(values[max(at - 3, 0) : at].T)
        jumps[at] = np.nan_to_num(jump).clip(-limit, limit)
    return values - np.cumsum(jumps, axis=0)


def _alarm(
    change: Change, rows: np.ndarray, measured: np.ndarray, columns: _Columns
) -> QualityAlarm:
    text, first, raised = columns.text, rows[change.first], rows[change.raised]
    before = medians(measured[max(change.first - 10, 0) : change.first].T)
    after = measured[change.raised]
    moves = [f"{_WORDS[MEASURES[m]]} {before[m]:.4g} to {after[m]:.4g}" for m in change.measures]
    cause = _cause(change.measures, before, after)
    start = text["time_mid"][first][:19] or Path(text["file"][first]).name
    return QualityAlarm(
        file=text["file"][first],
        hdu=columns.hdu[first],
        plane=columns.plane[first],
        time_mid=text["time_mid"][first],
        raised_file=text["file"][raised],
        raised_time=text["time_mid"][raised],
        ended_file="" if change.ended is None else text["file"][rows[change.ended]],
        n_frames=(change.ended or len(rows)) - change.first,
        camera=text["camera"][first],
        filter=text["filter"][first],
        exposure=columns.exposure[first] or None,
        measures=",".join(MEASURES[measure] for measure in change.measures),
        cause=cause,
        message=f"{_CAUSES[cause]} from {start}: {', '.join(moves)}",
    )


def _cause(measures: tuple[int, ...], before: np.ndarray, after: np.ndarray) -> str:
    """Cloud dims the stars. A wider image alone costs stars too, but at most as its area grows."""
    if FWHM in measures and after[FWHM] > before[FWHM]:
        explained = 0.7 * before[STARS] * (before[FWHM] / after[FWHM]) ** 2
        return "dew" if SKY in measures or after[STARS] < explained else "defocus"
    if STARS in measures:
        return "cloud"
    return "bright_sky" if SKY in measures else "noise"
