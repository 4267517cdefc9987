"""FITS files and pictures to Frames."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

from streaks.frames.assembly import assemble, stated_wcs, with_warnings
from streaks.frames.companions import read_companions
from streaks.frames.fits.hdus import FitsFile, Hdu
from streaks.frames.fits.header import Header
from streaks.frames.fits.layout import Image
from streaks.frames.fits.pixels import as_pixels, physical_values
from streaks.frames.frame import Frame, FrameError, FrameInfo
from streaks.frames.metadata.description import describe
from streaks.frames.metadata.video import with_video_cards
from streaks.frames.pictures.formats import open_images
from streaks.frames.pictures.picture import PictureFile
from streaks.frames.pictures.stretch import STRETCH_KEY
from streaks.frames.settings import FrameSettings
from streaks.frames.wcs.sidecar import find_wcs_file

if TYPE_CHECKING:
    import numpy as np
    from astropy.wcs import WCS


PathLike = str | os.PathLike[str]


@dataclass(frozen=True)
class ImageEntry:
    """One frame of a file, as its header describes it. `info` has no WCS until it is read."""

    info: FrameInfo
    shape: tuple[int, int] = (0, 0)  # rows, columns
    skip_reason: str = ""  # why it is no image of the sky: a dark, a flat, a table
    damage: str = ""  # why reading it may fail: the file ends before its data do


class ImageFile:
    """An open file: each header is read, and a packed file unpacked, once for all its frames.

    with ImageFile(path, settings) as file:
        for entry in file.entries:
            frame = file.read(entry.info.hdu, entry.info.plane)
    """

    def __init__(
        self, path: PathLike, settings: FrameSettings | None = None, *, headers_only: bool = False
    ) -> None:
        self._path = Path(path)
        self._settings = settings or FrameSettings()
        with _naming(self._path):
            self._file, images = open_images(
                self._path, self._settings.max_megapixels, keep_data=not headers_only
            )
        self.picture = self._file if isinstance(self._file, PictureFile) else None
        self.hdus = self._file.hdus
        self.images = {image.hdu.index: image for image in images}
        self._infos: dict[tuple[int, int], FrameInfo] = {}

    def __enter__(self) -> ImageFile:
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()

    @property
    def entries(self) -> list[ImageEntry]:
        """Never empty: a file without images gets an entry, and so does a damaged end."""
        entries = [
            ImageEntry(self._info(image, plane), image.shape, image.skip_reason, image.hdu.damage)
            for image in self.images.values()
            for plane in range(image.planes)
        ]
        last = self.hdus[-1]
        if last.damage and last.index not in self.images:
            info = FrameInfo(file=str(self._path), hdu=last.index)
            entries.append(ImageEntry(info, damage=last.damage))
        no_image = ImageEntry(FrameInfo(file=str(self._path)), skip_reason="holds no image")
        return entries or [no_image]

    def read(self, hdu: int | None = None, plane: int = 0) -> Frame:
        """One frame; by default of the first image."""
        if hdu is None:
            hdu = next(iter(self.images), self.hdus[-1].index if self.hdus[-1].damage else 0)
        with _naming(self._path):
            image = self._image(hdu)
            if not 0 <= plane < image.planes:
                raise FrameError(f"HDU {hdu} has no plane {plane}")
            if not isinstance(self._file, FitsFile):
                return self._read_picture(self._file, image, plane)
            video = image.video
            stored_plane = video.peak_plane if video else plane
            pixels = self._values(image.hdu, stored_plane if image.colour_axis is None else None)
            variance, mask, notes = read_companions(
                self._file, image, plane, pixels, self._settings
            )
            mean = self._values(video.mean_hdu, video.mean_plane) if video else None
            frame = Frame(pixels, variance, mask, info=self._info(image, plane), video_mean=mean)
            frame = with_warnings(frame, *notes)
            return assemble(frame, image.header, self._settings, self._wcs_file())

    def stored(self, hdu: int, plane: int | None = None) -> np.ndarray:
        """A new array of an HDU's values, or of one plane's, before BSCALE and BZERO."""
        with _naming(self._path):
            return self._file.stored(self._image(hdu).hdu, plane)

    def wcs(self, hdu: int) -> WCS | None:
        """An image's WCS, short of solving, without reading its pixels."""
        image = self.images[hdu]
        return stated_wcs(image.header, image.shape, self._settings, self._wcs_file())[0]

    def _read_picture(self, picture: PictureFile, image: Image, plane: int) -> Frame:
        stored, info = picture.stored(image.hdu, plane), self._info(image, plane)
        header = picture.header(image.hdu.index, plane)
        if picture.is_stretched(image.hdu.index, stored):
            header = Header({**header.cards, STRETCH_KEY: "T"}, header.remarks)
            info = self._described(image, plane, header)
        frame = Frame(as_pixels(stored), info=info)
        return assemble(frame, header, self._settings, self._wcs_file())

    def _values(self, hdu: Hdu, plane: int | None) -> np.ndarray:
        return physical_values(self._file.stored(hdu, plane), hdu.header)

    def _wcs_file(self) -> Path | None:
        # One .wcs file cannot describe several chips.
        return find_wcs_file(self._path) if len(self.images) == 1 else None

    def _image(self, hdu: int) -> Image:
        if hdu in self.images:
            return self.images[hdu]
        last = self.hdus[-1]
        if last.damage and hdu >= last.index:
            raise FrameError(last.damage)
        raise FrameError(f"HDU {hdu} holds no image to search")

    def _info(self, image: Image, plane: int) -> FrameInfo:
        key = image.hdu.index, plane
        if key not in self._infos:
            header = self.picture.header(*key) if self.picture else image.header
            self._infos[key] = self._described(image, plane, header)
        return self._infos[key]

    def _described(self, image: Image, plane: int, header: Header) -> FrameInfo:
        origin = FrameInfo(file=str(self._path), hdu=image.hdu.index, plane=plane)
        if self.picture:
            return self.picture.describe(origin, header, self._settings)
        if image.video:
            origin = replace(origin, is_combined=True)
            header = with_video_cards(header, origin.file)
        return describe(origin, header, self._settings)


def list_images(path: PathLike, settings: FrameSettings | None = None) -> list[ImageEntry]:
    """The frames of a file, from its headers alone."""
    with ImageFile(path, settings, headers_only=True) as file:
        return file.entries


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        yield
    except FrameError as error:
        raise FrameError(f"{path}: {error}") from error.__cause__
