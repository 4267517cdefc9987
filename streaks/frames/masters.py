"""Master dark, flat and bad-pixel mask."""

import functools
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

import numpy as np

from streaks.frames.companions import either
from streaks.frames.fits.pixels import as_float, level_and_spread, physical_values, sum_colours
from streaks.frames.frame import Frame, FrameError
from streaks.frames.metadata.timing import read_timing
from streaks.frames.pictures.formats import open_images
from streaks.frames.settings import FrameSettings

Kind = Literal["dark", "flat", "bad-pixel mask"]

_DIMMEST_FLAT = 0.05  # of the median; less light than this is none


@dataclass(frozen=True)
class _Master:
    values: np.ndarray  # a flat's have a median of 1, and NaN where no light falls
    level: float
    exposure_s: float | None


def apply_masters(frame: Frame, settings: FrameSettings) -> Frame:
    """(pixels - dark) / flat, with the bad pixels masked."""

    def load(path: Path, kind: Kind) -> _Master:
        try:
            status = path.stat()
            version = status.st_mtime_ns, status.st_size
            master = _load(path, version, kind, frame.info.hdu, settings.max_megapixels)
        except (OSError, FrameError) as error:
            cause = getattr(error, "strerror", None) or error
            raise FrameError(f"the master {kind} {path}: {cause}") from error
        if master.values.shape != frame.pixels.shape:
            sizes = [" x ".join(map(str, a.shape[::-1])) for a in (master.values, frame.pixels)]
            raise FrameError(f"the master {kind} {path} is {sizes[0]} pixels, the frame {sizes[1]}")
        return master

    if settings.bad_pixels:
        bad = load(settings.bad_pixels, "bad-pixel mask").values
        frame = replace(frame, mask=either(frame.mask, bad))
    if not (settings.dark or settings.flat):
        return frame

    pixels, variance, saturation = as_float(frame.pixels), frame.variance, frame.saturation
    notes = frame.info.warnings
    if settings.dark:
        dark = load(settings.dark, "dark")
        pixels = pixels - dark.values
        saturation = None if saturation is None else saturation - dark.level
        exposure = frame.info.exposure_s
        if exposure and dark.exposure_s and abs(dark.exposure_s / exposure - 1) > 0.1:
            notes += ("the master dark has another EXPTIME than the frame, and is not scaled",)
    if settings.flat:
        flat = load(settings.flat, "flat").values
        pixels = pixels / flat
        variance = None if variance is None else variance / np.nan_to_num(flat, nan=1) ** 2
    if saturation is not None and frame.saturation is not None:
        # The dark and the flat may lower a saturated pixel, which must still count as saturated.
        np.maximum(pixels, saturation, out=pixels, where=frame.pixels >= frame.saturation)
    info = replace(frame.info, warnings=notes)
    return replace(frame, pixels=pixels, variance=variance, saturation=saturation, info=info)


@functools.lru_cache(maxsize=3)
def _load(path: Path, _version: object, kind: Kind, hdu: int, max_megapixels: float) -> _Master:
    """The master's only image, or else the one with the frame's HDU index."""
    file, images = open_images(path, max_megapixels)
    with closing(file):
        matching = [image for image in images if len(images) == 1 or image.hdu.index == hdu]
        if not matching or matching[0].planes > 1:
            raise FrameError(f"it holds no single image for HDU {hdu}")
        image = matching[0]
        plane = 0 if image.colour_axis is None else None
        values = physical_values(file.stored(image.hdu, plane), image.hdu.header)
    if image.colour_axis is not None:
        values = sum_colours(values, image.colour_axis)
    level, _ = level_and_spread(values)
    if kind == "flat":
        if not level > 0:
            raise FrameError("its median is not above 0")
        values = np.where(values > _DIMMEST_FLAT * level, as_float(values) / level, np.nan)
    elif kind == "bad-pixel mask":
        values = values != 0
    values.flags.writeable = False
    return _Master(values, level, read_timing(image.header, FrameSettings()).exposure_s)
