"""A PNG of grey images, text and coloured marks.

It has a short palette, since compressing the noise of the sky is most of the cost of a picture.
"""

import io
import zlib
from collections.abc import Sequence
from enum import IntEnum
from functools import cache

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from streaks.report.drawing.images import to_levels

WHITE = 31  # palette entries up to this one are greys
LINE_HEIGHT = 18
_FONT_SIZE = 14
_SPACE_WIDTH = 5

Point = tuple[float, float]


class Ink(IntEnum):
    STREAK = WHITE + 1
    REJECTED = WHITE + 2
    MASKED = WHITE + 3


_COLOURS = {Ink.STREAK: (64, 224, 200), Ink.REJECTED: (255, 150, 60), Ink.MASKED: (200, 60, 80)}
_PALETTE = [round(255 * level / WHITE) for level in range(WHITE + 1) for _ in "RGB"] + [
    channel for ink in Ink for channel in _COLOURS[ink]
]


class Canvas:
    """Positions are pixels from the top left corner."""

    def __init__(self, width: int, height: int) -> None:
        self._image = Image.new("L", (width, height))
        self._draw = ImageDraw.Draw(self._image)

    def paste(self, tones: np.ndarray, box: tuple[int, int, int, int], *, smooth: bool) -> None:
        """Fill left, top, width, height with an image whose first row goes at the bottom."""
        image = Image.fromarray(to_levels(tones, WHITE))
        resample = Image.Resampling.BILINEAR if smooth else Image.Resampling.NEAREST
        self._image.paste(image.resize(box[2:], resample), box[:2])

    def paint(self, where: np.ndarray, box: tuple[int, int, int, int], ink: Ink) -> None:
        """Colour the true pixels of a mask that is laid out as in `paste`."""
        self._image.paste(int(ink), box[:2], Image.fromarray(where[::-1]).resize(box[2:]))

    def line(self, points: Sequence[Point], ink: Ink) -> None:
        self._draw.line(list(points), fill=int(ink), width=2)

    def dot(self, point: Point, ink: Ink) -> None:
        x, y = point
        self._draw.rectangle((x, y, x + 1, y + 1), fill=int(ink))

    def text(self, left: float, top: float, words: str, *, brightness: float = 0.85) -> None:
        """One line on black, moved if need be to stay on the canvas."""
        line = np.hstack([_glyph(character) for character in words])
        left = max(0, min(left, self._image.width - line.shape[1]))
        top = max(0, min(top, self._image.height - LINE_HEIGHT))
        levels = (line * np.float32(brightness * WHITE / 255) + 0.5).astype(np.uint8)
        self._image.paste(Image.fromarray(levels), (round(left), round(top)))

    def png(self) -> bytes:
        self._image.putpalette(_PALETTE)
        buffer = io.BytesIO()
        self._image.save(buffer, "PNG", compress_level=1, compress_type=zlib.Z_RLE)
        return buffer.getvalue()


def text_width(words: str) -> int:
    return sum(_glyph(character).shape[1] for character in words)


@cache
def _glyph(character: str) -> np.ndarray:
    """Drawn once: laying out whole lines with FreeType would double the cost of a picture."""
    font = ImageFont.load_default(_FONT_SIZE)
    shown = character if character.isprintable() else "?"
    width = _SPACE_WIDTH if shown == " " else max(1, round(font.getlength(shown)))
    image = Image.new("L", (width, LINE_HEIGHT))
    ImageDraw.Draw(image).text((0, 0), shown, fill=255, font=font)
    return np.asarray(image)
