"""FITS masks of streaks, laid out like the files that they belong to."""

from __future__ import annotations

import io
import os
import warnings
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from astropy.io import fits

from streaks.files import write_whole
from streaks.frames.discovery import fits_stem
from streaks.frames.fits.hdus import Hdu
from streaks.frames.fits.layout import Image
from streaks.frames.frame import FrameError
from streaks.frames.reader import ImageFile, PathLike
from streaks.frames.settings import FrameSettings
from streaks.measure.footprints import streak_mask
from streaks.measure.streak import Streak
from streaks.tables.rows import path_of

if TYPE_CHECKING:
    from astropy.table import Row, Table

    from streaks.result import Result


Found = Mapping[tuple[int, int], tuple[Sequence[Streak], float]]

_FORMAT_VERSION = 1
# The run has already accepted these frames, under a limit that may have been raised.
_SETTINGS = FrameSettings(max_megapixels=1e5, header_wcs="trust", use_sections=False)


def write_mask(results: Result | Iterable[Result], path: PathLike) -> None:
    """Write the FITS mask of the file that `results` came from, in its HDU layout and WCS.

    The results are of one or more frames of that file, which is read again.
    """
    found, sources = {}, set()
    for result in results if isinstance(results, Iterable) else [results]:
        info = result.frame.info
        sources.add(info.file)
        found[info.hdu, info.plane] = result.streaks, result.quality.noise
    if len(sources) != 1 or "" in sources:
        raise ValueError(
            f"a FITS mask needs the results of one file, not of {sorted(sources)}; "
            "for an array, use Result.mask()"
        )
    write_mask_of(sources.pop(), path, found)


def write_mask_of(source: PathLike, target: PathLike, found: Found) -> None:
    """Write the mask of a FITS file: 1 on a streak, 0 elsewhere.

    `found` gives the streaks and the noise of each frame that was searched, by its HDU and plane.
    Raises FrameError if the source cannot be read.
    """
    content = io.BytesIO()
    with ImageFile(source, _SETTINGS) as file, warnings.catch_warnings(action="ignore"):
        if Path(target).exists() and Path(target).samefile(source):
            raise FrameError(f"{source}: its mask must not replace it")
        if any(image.video for image in file.images.values()):
            # The first release searched each part of a video summary as a frame.
            (index, image), *_ = file.images.items()
            peak = found.get((index, image.video.peak_plane)) or found.get((index, 0))  # type: ignore[union-attr]
            found = {(index, 0): peak} if peak else {}
        if absent := {hdu for hdu, _ in found} - set(file.images):
            raise FrameError(f"{source}: HDU {min(absent)} holds no image to mask")
        hdus = [_counterpart(file, hdu, found) for hdu in file.hdus]
        hdus[0].header["IMAGETYP"] = ("MASK", "1 on a streak, 0 elsewhere")
        hdus[0].header["MASKVERS"] = (_FORMAT_VERSION, "version of this layout")
        hdus[0].header["MASKOF"] = _ascii(Path(source).name)
        fits.HDUList(hdus).writeto(content, output_verify="silentfix")
    write_whole(Path(target), content.getvalue())


def write_masks(streaks: Table, frames: Table, folder: PathLike) -> tuple[list[Path], list[str]]:
    """Write a mask for every file with a searched frame. Returns the masks and the problems."""
    on_frame = defaultdict(list)
    for row in streaks:
        on_frame[row["file"], row["hdu"], row["plane"]].append(_streak(row))
    in_file: dict[Path, dict[tuple[int, int], tuple[list[Streak], float]]] = defaultdict(dict)
    for row in frames[frames["status"] == "ok"]:
        file, hdu, plane = str(row["file"]), int(row["hdu"]), int(row["plane"])
        in_file[path_of(file)][hdu, plane] = on_frame[file, hdu, plane], float(row["noise"])

    written, problems = [], []
    for source, name in _mask_names(list(in_file)).items():
        target = Path(folder, name)
        if target.absolute() in in_file:
            problems.append(f"{source}: its mask would replace the frame {target}")
            continue
        try:
            write_mask_of(source, target, in_file[source])
        except FrameError as error:
            problems.append(str(error))
        else:
            written.append(target)
    return written, problems


def _mask_names(sources: list[Path]) -> dict[Path, Path]:
    """NAME.mask.fits, in the sources' own subfolders. Files of one stem keep their suffixes."""
    top = os.path.commonpath([source.parent for source in sources] or [Path()])
    stems = {source: source.parent / fits_stem(source.name) for source in sources}
    uses = Counter([*stems.values(), *(source for source in sources if stems[source] != source)])
    return {
        source: Path(f"{(stem if uses[stem] == 1 else source).relative_to(top)}.mask.fits")
        for source, stem in stems.items()
    }


def _streak(row: Row) -> Streak:
    names = [field.name for field in fields(Streak) if field.type == "float"]
    numbers = {name: 0.0 if np.ma.is_masked(row[name]) else float(row[name]) for name in names}
    flags = () if np.ma.is_masked(row["flags"]) else tuple(row["flags"].split(","))
    return Streak(**numbers, flags=flags)  # type: ignore[arg-type]


def _counterpart(file: ImageFile, hdu: Hdu, found: Found) -> fits.ImageHDU:
    """What is no searched image leaves an empty HDU, so that the indices stay the same."""
    header, data = fits.Header(), None
    if any(index == hdu.index for index, _ in found):
        data = _image_mask(file, file.images[hdu.index], found, header)
    if name := hdu.header.text("EXTNAME"):
        header["EXTNAME"] = _ascii(name)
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
    for (hdu, plane), (streaks, noise) in found.items():
        if hdu == index and streaks:
            pixels = file.read(index, plane).pixels
            planes[plane] = streak_mask(image.shape, streaks, noise, pixels)
    if (wcs := file.wcs(index)) is not None:
        header.update(wcs.to_header(relax=True))
    if image.video:
        return np.broadcast_to(planes[0], image.hdu.shape).copy()
    if image.colour_axis is None:
        return planes.reshape(image.hdu.shape)
    return np.stack([planes[0]] * 3, axis=image.colour_axis)


def _ascii(text: str) -> str:
    """A header holds printable ASCII only."""
    return "".join(letter if " " <= letter <= "~" else "?" for letter in text)
