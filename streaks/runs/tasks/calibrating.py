"""Times, positions and magnitudes again, from what the search has kept of a frame."""

import zlib
from collections.abc import Sequence
from dataclasses import fields, replace
from functools import lru_cache

import numpy as np

from streaks.calibration.frame import calibrated, reference, with_checked_times
from streaks.calibration.solver import Reference
from streaks.calibration.stars import MOST_STARS
from streaks.frames.assembly import located, with_warnings
from streaks.frames.frame import Calibration, Frame, FrameError, FrameInfo
from streaks.frames.reader import ImageFile
from streaks.frames.settings import FrameSettings
from streaks.frames.wcs.as_text import wcs_from_text
from streaks.measure.on_sky import calibrate, calibrate_point
from streaks.measure.point import Point
from streaks.measure.streak import SkyPosition, Streak
from streaks.result import Result
from streaks.runs.inputs import Signatures
from streaks.runs.records import FrameAddress, Outcome, Solved, Stale
from streaks.tables import Row
from streaks.tables.rows import frame_row, measured, point_rows, streak_rows
from streaks.vetting.field_stars import FieldStars

_SOLUTION_COLUMNS = ("wcs", *(field.name for field in fields(Calibration)), "zero_point")
# The columns that a header or a calibration may fill, and so may also leave unknown.
_FRAME_COLUMNS = (
    *_SOLUTION_COLUMNS,
    *("time_mid", "time_keys", "exposure", "readout_s", "site_lat", "site_lon", "site_elevation"),
)
_STREAK_COLUMNS = (
    *(field.name for field in fields(SkyPosition)),
    "time_mid",
    "exposure",
    "mag",
    "row_delay0",
    "row_delay1",
)
_STACK_COLUMNS = ("track_snr", "stack_track", "stack_first_end", "stack_group")
_NEED_EXPOSURE_TIME = ("flash_period", "flash_period_err")
_UNREGISTERED = "a neighbour's stars do not match, so it shows only the detector's pattern"
_UNSTACKED = "not stacked: its stars match those of too few other frames, or it is a stack itself"
_TRAILED = "not stacked: its stars trail too far to be matched with those of other frames"


def pack_stars(result: Result) -> bytes:
    """Deflated little-endian floats: the FWHM, then each of the five columns."""
    stars = result.stars
    assert stars is not None
    columns = np.array([stars.x, stars.y, stars.snr, stars.length, stars.angle])[:, :MOST_STARS]
    return zlib.compress(np.append(stars.fwhm, columns).astype("<f4").tobytes(), 1)


def _unpacked(stars: bytes) -> FieldStars:
    numbers = np.frombuffer(zlib.decompress(stars), "<f4").astype(float)
    x, y, snr, length, angle = numbers[1:].reshape(5, -1)
    return FieldStars(x, y, snr, length, angle, float(numbers[0]))


def read_frame(address: FrameAddress, settings: FrameSettings) -> Frame:
    with ImageFile(address.file.path, settings) as file:
        return file.read(address.hdu, address.plane)


def recalibrated(
    outcome: Outcome, frame: Frame, settings: FrameSettings, others: Sequence[Solved] = ()
) -> Outcome:
    """Work out times, positions and magnitudes again, for a frame that has just been read.

    It is solved again only if its solution is stale, even where the earlier solving failed.
    """
    assert outcome.stars
    earlier = {} if outcome.stale is Stale.SOLUTION else outcome.measures
    _, unsolved, cause = outcome.message.partition("no WCS: ")
    if earlier and unsolved and frame.info.wcs is None:
        frame = with_checked_times(frame, _unpacked(outcome.stars), settings)
        return _with_info(outcome, with_warnings(frame, unsolved + cause).info)
    is_needed = bool(outcome.streaks or outcome.points)
    references = _references(others, settings)
    frame = _calibrated(frame, earlier, outcome.stars, settings, is_needed, references)
    return _with_info(outcome, frame.info)


