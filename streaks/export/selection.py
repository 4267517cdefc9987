"""Which streaks an export holds: those that the user asks for, and those that are fit to send."""

from __future__ import annotations

from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import PurePath

import numpy as np
from astropy.table import Table

from streaks.calibration.daylight import SUN_IS_UP
from streaks.tables import Row
from streaks.tracks import columns
from streaks.tracks.stated import is_called

SURE_PROBABILITY = 0.9
# For rows without a probability. What chance and clutter leave lies near the threshold, or is
# little longer than a star.
SURE_SNR = 10.0
SURE_LENGTH_FWHM = 5.0
_UNCONFIRMED = "no track, name or verdict confirms it"
_NO_SKY = ("slew", "spectrum")  # flags of a frame


@dataclass(frozen=True)
class Selection:
    """The user's filters. Each field is named as its command-line option."""

    min_snr: float | None = None
    without_flags: tuple[str, ...] = ()
    files: tuple[str, ...] = ()  # patterns for a name or a whole path
    after: float | None = None  # POSIX seconds
    before: float | None = None
    objects: tuple[str, ...] = ()  # numbers, designators, names, "identified" or "unknown"
    min_probability: float | None = None

    def of_frames(self, table: Table) -> np.ndarray:
        """Which rows, of frames or of streaks, pass the filters on file and time."""
        files, times = columns.texts(table, "file"), columns.mid_times(table)
        kept = np.array([self._has_file(file) for file in files], dtype=bool)
        kept &= True if self.after is None else times >= self.after
        kept &= True if self.before is None else times <= self.before
        return kept

    def of_streaks(self, streaks: Table) -> np.ndarray:
        """Which rows of the widened table pass. One that was marked false never does."""
        kept = self.of_frames(streaks) & ~columns.has_verdict(streaks, False)
        kept &= ~columns.has_flag(streaks, *self.without_flags)
        kept &= True if self.min_snr is None else columns.numbers(streaks, "snr") >= self.min_snr
        if self.min_probability is not None:  # an unknown probability is not a low one
            is_unlikely = columns.numbers(streaks, "probability") < self.min_probability
            kept &= ~is_unlikely | columns.has_verdict(streaks, True)
        if self.objects:
            identities = columns.keys(streaks, ("status", "norad_id", "name", "designator"))
            kept &= np.array([self._has_object(*identity) for identity in identities], dtype=bool)
        return kept

    def of_passes(self, passes: Table) -> np.ndarray:
        """Which rows of passes.ecsv pass the filters on file, time and object."""
        names = columns.keys(passes, ("norad_id", "name", "designator"))
        is_wanted = [not self.objects or self._has_object("identified", *each) for each in names]
        return self.of_frames(passes) & np.array(is_wanted, dtype=bool)

    def _has_file(self, file: str) -> bool:
        spellings = file, PurePath(file).name
        return not self.files or any(
            path == pattern or fnmatchcase(path, pattern)
            for pattern in self.files
            for path in spellings
        )

    def _has_object(self, status: str, number: str, name: str, designator: str) -> bool:
        kind = "identified" if status == "identified" else "unknown"
        identity = int(number) if number else None, name, designator
        return any(text == kind or is_called(text, *identity) for text in self.objects)


def frame_fault(frame: Row, streak: Row) -> str:
    """Why a frame makes the position of one of its streaks unfit to send; or nothing."""
    flags = (frame["flags"] or "").split(",")
    if kind := next((flag for flag in _NO_SKY if flag in flags), ""):
        return f"the frame is a {kind}"
    if frame["wcs_stars"] == 0:
        return "the frame's WCS is in doubt: see its message in frames.ecsv"
    # An orbit that fits confirms the time, and the site that was given to `identify`.
    if SUN_IS_UP in (frame["message"] or "") and streak["cross_track"] is None:
        return f"{SUN_IS_UP}: see its message in frames.ecsv"
    return ""


def doubt(streak: Row, has_own_limit: bool) -> str:
    """Why a streak may be no object at all; or nothing."""
    if streak["verdict"] == "true" or streak["track"] or streak["cross_track"] is not None:
        return ""
    if streak.get("probability") is not None:
        is_sure = has_own_limit or streak["probability"] >= SURE_PROBABILITY
        return (
            "" if is_sure else f"its probability is under {SURE_PROBABILITY:g}, and {_UNCONFIRMED}"
        )
    if not has_own_limit and streak["snr"] < SURE_SNR:
        return f"its SNR is under {SURE_SNR:g}, and {_UNCONFIRMED}"
    if streak["length"] < SURE_LENGTH_FWHM * streak["fwhm"]:
        return f"it is under {SURE_LENGTH_FWHM:g} FWHM long, and {_UNCONFIRMED}"
    return ""
