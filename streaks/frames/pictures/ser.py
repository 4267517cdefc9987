"""SER video: a header, plain frames, and a UTC stamp for each. A copy is FITS, an HDU a frame."""

import math
import os
import re
import struct
from collections.abc import Iterator
from datetime import datetime, timedelta

import numpy as np

from streaks.frames.fits.header import Header
from streaks.frames.frame import FrameError
from streaks.frames.pictures.as_fits import fits_hdu
from streaks.frames.pictures.picture import (
    MOST_FRAMES,
    Cards,
    Edit,
    PictureFile,
    as_header,
    colours_first,
    frame_shape,
)

SIGNATURE = b"LUCAM-RECORDER"
_HEADER = struct.Struct("<14s7i40s40s40s2q")
_BAYER_PATTERNS = {8: "RGGB", 9: "GRBG", 10: "GBRG", 11: "BGGR"}  # by ColorID
_RGB, _BGR = 100, 101
_TICKS_PER_SECOND = 10**7
_TICK_BITS = (1 << 62) - 1  # the two above these say what kind of time it is
_YEARS = range(1990, 2200)  # outside these, a stamp is a placeholder
# FireCapture writes such as "fps=24.98gain=300exp=40.00" in place of the telescope's name.
_STATED_EXPOSURE_MS = re.compile(r"fps=.*exp=(\d+(?:\.\d+)?)")
_ASSUMED_EXPOSURE = (
    "a SER file states no exposure time, so the time between its frames is taken: "
    "set [frames] exposure_s if the shutter was open for less"
)


class SerFile(PictureFile):
    kind, has_plane_times = "SER", True

    def open(self) -> None:
        file = self._file = self.resources.enter_context(self.path.open("rb"))
        fields = _HEADER.unpack(file.read(_HEADER.size))
        self._colour, order, columns, rows, bits, count = fields[2:8]
        observer, camera, telescope = (
            text.partition(b"\0")[0].decode("latin-1").strip() for text in fields[8:11]
        )
        if not (1 <= bits <= 16 and 0 <= count <= MOST_FRAMES and min(rows, columns) > 0):
            raise FrameError(f"the SER header is impossible: {count} frames of {bits} bits")
        self._shape = rows, columns, 3 if self._colour in (_RGB, _BGR) else 1
        # Capture programs write 0 for little-endian, against the format's own description.
        self._type = np.dtype("u1" if bits <= 8 else ">u2" if order else "<u2")
        self._size = math.prod(self._shape) * self._type.itemsize
        held = (file.seek(0, os.SEEK_END) - _HEADER.size) // self._size
        self._ticks = np.zeros(0, np.int64)
        if 0 < count <= held:
            file.seek(_HEADER.size + count * self._size)
            if len(stamps := file.read(8 * count)) == 8 * count:
                self._ticks = np.frombuffer(stamps, "<i8") & _TICK_BITS
        stated = _STATED_EXPOSURE_MS.match(telescope)
        self._cards: Cards = {
            "OBSERVER": observer,
            "INSTRUME": camera,
            "TELESCOP": "" if stated else telescope,
            "BAYERPAT": _BAYER_PATTERNS.get(self._colour, ""),
        }
        if stated:
            self._cards["EXPTIME"] = float(stated[1]) / 1000
        elif len(self._ticks) > 1 and (step := float(np.median(np.diff(self._ticks)))) > 0:
            self._cards["EXPTIME"] = step / _TICKS_PER_SECOND
            self.exposure_doubt = _ASSUMED_EXPOSURE
        # A capture that was cut short leaves a count of 0. One entry stands for all that is lost.
        frames = min(count or held, held + 1, MOST_FRAMES) or 1
        damage = f"the file is truncated: it has {held} of its {count} frames" * (held < frames)
        self._held = held
        self.add_image(frame_shape(*self._shape), self.header(0, 0), frames=frames, damage=damage)
        if held and self._type.itemsize == 2:
            self._type = _likelier_order(self._read(0))

    def header(self, index: int, plane: int) -> Header:
        return as_header(self._cards_of(plane))

    def decode(self, index: int, plane: int) -> np.ndarray:
        if plane >= self._held:
            raise FrameError(self.images[0].hdu.damage)
        samples = self._read(plane)
        return colours_first(samples[..., ::-1] if self._colour == _BGR else samples)

    def rewritten(self, edit: Edit, edited: set[tuple[int, int]], note: str) -> Iterator[bytes]:
        for plane in range(min(self.images[0].planes, self._held)):
            yield fits_hdu(edit(0, plane), self._cards_of(plane), note, is_first=plane == 0)

    def _read(self, plane: int) -> np.ndarray:
        self._file.seek(_HEADER.size + plane * self._size)
        return np.frombuffer(self._file.read(self._size), self._type).reshape(self._shape)

    def _cards_of(self, plane: int) -> Cards:
        if plane >= len(self._ticks):
            return self._cards
        seconds, ticks = divmod(int(self._ticks[plane]), _TICKS_PER_SECOND)
        if round(seconds / 86400 / 365.2425) not in _YEARS:
            return self._cards
        start = datetime.min + timedelta(seconds=seconds, microseconds=ticks / 10)
        return self._cards | {"DATE-OBS": start.isoformat(timespec="microseconds")}


def _likelier_order(samples: np.ndarray) -> np.dtype:
    """Programs disagree on the header's byte order. In the wrong one the image is far rougher."""
    rows = samples[:: max(len(samples) // 32, 1)]
    if not all(half.any() for half in (rows >> 8, rows & 255)):  # one byte is unused: no evidence
        return samples.dtype

    def roughness(kind: np.dtype) -> float:
        values = rows.view(kind).astype(float)
        return float(np.abs(values[:, 2:] - values[:, :-2]).sum())

    return min(samples.dtype, samples.dtype.newbyteorder(), key=roughness)
