"""From stored pixels to (pixels - background) / noise, with the detector's marks taken out."""

from dataclasses import dataclass, replace

import numpy as np

from streaks.clutter.background import measure_background, measure_noise, noise_from_variance
from streaks.clutter.banding import remove_banding
from streaks.clutter.bayer import PHASES, is_mosaic
from streaks.clutter.mesh import Mesh, standardise
from streaks.clutter.steps import without_steps
from streaks.clutter.usable_pixels import UsablePixels, usable_pixels
from streaks.frames.frame import Frame
from streaks.order_statistics import median

_NOISY_PIXEL = 25  # a stated variance this far above the local one gives a pixel no weight


@dataclass(frozen=True)
class Whitened:
    values: np.ndarray  # NaN where there is no data
    background: Mesh  # in the frame's units
    noise: Mesh
    is_mosaic: bool


def whiten(frame: Frame, cell: int) -> Whitened:
    usable = usable_pixels(frame)
    variance = None
    if frame.variance is not None:
        variance = np.where(frame.variance > 0, frame.variance, np.nan)
    mosaic = is_mosaic(usable.pixels)
    if mosaic:
        values, background, noise = _whiten_colours(usable, cell)
    else:
        values, background, noise = _whiten_plane(usable, variance, cell)
    remove_banding(values, background, median(noise.values))
    if variance is not None:
        stated = variance / median(variance[::5, ::5])
        expected = (noise.render(values.shape) / median(noise.values)) ** 2
        # A source raises its own variance, and must not be erased for that.
        values[
            (stated > _NOISY_PIXEL * expected) & (np.abs(values) < 3 * np.sqrt(stated / expected))
        ] = np.nan
    return Whitened(
        values,
        background.holding(background.values.astype(float) * usable.scale + usable.offset),
        noise.holding(noise.values.astype(float) * usable.scale),
        mosaic,
    )


def _whiten_plane(
    usable: UsablePixels, variance: np.ndarray | None, cell: int
) -> tuple[np.ndarray, Mesh, Mesh]:
    pixels = without_steps(usable.pixels, usable.noise)
    noise = measure_noise(pixels, usable.noise_floor)
    if variance is not None:
        noise = noise_from_variance(variance, noise)
    with np.errstate(invalid="ignore", over="ignore"):
        background = measure_background(pixels, noise, cell)
    values = np.empty_like(pixels)
    standardise(pixels, background, noise, values)
    return values, background, noise


def _whiten_colours(usable: UsablePixels, cell: int) -> tuple[np.ndarray, Mesh, Mesh]:
    """Each colour has a sky and a noise of its own. The maps returned are their means."""
    values = np.empty_like(usable.pixels)
    backgrounds, noises = [], []
    for phase in PHASES:
        plane = replace(usable, pixels=np.ascontiguousarray(usable.pixels[phase]))
        values[phase], background, noise = _whiten_plane(plane, None, cell // 2 + 2 | 1)
        backgrounds.append(background)
        noises.append(noise)
    return values, _mean_at_full_size(backgrounds), _mean_at_full_size(noises)


def _mean_at_full_size(meshes: list[Mesh]) -> Mesh:
    first = meshes[0]
    mean = np.mean([mesh.on_nodes_of(first) for mesh in meshes], axis=0)
    return Mesh(mean, 2 * first.cell, 2 * first.y0 + 0.5, 2 * first.x0 + 0.5)
