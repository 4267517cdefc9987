"""Whatever a caller hands to `detect`, as a Frame."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from streaks.frames.assembly import assemble, with_warnings, with_wcs
from streaks.frames.companions import as_variance, either
from streaks.frames.fits.hdus import check_size
from streaks.frames.fits.header import Header
from streaks.frames.fits.layout import Role, colour_axis
from streaks.frames.fits.pixels import as_pixels
from streaks.frames.frame import Frame, FrameError, FrameInfo
from streaks.frames.metadata.description import describe
from streaks.frames.reader import ImageFile
from streaks.frames.settings import FrameSettings

if TYPE_CHECKING:
    from astropy.io.fits import CompImageHDU, ImageHDU, PrimaryHDU
    from astropy.nddata import NDData
    from astropy.wcs import WCS
    from numpy.typing import ArrayLike

    Source: TypeAlias = (
        str | os.PathLike[str] | PrimaryHDU | ImageHDU | CompImageHDU | NDData | ArrayLike | Frame
    )

_UNCERTAINTIES: dict[str, Role] = {"std": "sigma", "var": "variance", "ivar": "weight"}
_SOURCES = "a path, an HDU, a CCDData or a 2-D array of real numbers"


def as_frame(
    source: Source,
    *,
    wcs: WCS | None = None,
    variance: ArrayLike | None = None,
    mask: ArrayLike | None = None,
    settings: FrameSettings | None = None,
) -> Frame:
    """A Frame from a path, an HDU, a CCDData, a plain or masked array, or a Frame.

    `wcs` and `variance` replace the source's own, and `mask` adds to its own. The caller's arrays
    are shared where they can be, and never changed.
    """
    settings = settings or FrameSettings()
    if wcs is not None:
        settings = replace(settings, header_wcs="ignore")
    if isinstance(source, Frame):
        frame = source
    elif isinstance(source, str | os.PathLike):
        frame = _from_file(source, settings)
    else:
        frame = _from_memory(source, settings)

    if wcs is not None:
        frame = with_wcs(frame, _celestial(wcs), "caller")
    if variance is not None:
        values = _matching("variance", variance, frame)
        usable, _ = as_variance(as_pixels(values), "variance")
        if usable is None:
            raise FrameError("the variance holds no positive value")
        frame = replace(frame, variance=usable, mask=either(frame.mask, np.isposinf(values)))
    if mask is not None:
        frame = replace(frame, mask=either(frame.mask, _matching("mask", mask, frame) != 0))
    return frame


def as_sources(neighbours: Any) -> Iterable[Source]:
    """The frames in what may be one frame or several. A 3-D array is several."""
    if isinstance(neighbours, np.ndarray):
        return [neighbours] if neighbours.ndim == 2 else neighbours
    is_image = hasattr(neighbours, "header") or hasattr(neighbours, "uncertainty")
    if is_image or isinstance(neighbours, str | os.PathLike | Frame):
        return [neighbours]
    if not isinstance(neighbours, Iterable):
        raise FrameError(f"neighbours must be a frame or a list of frames, not {neighbours!r:.80}")
    return neighbours


def _from_file(path: str | os.PathLike[str], settings: FrameSettings) -> Frame:
    with ImageFile(path, settings) as file:
        count = sum(image.planes for image in file.images.values())
        frame = file.read()
    if count == 1:
        return frame
    return with_warnings(frame, f"only the first of the file's {count} frames is searched")


def _from_memory(source: Any, settings: FrameSettings) -> Frame:
    cards, info, variance, mask = None, FrameInfo(), None, None
    if hasattr(source, "index_of"):
        raise FrameError("an HDUList is not one image: pass one of its HDUs, or the file's path")
    if hasattr(source, "uncertainty"):  # CCDData, or any NDData
        cards, values, mask = source.meta, source.data, source.mask
        if source.wcs is not None and getattr(source.wcs, "has_celestial", False):
            info = FrameInfo(wcs=_celestial(source.wcs))
        if kind := _UNCERTAINTIES.get(getattr(source.uncertainty, "uncertainty_type", "")):
            spread = np.broadcast_to(source.uncertainty.array, np.shape(values))
            variance, unweighted = as_variance(as_pixels(spread), kind)
            mask = either(unweighted, None if mask is None else np.asarray(mask, bool))
    elif hasattr(source, "header"):
        if not getattr(source, "is_image", True) or not getattr(source, "shape", True):
            raise FrameError("the HDU holds no image")
        check_size(getattr(source, "shape", ()), settings.max_megapixels)
        cards, values = source.header, _hdu_data(source)
    else:
        values = source
    if np.ma.isMaskedArray(values) or hasattr(values, "unmasked"):
        mask = either(None if mask is None else np.asarray(mask, bool), np.asarray(values.mask))
    values = _numbers("a frame", getattr(values, "unmasked", values), _SOURCES)
    if mask is not None:
        mask = either(None, np.broadcast_to(mask, values.shape).astype(bool))

    header = Header.from_mapping(cards or {})
    check_size(values.shape, settings.max_megapixels)
    pixels = as_pixels(values)
    if pixels.ndim > 2 and pixels.size == pixels.shape[-2] * pixels.shape[-1]:
        pixels = pixels.reshape(pixels.shape[-2:])
        variance, mask = (a if a is None else a.reshape(pixels.shape) for a in (variance, mask))
    if pixels.ndim != 2 and colour_axis(pixels.shape, header) is None:
        raise FrameError(f"a frame is a 2-D array, not one of shape {values.shape}")
    info = describe(info, header, settings)
    if not cards:  # a bare array lacks a header by choice
        info = replace(info, warnings=())
    return assemble(Frame(pixels, variance, mask, info=info), header, settings)


def _hdu_data(hdu: Any) -> np.ndarray:
    try:
        with warnings.catch_warnings(action="ignore"):
            return hdu.data
    except (OSError, TypeError, ValueError) as error:
        raise FrameError(f"the data of the HDU cannot be read: {error}") from error


def _numbers(name: str, values: Any, expected: str) -> np.ndarray:
    with suppress(ValueError):  # rows of different lengths
        if (array := np.asarray(values)).dtype.kind in "buif":
            return array
    found = values.dtype if isinstance(values, np.ndarray) else type(values).__name__
    raise FrameError(f"{name} must be {expected}, not {found}")


def _matching(name: str, values: Any, frame: Frame) -> np.ndarray:
    array = _numbers(f"the {name}", values, "an array of real numbers")
    if array.shape not in ((), frame.pixels.shape):
        raise FrameError(f"the {name} has shape {array.shape}, the frame {frame.pixels.shape}")
    return np.broadcast_to(array, frame.pixels.shape)


def _celestial(wcs: WCS) -> WCS:
    if not getattr(wcs, "has_celestial", False):
        raise FrameError("wcs must be an astropy WCS with celestial axes")
    # WCS.celestial would reorder the pixel axes of a WCS that has declination first.
    return wcs if wcs.naxis == 2 else wcs.sub([1, 2])
