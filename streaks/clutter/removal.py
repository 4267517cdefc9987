"""The clutter stage, in order."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from streaks.clutter.filtering import (
    Filtered,
    filter_with_psf,
    over_its_noise,
    refilter,
    sampling_for,
)
from streaks.clutter.flags import CLAIMED, NO_DATA
from streaks.clutter.mesh import Mesh
from streaks.clutter.residual import Residual
from streaks.clutter.series.neighbours import Neighbour, detector_pattern, subtract_sky
from streaks.clutter.series.registration import register
from streaks.clutter.settings import ClutterSettings
from streaks.clutter.sky.background import cell_for
from streaks.clutter.sky.fixed_sky import FixedSky
from streaks.clutter.sky.roughness import STARLIT, even_out
from streaks.clutter.sky.scaling import Scaled, rescaled, scale_by_noise, with_background
from streaks.clutter.sky.structure import find_structure
from streaks.clutter.stars.psf import measure_psf
from streaks.clutter.stars.psf_width import DEFAULT_FWHM
from streaks.clutter.stars.sources import FAINTEST_PEAK, Sources, find_sources, star_shapes
from streaks.clutter.stars.spikes import mask_spikes
from streaks.clutter.stars.subtraction import Stars, subtract_stars
from streaks.clutter.stars.table import GAIN, X, Y
from streaks.clutter.survey import Survey, beneath_trains, survey
from streaks.clutter.trails.subtraction import subtract_trails
from streaks.common.order_statistics import median
from streaks.frames.frame import Frame

_CROWDED = 0.01  # stars in a square of one FWHM, above which they spoil the background
_FAINTEST_IN_A_CROWD = 4.2  # sigma: in a crowd even this peak is likelier a star than noise
_SURE_STAR = 12.0  # sigma: a compact peak so bright is no part of a streak, which would be a ridge
_LEAST_FULL_WELL = 100  # pixel sigmas: the highest peaks of a frame are not saturated if fainter


class _LastRound(NamedTuple):
    """The stars that were subtracted last, and the frame as it was filtered just before."""

    filtered: Filtered
    significance: np.ndarray  # the same samples, over their measured noise
    stars: Stars


def remove_clutter(
    frame: Frame,
    settings: ClutterSettings,
    neighbours: Sequence[Neighbour] = (),
    keeps_trails: bool = False,
) -> Residual:
    """Each step changes `values`, `variance` and `flags` in place."""
    if neighbours:
        above_sky, unit = _above_sky(frame, settings.fwhm or DEFAULT_FWHM)
        pattern = detector_pattern(above_sky, unit, neighbours)
        frame = replace(frame, pixels=frame.pixels - unit * pattern.astype(float))
    seen = beneath_trains(frame, survey(frame, settings.fwhm))
    values, flags, fwhm = seen.scaled.values, seen.flags, seen.fwhm
    sources, is_ridge, brightest = seen.sources, seen.is_ridge, _brightest(seen)
    sky, variance = with_background(seen.scaled, np.float16), np.ones_like(values)

    registrations = [register(sources, n.residual.sources, fwhm) for n in neighbours]
    pairs = zip(neighbours, registrations, strict=True)
    fixed_sky = FixedSky([(n.starlight, found.matrix) for n, found in pairs if found])

    seen, trails = (seen, None) if keeps_trails else subtract_trails(seen, variance)
    mask_spikes(flags, seen.filtered, seen.sources)
    stars, scaled, pixel_noise, last = _remove_stars(seen, variance, fixed_sky)
    notes = ("assumed_fwhm",) * (not seen.is_fwhm_measured) + ("bayer",) * scaled.is_mosaic
    del seen  # Its images, like those of `last` below, would add to the peak of memory.
    if neighbours:
        starlit = flags | (variance > STARLIT)
        notes += subtract_sky(values, starlit, registrations, fwhm, neighbours, pattern, unit)
    structure = find_structure(values, variance, flags, last.significance, *sampling_for(fwhm))
    filtered, changed = last.filtered, last.stars.boxes()
    del last
    if structure:
        changed = np.vstack([changed, structure.subtract_from(values)])
    refilter(filtered, (values, variance, flags), None if neighbours else changed)
    level, scale = even_out(values, variance, flags, filtered, is_ridge)
    stars.table[:, GAIN] = 1 / scale.at(stars.table[:, X], stars.table[:, Y])
    background, noise = _in_frame_units(scaled, level, scale)
    return Residual(
        values=values,
        variance=variance,
        flags=flags,
        filtered=filtered,
        sky=sky,
        background=background,
        noise=noise,
        scale=scale,
        structure=structure,
        pixel_noise=pixel_noise,
        brightest=max(brightest, _LEAST_FULL_WELL * pixel_noise),
        sources=sources,
        peaks=find_sources(filtered),
        is_ridge=is_ridge,
        stars=stars,
        trails=trails,
        to_neighbours=[found.matrix if found else None for found in registrations],
        fixed_sky=fixed_sky,
        video=None if frame.video_mean is None else (frame.pixels, frame.video_mean),
        notes=notes,
    )


def as_neighbour(frame: Frame, residual: Residual) -> Neighbour:
    """Ready a frame to serve as another's neighbour. What is claimed in it is left out."""
    steady, unit = _above_sky(frame, residual.fwhm)
    steady[(residual.flags & CLAIMED != 0) | (residual.variance > STARLIT)] = np.nan
    lit = filter_with_psf(
        residual.with_stars(), np.ones_like(steady), residual.flags & CLAIMED, residual.fwhm
    )
    np.putmask(lit.values, residual.flags[:: lit.step, :: lit.step] & (CLAIMED | NO_DATA), np.nan)
    residual.flags[:] &= ~np.uint8(CLAIMED)
    return Neighbour(residual, steady, unit, Mesh(lit.values, lit.step, 0, 0))


