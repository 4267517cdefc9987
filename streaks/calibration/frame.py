"""Give a frame the WCS and the zero point that its stars imply, or a warning that says why not."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from streaks.calibration.catalogue import Catalogue, CatalogueError
from streaks.calibration.daylight import daylight_warning
from streaks.calibration.matching import FEWEST_STARS, RAYLEIGH_MEDIAN, Match
from streaks.calibration.plate import middle_of
from streaks.calibration.solver import Reference, Solver, directions_of
from streaks.calibration.star_tables import read_stars
from streaks.calibration.stars import Stars, measure_stars
from streaks.calibration.tracking import tracking_of
from streaks.common import sphere
from streaks.common.order_statistics import median, scatter
from streaks.frames.assembly import STALE_WCS, located
from streaks.frames.frame import Frame, FrameInfo
from streaks.frames.settings import FrameSettings
from streaks.frames.wcs import solve_field
from streaks.frames.wcs.from_header import WcsError
from streaks.vetting.field_stars import FieldStars

# A stated WCS is replaced if it misses the stars by over this, and by twice what our solution does.
_WORST_HEADER_PX = 1.0
_PHOTOMETRIC_SNR = 15.0  # of a star's fit, which is then good to 0.07 mag
_PHOTOMETRIC_STARS = (5, 150)  # the fewest for a zero point, and the most: the brightest are best
# With more scatter, the frame's band is not the catalogue's, or its response is not linear.
_WORST_SCATTER_MAG = 0.5
_CONTRADICTED = "the stars do not match the catalogue where the WCS puts them"


def check_settings(settings: FrameSettings) -> None:
    """Raise ValueError now for a table of stars that would fail every frame."""
    if settings.stars and len(read_stars(settings.stars)) < FEWEST_STARS:
        raise CatalogueError(f"{settings.stars}: holds fewer than {FEWEST_STARS} stars")


def calibrated(
    frame: Frame,
    stars: FieldStars,
    settings: FrameSettings,
    is_needed: bool,
    references: Sequence[Reference] = (),
) -> Frame:
    """The frame with its WCS found or checked, and with a zero point, or with a warning.

    `is_needed` says that it holds something to measure. Otherwise it is left alone, unless the
    settings ask for solving. `references` are other frames that may show the same field.
    """
    frame = with_checked_times(frame, stars, settings)
    if not (is_needed or settings.asks_for_solving):
        return outlined(replace(frame, info=_noted(frame.info, tracking=settings.tracking or "")))
    solver, info = Solver(frame, stars, settings), frame.info
    try:
        info = _with_wcs(frame, solver, settings, references)
    except TimeoutError:
        cause = "solving ran out of time: raise [frames] solve_timeout_s"
        info = _noted(info, cause if info.wcs else f"no WCS: {cause}", timed_out=True)
    frame = replace(frame, info=info)
    if info.wcs is None or info.calibration.wcs_stars == 0:
        return frame
    middle = np.atleast_1d(middle_of(frame.pixels.shape))
    ra, dec = map(float, sphere.to_degrees(directions_of(info.wcs, middle)[0]))
    tracking = settings.tracking or tracking_of(frame, stars, solver.stars)
    info = _noted(info, centre_ra=ra, centre_dec=dec, tracking=tracking)
    return outlined(replace(frame, info=info))


def outlined(frame: Frame) -> Frame:
    """The frame with its outline on the sky, by which a catalogue's objects are placed in it."""
    info, (height, width) = frame.info, frame.pixels.shape
    if info.wcs is None or info.is_combined or STALE_WCS in info.warnings:
        return frame
    rows, columns = frame.section or (slice(None), slice(None))
    x, y = (
        np.linspace(*part.indices(n)[:2], 3) - 0.5 for part, n in ((columns, width), (rows, height))
    )
    directions = directions_of(
        info.wcs, x[[0, 1, 2, 2, 2, 1, 0, 0]] + 1j * y[[0, 0, 0, 1, 2, 2, 2, 1]]
    )
    if not np.isfinite(directions).all():  # The corners of an all-sky frame are off the sky.
        return frame
    degrees = np.ravel(sphere.to_degrees(directions), "F")
    return replace(frame, info=_noted(info, outline=",".join(f"{value:.5f}" for value in degrees)))


def with_checked_times(frame: Frame, stars: FieldStars, settings: FrameSettings) -> Frame:
    """The frame with the time of each row, and with a warning if it shows stars by day."""
    info = replace(frame.info, n_rows=len(frame.pixels))
    if settings.readout_s is not None:
        info = replace(info, row_period_s=settings.readout_s / max(info.n_rows - 1, 1))
    warning = daylight_warning(info, len(stars.x))
    if warning and warning not in info.warnings:
        info = _noted(info, warning)
    return replace(frame, info=info)


def reference(frame: Frame, stars: FieldStars) -> Reference | None:
    """A calibrated frame's stars on the sky. None without a WCS that can be trusted."""
    info = frame.info
    if info.wcs is None or info.calibration.wcs_stars == 0 or STALE_WCS in info.warnings:
        return None
    measured, middle = measure_stars(frame, stars), middle_of(frame.pixels.shape)
    directions = directions_of(info.wcs, np.r_[middle, middle + 1, measured.places])
    if len(measured) < FEWEST_STARS or not np.isfinite(directions).all():
        return None
    mag = (np.nan if info.zero_point is None else info.zero_point) - 2.5 * np.log10(measured.flux)
    error = info.calibration.wcs_scatter or 0.0
    catalogue = Catalogue("frame", directions[2:], mag, scatter_arcsec=error)
    return Reference(catalogue, directions[0], float(sphere.separation(*directions[:2])))


