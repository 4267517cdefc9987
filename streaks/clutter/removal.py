"""The clutter stage, in order."""

from dataclasses import replace

import numpy as np

from streaks.clutter.background import CELL
from streaks.clutter.defects import flag_defects
from streaks.clutter.filtering import filter_with_psf
from streaks.clutter.mesh import Mesh, standardise
from streaks.clutter.psf import DEFAULT_FWHM, measure_fwhm
from streaks.clutter.residual import Field, Residual
from streaks.clutter.roughness import measure_roughness
from streaks.clutter.settings import ClutterSettings
from streaks.clutter.spikes import mask_spikes
from streaks.clutter.stars import find_sources, mask_stars
from streaks.clutter.whitening import Whitened, whiten
from streaks.frames.frame import Frame
from streaks.robust import median


def remove_clutter(frame: Frame, settings: ClutterSettings) -> Residual:
    whitened = whiten(frame, _cell_for(settings.fwhm or DEFAULT_FWHM))
    flags = flag_defects(whitened.values)
    field = _significance(whitened.values, flags, settings.fwhm or DEFAULT_FWHM)
    measured = settings.fwhm or measure_fwhm(whitened.values, flags, find_sources(field, 300))
    fwhm = measured or DEFAULT_FWHM
    if not settings.fwhm:
        if _cell_for(fwhm) > CELL:
            whitened = whiten(frame, _cell_for(fwhm))
            flags = flag_defects(whitened.values)
        if not 0.6 < fwhm / DEFAULT_FWHM < 1.2:
            field = _significance(whitened.values, flags, fwhm)
    sources = find_sources(field)
    mask_stars(whitened.values, flags, field, sources, fwhm)
    mask_spikes(flags, field, sources)
    field, background, noise = _even_out(whitened, flags, fwhm)
    notes = ("assumed_fwhm",) * (measured is None) + ("bayer",) * whitened.is_mosaic
    pixel_noise = median(whitened.noise.values)
    return Residual(
        whitened.values, flags, field, background, noise, pixel_noise, fwhm, sources, notes
    )


def _cell_for(fwhm: float) -> int:
    """Background cells must be large beside the PSF, or they take up a streak."""
    return CELL if fwhm < 5.5 else int(3.5 * fwhm) | 1


def _significance(values: np.ndarray, flags: np.ndarray, fwhm: float) -> Field:
    """The filtered image over its noise, taken from the dark half, which has no stars in it."""
    field = filter_with_psf(values, flags, fwhm)
    sample = field.values[:: max(len(values) // 200, 1), :: max(values.shape[1] // 200, 1)]
    sample = np.sort(sample[sample != 0])
    spread = sample[len(sample) // 2] - sample[int(0.159 * len(sample))] if len(sample) else 1
    if spread > 1.1:
        field.values[:] /= spread
    return field


def _even_out(whitened: Whitened, flags: np.ndarray, fwhm: float) -> tuple[Field, Mesh, Mesh]:
    """With the stars masked, bring the filtered image to mean 0 and variance 1 everywhere."""
    field = filter_with_psf(whitened.values, flags, fwhm)
    step = field.step
    mean, rms = measure_roughness(field, flags[::step, ::step] == 0)
    gain = 2 * np.sqrt(np.pi) * field.sigma  # of the filter, for a flat level
    in_pixels = Mesh(mean.values / gain, mean.cell * step, mean.y0 * step, mean.x0 * step)
    scale = in_pixels.holding(rms.values)
    standardise(whitened.values, in_pixels, scale, whitened.values)
    background, noise = whitened.background, whitened.noise
    pedestal = in_pixels.on_nodes_of(background) * noise.on_nodes_of(background)
    return (
        filter_with_psf(whitened.values, flags, fwhm),
        replace(background, values=background.values + pedestal),
        replace(noise, values=noise.values * scale.on_nodes_of(noise)),
    )