def solved_from(
    others: Sequence[Solved], outcome: Outcome, frame: Frame, settings: FrameSettings
) -> Outcome:
    """The outcome with a WCS from the stars of other frames, or as it was if none of them match."""
    assert outcome.stars
    if references := _references(others, settings):
        stars = _unpacked(outcome.stars)
        info = calibrated(frame, stars, without_solvers(settings), True, references).info
        if info.calibration.is_solved:
            outcome = _with_info(outcome, info)
    return outcome


def without_solvers(settings: FrameSettings) -> FrameSettings:
    """For a frame on which the slow ways of solving have already been tried."""
    return replace(settings, solve=False, stars=None, gaia_query=False)


def _references(others: Sequence[Solved], settings: FrameSettings) -> list[Reference]:
    return [known for other in others if (known := _reference(other, settings))]


@lru_cache(maxsize=16)
def _reference(other: Solved, settings: FrameSettings) -> Reference | None:
    if not Signatures().is_unchanged(other.address.file):
        return None
    try:
        frame = read_frame(other.address, settings)
    except FrameError:
        return None
    frame = _calibrated(frame, dict(other.row), other.stars, replace(settings, solve=False), True)
    return reference(frame, _unpacked(other.stars))


def _calibrated(
    frame: Frame,
    earlier: Row,
    stars: bytes,
    settings: FrameSettings,
    is_needed: bool,
    references: Sequence[Reference] = (),
) -> Frame:
    if "wcs" not in earlier:
        return calibrated(frame, _unpacked(stars), settings, is_needed, references)
    # The source "caller" keeps the WCS from being solved again. The stars still give a zero point.
    info = located(frame.info, wcs_from_text(earlier["wcs"], frame.pixels.shape), "caller")
    info = calibrated(replace(frame, info=info), _unpacked(stars), settings, True).info
    names = ["wcs_source", "wcs_stars", "wcs_scatter"]
    if info.zero_point is None and earlier.get("zero_point_stars"):
        info = replace(info, zero_point=earlier["zero_point"])
        names += ["zero_point_source", "zero_point_stars", "zero_point_scatter"]
    kept: Row = {name: earlier.get(name) for name in names}
    return replace(frame, info=replace(info, calibration=replace(info.calibration, **kept)))


def with_notes(outcome: Outcome) -> Outcome:
    """Put first in the frame's message that it could not be registered or stacked."""
    flags = outcome.measures.get("flags", "").split(",")
    is_left_out = outcome.measures.get("n_stacked") == 0
    applies = {
        _UNREGISTERED: "unregistered" in flags,
        _UNSTACKED: is_left_out and "trailed_stars" not in flags,
        _TRAILED: is_left_out and "trailed_stars" in flags,
    }
    notes = [note for note in applies if applies[note]]
    rest = [part for part in outcome.message.split("; ") if part and part not in applies]
    warnings = tuple(dict.fromkeys([*notes, *outcome.warnings]))
    return replace(outcome, message="; ".join(notes + rest), warnings=warnings)


def _with_info(outcome: Outcome, info: FrameInfo) -> Outcome:
    outcome = replace(
        outcome,
        message="; ".join(info.warnings),
        warnings=info.warnings,
        measures=_without(outcome.measures, _FRAME_COLUMNS) | frame_row(info),
        streaks=[_streak_row(row, info) for row in outcome.streaks],
        points=[_point_row(row, info) for row in outcome.points],
        stale=Stale.SOLUTION if info.calibration.is_unfinished else Stale.NOTHING,
    )
    return with_notes(outcome)


def _streak_row(row: Row, info: FrameInfo) -> Row:
    streak = calibrate(measured(Streak, row), info)
    (new,) = streak_rows([replace(streak, flags=tuple(dict.fromkeys(streak.flags)))], info)
    if new.get("exposure") != row.get("exposure"):
        row = _without(row, _NEED_EXPOSURE_TIME)
    return _without(row, _STREAK_COLUMNS) | new | {"id": row["id"]}


def _point_row(row: Row, info: FrameInfo) -> Row:
    (new,) = point_rows([calibrate_point(measured(Point, row), info)], info, row["id"])
    return new | {name: row[name] for name in _STACK_COLUMNS if name in row}


def _without(row: Row, names: Sequence[str]) -> Row:
    return {name: value for name, value in row.items() if name not in names}