def _with_wcs(
    frame: Frame, solver: Solver, settings: FrameSettings, references: Sequence[Reference]
) -> FrameInfo:
    info = frame.info
    match, is_contradicted = solver.check(info.wcs) if info.wcs else (None, False)
    is_trusted = info.wcs is not None and (
        settings.header_wcs == "trust" or info.calibration.wcs_source == "caller"
    )
    is_doubted = info.wcs is None or is_contradicted or STALE_WCS in info.warnings
    if not match and not is_trusted:
        match = solver.near_hint(references if is_doubted else (), is_quick=not is_doubted)
        if not match and is_doubted:
            match = solver.without_hint()
    solver.conclude(match)
    if match:
        return _with_match(info, solver.stars, match, is_trusted)
    if solver.archive_fault and info.calibration.wcs_source != "caller":
        info = _noted(info, archive_failed=True)
    if is_trusted or not is_doubted:
        return _noted(info, solver.obstacle()) if info.calibration.archive_failed else info
    failure = []
    if settings.solve and solve_field.is_installed():
        try:
            wcs = solve_field.solve(frame, replace(settings, solve_timeout_s=_seconds_left(solver)))
        except WcsError as error:
            failure = [f"solve-field found no WCS: {error}"]
        else:
            info = _noted(located(info, wcs, "solve-field"), archive_failed=False)
            match = solver.check(wcs)[0]
            return _with_match(info, solver.stars, match, True) if match else info
    if info.wcs is None:
        return _noted(info, f"no WCS: {solver.obstacle()}", *failure)
    if is_contradicted and not info.is_simulated:  # simulated stars are not the sky's
        doubt = _CONTRADICTED
    elif STALE_WCS in info.warnings:
        doubt = "the WCS could not be checked"
    else:
        return _noted(info, *failure)
    remedy = f'{solver.next_step()}, or set [frames] header_wcs = "trust"'
    return _noted(info, f"{doubt}, so no position is sent: {remedy}", *failure, wcs_stars=0)


def _seconds_left(solver: Solver) -> float:
    if (seconds := solver.seconds_left) <= 0:
        raise TimeoutError
    return seconds


def _with_match(info: FrameInfo, stars: Stars, match: Match, is_trusted: bool) -> FrameInfo:
    plate = match.plate
    freedom = math.sqrt(1 - len(plate.terms) / len(match.rows))
    error = own = match.scatter_rad(plate.directions(stars.places)) / freedom
    if info.wcs is None:
        info = located(info, plate.wcs(), match.listed.source)
    else:
        error = match.scatter_rad(directions_of(info.wcs, stars.places))
        info = replace(info, warnings=tuple(w for w in info.warnings if w != STALE_WCS))
        miss = RAYLEIGH_MEDIAN * error / plate.scale_rad
        if not (is_trusted or miss < _WORST_HEADER_PX or error < 2 * own):
            note = f"the stated WCS misses the stars by {miss:.1f} px, and is replaced"
            info, error = _noted(located(info, plate.wcs(), match.listed.source), note), own
    arcsec = math.hypot(error * sphere.ARCSEC_PER_RADIAN, match.listed.scatter_arcsec)
    info = _noted(info, wcs_stars=len(match.rows), wcs_scatter=arcsec)
    if info.zero_point is not None or info.is_stretched:
        return info
    return _with_zero_point(info, stars, match)


def _with_zero_point(info: FrameInfo, stars: Stars, match: Match) -> FrameInfo:
    if np.isnan(match.listed.mag).all():  # the stars of a frame that has no zero point itself
        return info
    fewest, most = _PHOTOMETRIC_STARS
    points = match.listed.mag + 2.5 * np.log10(stars.flux[match.rows])
    points[stars.snr[match.rows] < _PHOTOMETRIC_SNR] = np.nan
    # In the catalogue's order, since the frame's would favour stars that blends have brightened.
    points = points[np.argsort(match.listed.mag)]
    points = points[np.isfinite(points)][:most]
    advice = "pass --stars FILE with fainter stars in the frame's band, or set [frames] zero_point"
    if len(points) < fewest:
        cause = f"only {len(points)} matched stars are strong, unsaturated and of known magnitude"
        return _noted(info, f"no zero point: {cause}: {advice}")
    if (spread := scatter(points)) > _WORST_SCATTER_MAG:
        return _noted(info, f"no zero point: the stars scatter by {spread:.1f} mag: {advice}")
    return _noted(
        replace(info, zero_point=median(points)),
        zero_point_source=match.listed.source,
        zero_point_stars=len(points),
        zero_point_scatter=spread,
    )


def _noted(info: FrameInfo, *warnings: str, **calibration: Any) -> FrameInfo:
    changed = replace(info.calibration, **calibration)
    return replace(info, warnings=info.warnings + warnings, calibration=changed)
