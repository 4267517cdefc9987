"""FITS masks of streaks, laid out like the files that they belong to."""

from __future__ import annotations

import io
import warnings
from collections import Counter
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from astropy.io import fits

from streaks.common.files import write_whole
from streaks.export.searched_files import (
    Found,
    Searched,
    checked,
    common_folder,
    fingerprint_of,
    open_searched,
)
from streaks.frames.discovery import frame_stem
from streaks.frames.fits.hdus import Hdu
from streaks.frames.fits.header import printable_ascii
from streaks.frames.fits.layout import Image
from streaks.frames.frame import FrameError
from streaks.frames.reader import ImageFile, PathLike
from streaks.frames.wcs.as_text import wcs_from_text, wcs_to_text
from streaks.measure.footprints import streak_mask

if TYPE_CHECKING:
    from streaks.export.earlier import EarlierExport
    from streaks.result import Result


_FORMAT_VERSION = 1


def write_mask(results: Result | Iterable[Result], path: PathLike) -> None:
    """Write the FITS mask of a file, in its HDU layout and with its WCS: 1 on a streak, else 0.

    Args:
        results: Of one or more frames of that file, which is read again. For an array, use
            `Result.mask`.
        path: Where to write the mask.

    Example:
        >>> streaks.write_mask(streaks.detect("fits_samples/faint.fits"), "faint.mask.fits")
    """
    found, sources = {}, set()
    for result in results if isinstance(results, Iterable) else [results]:
        info = result.frame.info
        sources.add(info.file)
        solution = wcs_to_text(info.wcs) if info.wcs and info.calibration.is_solved else None
        found[info.hdu, info.plane] = Searched(result.streaks, result.quality.noise, solution)
    if len(sources) != 1 or "" in sources:
        raise ValueError(
            f"a FITS mask needs the results of one file, not of {sorted(sources)}; "
            "for an array, use Result.mask()"
        )
    write_mask_of(sources.pop(), path, found)


def write_mask_of(source: PathLike, target: PathLike, found: Found) -> None:
    """Write the mask of a file: 1 on a streak, 0 elsewhere.

    Raises FrameError if the source cannot be read.
    """
    write_whole(Path(target), _mask_content(Path(source), Path(target), found))


def write_masks(
    in_file: dict[Path, Found], every: Collection[Path], earlier: EarlierExport
) -> tuple[list[Path], list[str]]:
    """Write the masks of some of a run's files, `every`. Returns the masks and the problems."""
    written, problems, names = [], [], _mask_names(list(every))
    for source, found in in_file.items():
        target = earlier.folder / names[source]
        try:
            if target.absolute() in every:
                raise FrameError(f"{source}: its mask would replace the frame {target}")
            content = _mask_content(source, target, found)
        except FrameError as error:
            problems.append(str(error))
            if source.exists() and target in earlier.files:  # It would be laid over another frame.
                target.unlink()
        else:
            earlier.write(target, [content], source, fingerprint_of(found))
            written.append(target)
    return written, problems


def _mask_content(source: Path, target: Path, found: Found) -> bytes:
    content = io.BytesIO()
    with open_searched(source, found) as file, warnings.catch_warnings(action="ignore"):
        if target.exists() and target.samefile(source):
            raise FrameError(f"{source}: its mask must not replace it")
        found = checked(found, file, source)
        hdus = [_counterpart(file, hdu, found) for hdu in file.hdus]
        hdus[0].header["IMAGETYP"] = ("MASK", "1 on a streak, 0 elsewhere")
        hdus[0].header["MASKVERS"] = (_FORMAT_VERSION, "version of this layout")
        hdus[0].header["MASKOF"] = printable_ascii(source.name)
        fits.HDUList(hdus).writeto(content, output_verify="silentfix")
    return content.getvalue()


def _mask_names(sources: list[Path]) -> dict[Path, Path]:
    """NAME.mask.fits, in the sources' own subfolders. Files of one stem keep their suffixes."""
    top = common_folder(sources)
    stems = {source: source.parent / frame_stem(source.name) for source in sources}
    uses = Counter([*stems.values(), *(source for source in sources if stems[source] != source)])
    return {
        source: Path(f"{(stem if uses[stem] == 1 else source).relative_to(top)}.mask.fits")
        for source, stem in stems.items()
    }


def _counterpart(file: ImageFile, hdu: Hdu, found: Found) -> fits.ImageHDU:
    """What is no searched image leaves an empty HDU, so that the indices stay the same."""
    header, data = fits.Header(), None
    if any(index == hdu.index for index, _ in found):
        data = _image_mask(file, file.images[hdu.index], found, header)
    if name := hdu.header.text("EXTNAME"):
        header["EXTNAME"] = printable_ascii(name)
    if (version := hdu.header.integer("EXTVER")) is not None:
        header["EXTVER"] = version
    if hdu.index == 0:
        return fits.PrimaryHDU(data, header)
    if hdu.tiled and data is not None:
        return fits.CompImageHDU(data, header)
    return fits.ImageHDU(data, header)


def _image_mask(file: ImageFile, image: Image, found: Found, header: fits.Header) -> np.ndarray:
    """The mask in the stored shape. The WCS goes into `header`."""
    index = image.hdu.index
    planes = np.zeros((image.planes, *image.shape), np.uint8)
    frames = {plane: searched for (hdu, plane), searched in found.items() if hdu == index}
    for plane, searched in frames.items():
        if searched.streaks:
            pixels = file.read(index, plane).pixels
            planes[plane] = streak_mask(image.shape, searched.streaks, searched.noise, pixels)
    solution = next((searched.wcs for searched in frames.values() if searched.wcs), None)
    if (wcs := wcs_from_text(solution, image.shape) if solution else file.wcs(index)) is not None:
        header.update(wcs.to_header(relax=True))
    if file.picture:
        return planes if len(planes) > 1 else planes[0]
    if image.video:
        return np.broadcast_to(planes[0], image.hdu.shape).copy()
    if image.colour_axis is None:
        return planes.reshape(image.hdu.shape)
    return np.stack([planes[0]] * 3, axis=image.colour_axis)
