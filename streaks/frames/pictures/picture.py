"""What the readers of all picture formats share."""

from __future__ import annotations

import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import ClassVar

import numpy as np

from streaks.frames.fits.hdus import Hdu, check_size
from streaks.frames.fits.header import Header
from streaks.frames.fits.layout import Image, calibration_reason
from streaks.frames.frame import FrameError, FrameInfo
from streaks.frames.metadata.description import describe
from streaks.frames.pictures.stretch import STRETCH_KEY, looks_stretched
from streaks.frames.settings import FrameSettings

Cards = dict[str, str | float | bool]
# A frame's new values by its HDU and plane, laid out as `PictureFile.stored` gives them.
Edit = Callable[[int, int], np.ndarray]

LOCAL_TIME_KEY = "DATE-LOC"
MOST_FRAMES = 1_000_000
_NO_ZONE = (
    "no time: the EXIF time has no zone, so it is not UTC; set [frames] "
    f'time_key = "{LOCAL_TIME_KEY}", and clock_offset_s to UTC less the camera\'s time'
)


class PictureFile(ABC):
    """An open file. Opening reads its description, and decodes no pixel."""

    kind: ClassVar[str]  # the format's name, for messages
    may_hide_stretch: ClassVar[bool] = False  # whether only the pixels can show a tone curve
    has_plane_times: ClassVar[bool] = False  # whether each plane's header has its own time
    exposure_doubt = ""  # a warning, where the exposure time is assumed

    def __init__(self, path: Path, max_megapixels: float) -> None:
        self.path, self.max_megapixels = path, max_megapixels
        self.images: list[Image] = []
        self.resources = ExitStack()
        try:
            with self.explained_errors():
                self.open()
        except BaseException:
            self.close()
            raise
        self.hdus = [image.hdu for image in self.images] or [Hdu(0, Header({}))]

    @abstractmethod
    def open(self) -> None:
        """Call `add_image` for each image."""

    @abstractmethod
    def decode(self, index: int, plane: int) -> np.ndarray:
        """A frame as rows and columns, or as three colours of those."""

    @abstractmethod
    def rewritten(self, edit: Edit, edited: set[tuple[int, int]], note: str) -> Iterator[bytes]:
        """The content of a copy in which the `edited` frames have new values."""

    def close(self) -> None:
        self.resources.close()

    def stored(self, hdu: Hdu, plane: int | None = None) -> np.ndarray:
        """A new array of one frame's values, in the file's type and in native byte order."""
        with self.explained_errors():
            values = self.decode(hdu.index, plane or 0)
        return np.require(values, values.dtype.newbyteorder("="), ["C", "W"])

    def header(self, index: int, plane: int) -> Header:
        """The header of one frame. Only a video's differ from plane to plane."""
        return self.images[index].header

    def is_stretched(self, index: int, stored: np.ndarray) -> bool:
        """By an image's metadata, or else by a frame's stored values."""
        is_stated = self.images[index].header.flag(STRETCH_KEY)
        return bool(is_stated or (self.may_hide_stretch and looks_stretched(stored)))

    def describe(self, origin: FrameInfo, header: Header, settings: FrameSettings) -> FrameInfo:
        """What a frame's header says, with warnings in the terms of the picture's own format."""
        plane = 0 if self.has_plane_times else origin.plane
        info = describe(replace(origin, plane=plane), header, settings)
        notes = info.warnings
        if info.time_mid is None and LOCAL_TIME_KEY in header and "DATE-OBS" not in header:
            notes = tuple(_NO_ZONE if note.startswith("no time") else note for note in notes)
        if self.exposure_doubt and settings.exposure_s is None:
            notes += (self.exposure_doubt,)
        return replace(info, plane=origin.plane, warnings=notes)

    def add_image(
        self,
        shape: tuple[int, ...],
        header: Header,
        *,
        frames: int = 1,
        skip_reason: str = "",
        damage: str = "",
    ) -> None:
        """`shape` is that of one frame. The size limit acts here, before anything is decoded."""
        if min(shape) < 1:
            raise FrameError(f"the {self.kind} file claims an image without pixels")
        check_size(shape, self.max_megapixels)
        hdu = Hdu(len(self.images), header, shape, damage=damage)
        reason = skip_reason or calibration_reason(header)
        self.images.append(Image(hdu, header, skip_reason=reason, frames=frames))

    @contextmanager
    def explained_errors(self) -> Iterator[None]:
        try:
            with warnings.catch_warnings(action="ignore"):
                yield
        except (FrameError, MemoryError):
            raise
        except Exception as error:  # each library and codec raises kinds of its own
            if isinstance(error, OSError) and error.strerror:
                raise FrameError(f"cannot be read: {error.strerror}") from error
            raise FrameError(f"the {self.kind} file is truncated or corrupt: {error}") from error


def as_header(cards: Mapping[str, object]) -> Header:
    return Header.from_mapping({key: value for key, value in cards.items() if value != ""})


def without_storage_cards(header: Header) -> Header:
    """These cards tell how another file stored the pixels."""
    dropped = ("BSCALE", "BZERO", "BLANK", "CTYPE3", "KCT", "NUMKIN")
    return Header({k: v for k, v in header.cards.items() if k not in dropped}, header.remarks)


def colours_first(samples: np.ndarray) -> np.ndarray:
    """A view of rows, columns and samples as grey or as three colours, without any alpha."""
    return np.moveaxis(samples[..., :3], -1, 0) if samples.shape[-1] >= 3 else samples[..., 0]


def frame_shape(rows: int, columns: int, samples: int) -> tuple[int, ...]:
    return (3, rows, columns) if samples >= 3 else (rows, columns)


def from_extra(module: str, extra: str, kind: str) -> ModuleType:
    try:
        return import_module(module)
    except ImportError as error:
        raise FrameError(
            f"{kind} files need the extra \"{extra}\": pip install 'streaks[{extra}]'"
        ) from error
