"""Copies of the searched files with their streaks taken out, and all else as it was."""

from __future__ import annotations

import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from astropy.io import fits

from streaks import __version__
from streaks.cleaning.removal import Changes, changes_to
from streaks.common.text import counted
from streaks.export import fits_copies
from streaks.export.comparison_picture import comparison_png
from streaks.export.searched_files import Found, checked, common_folder
from streaks.frames.fits.header import Header
from streaks.frames.fits.layout import Image
from streaks.frames.fits.pixels import physical_values
from streaks.frames.frame import FrameError
from streaks.frames.metadata.saturation import stated_saturation
from streaks.frames.pictures.formats import copy_suffix
from streaks.frames.reader import ImageFile
from streaks.measure.footprints import streak_mask

# Of a frame's HDU and plane: other frames of its field, as planes with NaN on their own streaks.
NeighboursOf = Callable[[int, int], Iterable[np.ndarray]]

_SCREEN_GAMMA = 2.2  # near enough to most stretches for light to add up again
_DARKEST_COUNTS = 4
_CHUNK = 1 << 24  # bytes


@dataclass(frozen=True)
class CleanedFrame:
    picture: bytes  # a PNG of before, after and the difference
    changed: float  # the share of its pixels
    problems: tuple[str, ...]


def copy_names(sources: Iterable[Path]) -> dict[Path, Path]:
    """Each file's own name and subfolder. One that changes its format gets a new suffix."""
    sources = list(sources)
    top = common_folder(sources)
    names = {source: source.with_suffix(copy_suffix(source) or source.suffix) for source in sources}
    uses = Counter(str(name).lower() for name in names.values())
    return {
        source: (
            name
            if name == source or uses[str(name).lower()] == 1
            else Path(f"{source}{name.suffix}")
        ).relative_to(top)
        for source, name in names.items()
    }


