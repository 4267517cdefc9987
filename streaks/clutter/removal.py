"""The clutter stage, in order."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from streaks.clutter.background import CELL
from streaks.clutter.defects import flag_defects
from streaks.clutter.filtering import filter_with_psf
from streaks.clutter.mesh import Mesh, standardise
from streaks.clutter.neighbours import Neighbour, detector_pattern, subtract_sky
from streaks.clutter.psf import DEFAULT_FWHM, measure_fwhm
from streaks.clutter.residual import CLAIMED, STAR, Filtered, Residual
from streaks.clutter.roughness import measure_roughness
from streaks.clutter.settings import ClutterSettings
from streaks.clutter.spikes import mask_spikes
from streaks.clutter.stars import find_sources, mask_stars
from streaks.clutter.whitening import Whitened, whiten
from streaks.frames.frame import Frame
from streaks.order_statistics import median


def remove_clutter(
    frame: Frame, settings: ClutterSettings, neighbours: Sequence[Neighbour] = ()
) -> Residual:
    fwhm = settings.fwhm or DEFAULT_FWHM
    if neighbours:
        above_sky, unit = _above_sky(frame, fwhm)
        pattern = detector_pattern(above_sky, unit, neighbours)
        frame = replace(frame, pixels=frame.pixels - unit * pattern.astype(float))
    whitened = whiten(frame, _cell_for(fwhm))
    flags = flag_defects(whitened.values)
    filtered = _significance(whitened.values, flags, fwhm)
    sources = find_sources(filtered)
    measured = settings.fwhm or measure_fwhm(whitened.values, flags, whitened.noise, sources)
    if measured and measured > 1.25 * fwhm:
        if _cell_for(measured) > CELL:
            whitened = whiten(frame, _cell_for(measured))
            flags = flag_defects(whitened.values)
        filtered = _significance(whitened.values, flags, measured)
        sources = find_sources(filtered)
    fwhm = measured or fwhm
    mask_stars(whitened.values, flags, filtered, sources, fwhm)
    mask_spikes(flags, filtered, sources)
    if neighbours:
        subtract_sky(whitened.values, flags, sources, fwhm, neighbours, pattern, unit)
    background, noise, roughness = _even_out(whitened, flags, fwhm)
    return Residual(
        values=whitened.values,
        flags=flags,
        filtered=filter_with_psf(whitened.values, flags, fwhm),
        background=background,
        noise=noise,
        roughness=roughness,
        pixel_noise=median(whitened.noise.values),
        fwhm=fwhm,
        sources=sources,
        notes=("assumed_fwhm",) * (measured is None)
        + ("bayer",) * whitened.is_mosaic
        + ("neighbours",) * bool(neighbours),
    )


def as_neighbour(frame: Frame, residual: Residual) -> Neighbour:
    """Ready a frame to serve as another's neighbour. What is claimed in it is left out."""
    steady, unit = _above_sky(frame, residual.fwhm)
    steady[residual.flags & (STAR | CLAIMED) != 0] = np.nan
    residual.flags[:] &= ~np.uint8(CLAIMED)
    return Neighbour(residual, steady, unit)


def _cell_for(fwhm: float) -> int:
    """Background cells must be large beside the PSF, or they take up a streak."""
    return CELL if fwhm < 4.4 else int(4.5 * fwhm) | 1


def _above_sky(frame: Frame, fwhm: float) -> tuple[np.ndarray, float]:
    """The pixels less the background, in units of the median noise, and that unit."""
    whitened = whiten(frame, _cell_for(fwhm))
    unit = median(whitened.noise.values)
    relative = whitened.noise.holding((whitened.noise.values / unit).astype(np.float32))
    return whitened.values * relative.render(whitened.values.shape), unit


def _significance(values: np.ndarray, flags: np.ndarray, fwhm: float) -> Filtered:
    """The filtered image over its noise, taken from the dark half, which has no stars in it."""
    filtered = filter_with_psf(values, flags, fwhm)
    sample = filtered.values[:: max(len(values) // 200, 1), :: max(values.shape[1] // 200, 1)]
    sample = np.sort(sample[sample != 0])
    spread = sample[len(sample) // 2] - sample[int(0.159 * len(sample))] if len(sample) else 1
    if spread > 1.1 or 0.1 < spread < 0.9:
        filtered.values[:] /= spread
    return filtered


def _even_out(whitened: Whitened, flags: np.ndarray, fwhm: float) -> tuple[Mesh, Mesh, Mesh]:
    """With the stars masked, bring the filtered image to mean 0 and variance 1 everywhere."""
    filtered = filter_with_psf(whitened.values, flags, fwhm)
    step = filtered.step
    mean, rms = measure_roughness(filtered, flags[::step, ::step] == 0)
    gain = 2 * np.sqrt(np.pi) * filtered.sigma  # of the filter, for a flat level
    in_pixels = Mesh(mean.values / gain, mean.cell * step, mean.y0 * step, mean.x0 * step)
    scale = in_pixels.holding(rms.values)
    standardise(whitened.values, in_pixels, scale, whitened.values)
    background, noise = whitened.background, whitened.noise
    pedestal = in_pixels.on_nodes_of(background) * noise.on_nodes_of(background)
    return (
        replace(background, values=background.values + pedestal),
        replace(noise, values=noise.values * scale.on_nodes_of(noise)),
        scale.holding(rms.values / np.sort(rms.values, axis=None)[rms.values.size // 3]),
    )