def _brightest(seen: Survey) -> float:
    """The height of the three highest peaks, in the frame's units; infinite without any."""
    y, x = np.rint([seen.sources.y[:3], seen.sources.x[:3]]).astype(int)
    return median(seen.scaled.values[y, x] * seen.scaled.noise.at(x, y)) if x.size else np.inf


def _remove_stars(
    seen: Survey, variance: np.ndarray, fixed_sky: FixedSky
) -> tuple[Stars, Scaled, float, _LastRound]:
    """Subtract the surveyed stars, and then those that they hid.

    Also gives the scale and the noise of single pixels, which in a crowd are measured again without
    the stars, and the last round of the search for hidden stars.
    """
    scaled, sources, fwhm = seen.scaled, seen.sources, seen.fwhm
    planes = values, _, flags = scaled.values, variance, seen.flags
    x, y = sources.x[seen.psf_stars], sources.y[seen.psf_stars]
    psf = measure_psf(values, x, y, fwhm, seen.is_fwhm_measured)

    def subtracted(found_in: Filtered, peaks: Sources, is_compact: np.ndarray) -> Stars:
        chosen = is_compact & _may_be_stars(peaks, fixed_sky)
        shapes = star_shapes(peaks, chosen, seen.crests, found_in, fwhm)
        return subtract_stars(*planes, psf, shapes)

    stars = subtracted(seen.filtered, sources, ~sources.is_ridge)
    pixel_noise = median(scaled.noise.values)
    is_crowded = len(stars.table) * fwhm**2 > _CROWDED * values.size
    if is_crowded:
        scaled, pixel_noise = rescaled(scaled, flags | (variance > 2 * STARLIT))
    stars.subtract_rings(*planes, seen.spread)
    for _ in range(2 if is_crowded else 1):
        filtered = filter_with_psf(*planes, fwhm)
        in_sigma, spread = over_its_noise(filtered)
        peaks = find_sources(in_sigma, _FAINTEST_IN_A_CROWD if is_crowded else FAINTEST_PEAK)
        hidden = subtracted(in_sigma, peaks, ~peaks.is_ridge if is_crowded else peaks.is_round)
        hidden.subtract_rings(*planes, spread)
        stars.extend(hidden)
    return stars, scaled, pixel_noise, _LastRound(filtered, in_sigma.values, hidden)


def _may_be_stars(sources: Sources, fixed_sky: FixedSky) -> np.ndarray:
    """A faint peak that the neighbours lack may be part of a short streak."""
    return (sources.peak > _SURE_STAR) | ~fixed_sky.lacks(sources.x, sources.y, sources.peak)


def _above_sky(frame: Frame, fwhm: float) -> tuple[np.ndarray, float]:
    """The pixels less the background, in units of the median noise, and that unit."""
    scaled = scale_by_noise(frame, cell_for(fwhm))
    unit = median(scaled.noise.values)
    relative = scaled.noise.holding((scaled.noise.values / unit).astype(np.float32))
    return scaled.values * relative.render(scaled.values.shape), unit


def _in_frame_units(scaled: Scaled, level: Mesh, scale: Mesh) -> tuple[Mesh, Mesh]:
    background, noise = scaled.background, scaled.noise
    pedestal = level.on_nodes_of(background) * noise.on_nodes_of(background)
    return (
        background.holding(background.values + pedestal),
        noise.holding(noise.values * scale.on_nodes_of(noise)),
    )