class Copy:
    """The cleaned copy of one open file. `frames` fills as `content` is drawn on."""

    def __init__(
        self,
        file: ImageFile,
        source: Path,
        found: Found,
        *,
        as_nan: bool,
        neighbours: NeighboursOf = lambda *_: (),
    ) -> None:
        self._file, self._source, self._as_nan, self._neighbours = file, source, as_nan, neighbours
        self._found = {
            place: each for place, each in checked(found, file, source).items() if each.streaks
        }
        self.frames: dict[tuple[int, int], CleanedFrame] = {}

    def content(self) -> Iterator[bytes]:
        """Raises FrameError."""
        file, picture = self._file, self._file.picture
        if not self._found and not (picture and copy_suffix(self._source)):
            with self._source.open("rb") as original:
                yield from iter(partial(original.read, _CHUNK), b"")
            return
        try:
            with warnings.catch_warnings(action="ignore"):
                if picture:
                    note = self._note(sum(len(each.streaks) for each in self._found.values()))
                    yield from picture.rewritten(self._picture_frame, set(self._found), note)
                elif damage := file.hdus[-1].damage:
                    raise FrameError(damage)
                else:
                    edited = {hdu for hdu, _ in self._found}
                    yield from fits_copies.rewritten(
                        self._source, file.hdus, edited, self._fits_image
                    )
        except (FrameError, fits.VerifyError) as error:
            cause = str(error).removeprefix(f"{self._source}: ")
            raise FrameError(f"{self._source}: {cause}") from None

    def _note(self, count: int) -> str:
        how = "set to no data" if self._as_nan else "subtracted"
        return f"streaks {__version__}: {counted(count, 'streak')} {how}"

    def _picture_frame(self, hdu: int, plane: int) -> np.ndarray:
        stored, picture = self._file.stored(hdu, plane), self._file.picture
        assert picture
        if (hdu, plane) not in self._found:
            return stored
        planes = stored.reshape(-1, *stored.shape[-2:])
        if self._as_nan:  # Stacking programs take an integer's 0 for no data.
            planes[:, self._blanked(hdu, plane, planes)] = np.nan if stored.dtype.kind == "f" else 0
            return stored
        gamma = _SCREEN_GAMMA if picture.is_stretched(hdu, stored) else 1.0
        changes = self._changes(hdu, plane, planes, gamma)
        planes[:, changes.y, changes.x] = changes.values
        return stored

    def _fits_image(self, hdu: int) -> tuple[np.ndarray, list[fits.Card]]:
        image, stored, cards = self._file.images[hdu], self._file.stored(hdu), []
        header = image.hdu.header
        blank = header.integer("BLANK")
        if self._as_nan and stored.dtype.kind != "f" and blank is None:
            blank = _free_dark_value(stored)
            cards.append(fits.Card("BLANK", blank, "no data"))
        found = {plane: each for (index, plane), each in self._found.items() if index == hdu}
        for plane in found:
            planes = _planes(stored, image, plane)
            # Scaling is done in place.
            values = physical_values(
                planes.copy() if header.first("BSCALE", "BZERO", "BLANK") else planes, header
            )
            if self._as_nan:
                planes[:, self._blanked(hdu, plane, values)] = (
                    np.nan if stored.dtype.kind == "f" else blank
                )
                continue
            y, x, new, *_ = self._changes(hdu, plane, values)
            is_known = np.isfinite(new)
            new = _as_stored(np.where(is_known, new, 0), stored.dtype, header, blank)
            planes[:, y, x] = np.where(is_known, new, planes[:, y, x])
        note = self._note(sum(len(each.streaks) for each in found.values()))
        return stored, [*cards, fits.Card("HISTORY", note)]

    def _changes(self, hdu: int, plane: int, values: np.ndarray, gamma: float = 1.0) -> Changes:
        searched, header = self._found[hdu, plane], self._file.images[hdu].header
        neighbours, saturation = self._neighbours(hdu, plane), stated_saturation(header, values[0])
        is_bayer = searched.is_bayer or "BAYERPAT" in header
        changes = changes_to(values, searched.streaks, neighbours, saturation, is_bayer, gamma)
        picture = comparison_png(values, changes.y, changes.x, changes.values)
        share = len(changes.y) / values[0].size
        self.frames[hdu, plane] = CleanedFrame(picture, share, changes.problems)
        return changes

    def _blanked(self, hdu: int, plane: int, values: np.ndarray) -> np.ndarray:
        """The frame's mask."""
        searched, pixels = self._found[hdu, plane], self._file.read(hdu, plane).pixels
        mask = streak_mask(pixels.shape, searched.streaks, searched.noise, pixels)
        y, x = np.nonzero(mask)
        picture = comparison_png(values, y, x, np.nan)
        self.frames[hdu, plane] = CleanedFrame(picture, float(mask.mean()), ())
        return mask


def read_planes(file: ImageFile, hdu: int, plane: int) -> np.ndarray:
    """One frame's values, as its colours or as its only plane."""
    image = file.images[hdu]
    if file.picture:
        return file.stored(hdu, plane).reshape(-1, *image.shape)
    if image.planes > 1:
        return physical_values(file.stored(hdu, plane), image.hdu.header)[None]
    return physical_values(_planes(file.stored(hdu), image, plane).copy(), image.hdu.header)


def _planes(stored: np.ndarray, image: Image, plane: int) -> np.ndarray:
    """A view of one frame's colours, or of its only plane, as a stack."""
    if image.colour_axis is not None:
        return np.moveaxis(stored, image.colour_axis, 0)
    plane = image.video.peak_plane if image.video else plane
    return stored.reshape(-1, *image.shape)[plane : plane + 1]


def _free_dark_value(stored: np.ndarray) -> int:
    """A value for BLANK that a program which ignores that card shows as black.

    If the few lowest are all in use, the pixels that have the very lowest are raised by one count.
    """
    lowest = int(np.iinfo(stored.dtype).min)
    for value in range(lowest, lowest + _DARKEST_COUNTS):
        if not (stored == value).any():
            return value
    stored[stored == lowest] += 1
    return lowest


def _as_stored(values: np.ndarray, kind: np.dtype, header: Header, blank: int | None) -> np.ndarray:
    scale, zero = header.number("BSCALE") or 1.0, header.number("BZERO") or 0.0
    values = (values.astype(float) - zero) / scale
    if kind.kind == "f":
        return values
    limits = np.iinfo(kind)
    values = np.rint(values).clip(limits.min, limits.max)
    return np.where(values == blank, values + (-1 if blank == limits.max else 1), values)
