"""From stored pixels to (pixels - background) / noise, with the detector's marks taken out."""

from dataclasses import dataclass, replace

import numpy as np

from streaks.clutter.detector.banding import remove_banding
from streaks.clutter.detector.mosaics import PHASES, equalised, mosaic_period
from streaks.clutter.detector.pickup import remove_pickup
from streaks.clutter.detector.steps import without_steps
from streaks.clutter.detector.usable_pixels import UsablePixels, usable_pixels
from streaks.clutter.mesh import Mesh, standardise, subtract_map
from streaks.clutter.sky.background import measure_background, measure_noise, noise_from_variance
from streaks.common.order_statistics import median
from streaks.frames.frame import Frame

_CALMEST = 0.5  # of the first estimate: the least that the noise can be without the stars
_NOISY_PIXEL = 25  # a stated variance this far above the local one gives a pixel no weight
_SOURCE_SIGMAS = 3  # of such a pixel's own noise, above which it holds light


@dataclass(frozen=True)
class Scaled:
    values: np.ndarray  # NaN where there is no data
    background: Mesh  # in the frame's units
    noise: Mesh
    is_mosaic: bool


def scale_by_noise(frame: Frame, cell: int, ignored: np.ndarray | None = None) -> Scaled:
    """`ignored` pixels have no say in the background and the noise."""
    usable = usable_pixels(frame)
    variance = None
    if frame.variance is not None:
        variance = np.where(frame.variance > 0, frame.variance, np.nan)
    period = mosaic_period(usable.pixels)
    if period > 2:
        usable = replace(usable, pixels=equalised(usable.pixels, period))
    if period == 2:
        values, background, noise = _scale_colours(usable, cell)
    else:
        values, background, noise = _scale_plane(usable, variance, cell, ignored)
    remove_banding(values, background, median(noise.values))
    remove_pickup(values)
    if variance is not None:
        stated = variance / median(variance[::5, ::5])
        expected = (noise.render(values.shape) / median(noise.values)) ** 2
        # A source raises its own variance, and must not be erased for that.
        values[
            (stated > _NOISY_PIXEL * expected)
            & (np.abs(values) < _SOURCE_SIGMAS * np.sqrt(stated / expected))
        ] = np.nan
    return Scaled(
        values,
        background.holding(background.values.astype(float) * usable.scale + usable.offset),
        noise.holding(noise.values.astype(float) * usable.scale),
        period > 1,
    )


def with_background(scaled: Scaled, dtype: type = np.float32) -> np.ndarray:
    """The pixels with the background back, about its median and in units of the median noise."""
    background, unit = scaled.background, median(scaled.noise.values)
    level = (background.values - median(background.values)) / unit
    per_noise = (unit / scaled.noise.on_nodes_of(background)).astype(np.float32)
    offset = background.holding((-level * per_noise).astype(np.float32))
    pixels: np.ndarray = np.empty(scaled.values.shape, dtype)
    standardise(scaled.values, offset, background.holding(per_noise), pixels)
    return pixels


def rescaled(scaled: Scaled, unusable: np.ndarray) -> tuple[Scaled, float]:
    """Measure the background again, now that the stars are gone. `values` changes in place.

    Also returns the median noise of single pixels, which those stars had raised.
    """
    values, unit = scaled.values, median(scaled.noise.values)
    noise = scaled.noise.holding((scaled.noise.values / unit).astype(np.float32))
    level = median(scaled.background.values)
    before = scaled.background.holding(
        ((scaled.background.values - level) / unit).astype(np.float32)
    )
    pixels = with_background(scaled)
    np.putmask(pixels, unusable, np.nan)
    # A mosaic's first map has other nodes.
    after = before.holding(measure_background(pixels, noise, int(before.cell)).on_nodes_of(before))
    change = before.holding((after.values - before.values) / noise.on_nodes_of(before))
    subtract_map(values, change)
    calm = min(median(measure_noise(pixels, _CALMEST).values), 1.0)
    background = after.holding(after.values.astype(float) * unit + level)
    return replace(scaled, background=background), calm * unit


def _scale_plane(
    usable: UsablePixels, variance: np.ndarray | None, cell: int, ignored: np.ndarray | None = None
) -> tuple[np.ndarray, Mesh, Mesh]:
    pixels = without_steps(usable.pixels, usable.noise)
    sky = pixels if ignored is None else np.where(ignored, np.float32(np.nan), pixels)
    noise = measure_noise(sky, usable.noise_floor)
    if variance is not None:
        noise = noise_from_variance(variance, noise)
    with np.errstate(invalid="ignore", over="ignore"):
        background = measure_background(sky, noise, cell)
    values = np.empty_like(pixels)
    standardise(pixels, background, noise, values)
    return values, background, noise


def _scale_colours(usable: UsablePixels, cell: int) -> tuple[np.ndarray, Mesh, Mesh]:
    """Each colour has a sky and a noise of its own. The maps returned are their means."""
    values = np.empty_like(usable.pixels)
    backgrounds, noises = [], []
    for phase in PHASES:
        plane = replace(usable, pixels=np.ascontiguousarray(usable.pixels[phase]))
        values[phase], background, noise = _scale_plane(plane, None, cell // 2 + 2 | 1)
        backgrounds.append(background)
        noises.append(noise)
    return values, _mean_at_full_size(backgrounds), _mean_at_full_size(noises)


def _mean_at_full_size(meshes: list[Mesh]) -> Mesh:
    first = meshes[0]
    mean = np.mean([mesh.on_nodes_of(first) for mesh in meshes], axis=0)
    return Mesh(mean, 2 * first.cell, 2 * first.y0 + 0.5, 2 * first.x0 + 0.5)
