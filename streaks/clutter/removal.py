"""The clutter stage, in order."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from streaks.clutter.background import CELL
from streaks.clutter.defects import flag_defects
from streaks.clutter.filtering import filter_with_psf, sampling_for, without_surroundings
from streaks.clutter.fixed_sky import FixedSky
from streaks.clutter.mesh import Mesh, standardise
from streaks.clutter.neighbours import Neighbour, detector_pattern, subtract_sky
from streaks.clutter.psf import measure_psf
from streaks.clutter.psf_width import DEFAULT_FWHM, measure_fwhm
from streaks.clutter.registration import register
from streaks.clutter.residual import CLAIMED, NO_DATA, Filtered, Residual, Sources
from streaks.clutter.roughness import STARLIT, even_out
from streaks.clutter.scaling import Scaled, rescaled, scale_by_noise, with_background
from streaks.clutter.settings import ClutterSettings
from streaks.clutter.smoothing import dilated
from streaks.clutter.sources import FAINTEST_PEAK, find_sources, ridge_crests, star_shapes
from streaks.clutter.spikes import mask_spikes
from streaks.clutter.star_table import GAIN, X, Y
from streaks.clutter.stars import subtract_stars
from streaks.clutter.structure import find_structure
from streaks.frames.frame import Frame
from streaks.order_statistics import median

_WIDER = 1.25  # a PSF this much wider than was assumed is worth filtering again
_CROWDED = 0.01  # stars in a square of one FWHM, above which they spoil the background
_TRAIN_ROUNDS = 4
_TRAIN = 0.04  # the share of a frame on bright ridges, above which those do
_FAINTEST_IN_A_CROWD = 4.2  # sigma: there even so low a peak is likelier a star than noise
_BRIGHTEST_LUMP = 12.0  # sigma: a brighter streak shows as a ridge
_ROUGH = 1.25  # the noise at the PSF's scale, over that of white noise
_LEAST_FULL_WELL = 100  # pixel sigmas: in a frame with nothing bright, nothing is saturated
_CALMER = 1.1  # by which a sharper filter must lower the noise to be worth its loss
_AS_WHITE = 0.9, 1.1  # the spread of white noise, within the error of its sample
_LEAST_SPREAD = 0.1  # under which the values are too coarse to show it
_SPREAD_SAMPLES = 100  # along each side
_LANES = 0.01  # the share of a frame on ridges, from which they may fill a cell of the noise
_NOISY_LANES = 1.5  # times the frame's noise: ridges so noisy were measured as noise
_CELL_FWHM = 4.5  # the side of a background cell for a wider PSF
_WIDEST_FOR_A_CELL = 4.4  # FWHM in pixels, for which the usual cell still serves
_RIDGE_STRIDE = 4  # samples: a train covers so much that every fourth shows it
_ONE_SIGMA = 0.159  # of a normal distribution lies further below its median


def remove_clutter(
    frame: Frame, settings: ClutterSettings, neighbours: Sequence[Neighbour] = ()
) -> Residual:
    fwhm = settings.fwhm or DEFAULT_FWHM
    if neighbours:
        above_sky, unit = _above_sky(frame, fwhm)
        pattern = detector_pattern(above_sky, unit, neighbours)
        frame = replace(frame, pixels=frame.pixels - unit * pattern.astype(float))
    scaled = scale_by_noise(frame, _cell_for(fwhm))
    flags = flag_defects(scaled.values)
    filtered, spread = _significance(scaled.values, None, flags, fwhm)
    sources = find_sources(filtered)
    measured, models = measure_fwhm(scaled.values, flags, scaled.noise, sources)
    measured = settings.fwhm or measured
    if measured and measured > _WIDER * fwhm:
        if _cell_for(measured) > CELL:
            scaled = scale_by_noise(frame, _cell_for(measured))
            flags = flag_defects(scaled.values)
        filtered, spread = _significance(scaled.values, None, flags, measured)
        sources = find_sources(filtered)
        measured, models = measure_fwhm(scaled.values, flags, scaled.noise, sources)
        measured = settings.fwhm or measured or filtered.fwhm
    values, fwhm = scaled.values, measured or fwhm

    if sampling_for(fwhm)[0] != filtered.step:
        filtered, spread = _significance(scaled.values, None, flags, fwhm)
    crests = ridge_crests(sources, filtered)
    is_ridge = dilated(dilated(crests > 0))
    for turn in range(_TRAIN_ROUNDS):  # a train raises the background and the noise
        hides_lanes = _passes_for_noise(is_ridge, filtered.step, scaled.noise)
        if not (hides_lanes or turn or is_ridge.mean() > _TRAIN):
            break
        ignored = dilated(is_ridge.copy()) if hides_lanes or turn else is_ridge
        if hides_lanes:  # and those that it hides
            local = scaled.noise.on_nodes_of(Mesh(filtered.values, filtered.step, 0, 0))
            ignored |= local > _NOISY_LANES * median(scaled.noise.values)
        ignored = ignored.repeat(filtered.step, 0).repeat(filtered.step, 1)
        scaled = scale_by_noise(frame, _cell_for(fwhm), ignored[: len(flags), : flags.shape[1]])
        values, flags = scaled.values, flag_defects(scaled.values)
        if not hides_lanes:
            break
        filtered, spread = _significance(values, None, flags, fwhm)
        crests = np.maximum(crests, ridge_crests(find_sources(filtered), filtered))
        is_ridge = dilated(dilated(crests > 0))
    top = np.rint([sources.y[:3], sources.x[:3]]).astype(int)
    brightest = values[*top] * scaled.noise.at(*top[::-1]) if top.size else np.array([np.inf])
    psf = measure_psf(values, sources.x[models], sources.y[models], fwhm, measured is not None)
    mask_spikes(flags, filtered, sources)
    registrations = [register(sources, n.residual.sources, fwhm) for n in neighbours]
    pairs = zip(neighbours, registrations, strict=True)
    fixed_sky = FixedSky([(n.starlight, found.matrix) for n, found in pairs if found])
    shapes = star_shapes(
        sources, ~sources.is_ridge & _may_be_stars(sources, fixed_sky), crests, filtered, fwhm
    )
    sky, variance = with_background(scaled), np.ones_like(values)
    stars = subtract_stars(values, variance, flags, psf, shapes)
    is_crowded = len(shapes) * fwhm**2 > _CROWDED * values.size
    pixel_noise = median(scaled.noise.values)
    if is_crowded:
        scaled, pixel_noise = rescaled(scaled, flags | (variance > 2 * STARLIT))
    stars.subtract_rings(values, variance, flags, spread)
    for _ in range(1 + int(is_crowded)):
        filtered, spread = _significance(values, variance, flags, fwhm)  # what those stars hid
        peaks = find_sources(filtered, _FAINTEST_IN_A_CROWD if is_crowded else FAINTEST_PEAK)
        is_compact = ~peaks.is_ridge if is_crowded else peaks.is_round
        shapes = star_shapes(
            peaks, is_compact & _may_be_stars(peaks, fixed_sky), crests, filtered, fwhm
        )
        more = subtract_stars(values, variance, flags, psf, shapes)
        more.subtract_rings(values, variance, flags, spread)
        stars.extend(more)

    shared: tuple[str, ...] = ()
    if neighbours:
        starlit = flags | (variance > STARLIT)
        shared = subtract_sky(values, starlit, registrations, fwhm, neighbours, pattern, unit)
    structure = find_structure(values, variance, flags, filtered.values, *sampling_for(fwhm))
    if structure:
        standardise(values, structure.light, Mesh(np.ones((1, 1)), 1, 0, 0), values)
    filtered = filter_with_psf(values, variance, flags, fwhm)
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
        brightest=max(median(brightest), _LEAST_FULL_WELL * pixel_noise),
        sources=sources,
        peaks=find_sources(filtered),
        is_ridge=is_ridge,
        stars=stars,
        to_neighbours=[found.matrix if found else None for found in registrations],
        fixed_sky=fixed_sky,
        video=None if frame.video_mean is None else (frame.pixels, frame.video_mean),
        notes=("assumed_fwhm",) * (measured is None) + ("bayer",) * scaled.is_mosaic + shared,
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


def _may_be_stars(sources: Sources, fixed_sky: FixedSky) -> np.ndarray:
    """A faint peak that the neighbours lack may be part of a short streak."""
    return (sources.peak > _BRIGHTEST_LUMP) | ~fixed_sky.lacks(sources.x, sources.y, sources.peak)


def _passes_for_noise(is_ridge: np.ndarray, step: int, noise: Mesh) -> bool:
    """Whether ridges lie so close together that the noise was measured on them."""
    sample = is_ridge[::_RIDGE_STRIDE, ::_RIDGE_STRIDE]
    y, x = np.multiply(np.nonzero(sample), float(_RIDGE_STRIDE * step))
    is_common = len(x) > _LANES * sample.size
    return is_common and median(noise.at(x, y)) > _NOISY_LANES * median(noise.values)


def _cell_for(fwhm: float) -> int:
    """Background cells must be large beside the PSF, or they take up a streak."""
    return CELL if fwhm < _WIDEST_FOR_A_CELL else int(_CELL_FWHM * fwhm) | 1


def _above_sky(frame: Frame, fwhm: float) -> tuple[np.ndarray, float]:
    """The pixels less the background, in units of the median noise, and that unit."""
    scaled = scale_by_noise(frame, _cell_for(fwhm))
    unit = median(scaled.noise.values)
    relative = scaled.noise.holding((scaled.noise.values / unit).astype(np.float32))
    return scaled.values * relative.render(scaled.values.shape), unit


def _significance(
    values: np.ndarray, variance: np.ndarray | None, flags: np.ndarray, fwhm: float
) -> tuple[Filtered, float]:
    """The filtered image over its noise, and that noise: from the dark half, which has no stars."""
    filtered = filter_with_psf(values, variance, flags, fwhm)
    spread = _dark_spread(filtered.values)
    if spread > _ROUGH:  # a star stands out from crowding or fringes better without their level
        sharp = without_surroundings(filtered)
        if (calmer := _dark_spread(sharp.values)) < spread / _CALMER:
            filtered, spread = sharp, calmer
    if not (spread > _AS_WHITE[1] or _LEAST_SPREAD < spread < _AS_WHITE[0]):
        return filtered, 1.0
    filtered.values[:] /= spread
    return filtered, spread


def _dark_spread(image: np.ndarray) -> float:
    sample = image[
        :: max(len(image) // _SPREAD_SAMPLES, 1), :: max(image.shape[1] // _SPREAD_SAMPLES, 1)
    ]
    sample = np.sort(sample[sample != 0])
    if not len(sample):
        return 1.0
    return float(sample[len(sample) // 2] - sample[int(_ONE_SIGMA * len(sample))])


def _in_frame_units(scaled: Scaled, level: Mesh, scale: Mesh) -> tuple[Mesh, Mesh]:
    background, noise = scaled.background, scaled.noise
    pedestal = level.on_nodes_of(background) * noise.on_nodes_of(background)
    return (
        background.holding(background.values + pedestal),
        noise.holding(noise.values * scale.on_nodes_of(noise)),
    )
