"""The part of an array that saw the sky, by DATASEC and TRIMSEC.

A section is often stale: the frame was cut out, trimmed or binned after it was written. So a
margin is cut on the header's word alone only if the section fits and the margin is narrow.
"""

import re

import numpy as np

from streaks.frames.fits.header import Header
from streaks.frames.fits.pixels import level_and_spread

Section = tuple[slice, slice]

_SECTION = re.compile(r"\[?(\d{1,9}):(\d{1,9}),(\d{1,9}):(\d{1,9})\]?")
_SMALLEST_SIDE_PX = 16
_NARROW_SHARE = 0.2  # of an axis
_BORDER_STRIP_PX = 8  # compared on each side of a border


def read_section(header: Header, pixels: np.ndarray) -> tuple[Section | None, tuple[str, ...]]:
    """The rows and columns to search, or None for all of them; and warnings."""
    kept = [[0, size] for size in pixels.shape]
    doubted = []
    for key in ("DATASEC", "TRIMSEC"):
        match = _SECTION.fullmatch(header.text(key).replace(" ", ""))
        if not match:
            continue
        x0, x1, y0, y1 = map(int, match.groups())
        ranges = [(max(min(a, b) - 1, 0), max(a, b)) for a, b in ((y0, y1), (x0, x1))]
        fits = all(stop <= size for (_, stop), size in zip(ranges, pixels.shape, strict=True))
        honoured = fits
        for axis, (start, stop) in enumerate(ranges):
            image = pixels if axis == 0 else pixels.T
            stop = min(stop, len(image))
            usable = stop - start >= min(_SMALLEST_SIDE_PX, len(image))
            inside = image[start:stop]
            # The margin and the inside are both ordered from the border between them.
            low = usable and _saw_no_sky(image[:start][::-1], inside, len(image), fits)
            high = usable and _saw_no_sky(image[stop:], inside[::-1], len(image), fits)
            kept[axis][0] = max(kept[axis][0], start if low else 0)
            kept[axis][1] = min(kept[axis][1], stop if high else len(image))
            honoured = honoured and low and high
        if not honoured:
            doubted.append(key)
    if any(
        b - a < min(_SMALLEST_SIDE_PX, size)
        for (a, b), size in zip(kept, pixels.shape, strict=True)
    ):
        return None, ("DATASEC and TRIMSEC do not overlap, so the whole array is searched",)
    notes = tuple(
        f"{key} does not fit the image, so only margins that look like overscan are left out"
        for key in doubted[:1]
    )
    whole = kept == [[0, size] for size in pixels.shape]
    return None if whole else (slice(*kept[0]), slice(*kept[1])), notes


def _saw_no_sky(margin: np.ndarray, inside: np.ndarray, size: int, fits: bool) -> bool:
    if len(margin) == 0 or (fits and len(margin) <= _NARROW_SHARE * size):
        return True
    if len(margin) > _NARROW_SHARE * size and _has_stars(margin, inside):
        return False
    if fits:
        return True
    outer, _ = level_and_spread(margin[:_BORDER_STRIP_PX])
    inner, spread = level_and_spread(inside[:_BORDER_STRIP_PX])
    return bool(abs(inner - outer) > spread)


def _has_stars(margin: np.ndarray, inside: np.ndarray) -> bool:
    count = _count_stars(margin)
    return count >= 3 and count / margin.size > 0.25 * _count_stars(inside) / inside.size


def _count_stars(pixels: np.ndarray) -> int:
    """Peaks that are wider than a pixel and fall off on all sides, as no line or hot pixel does."""
    level, spread = level_and_spread(pixels)
    reach = 6
    rows, columns = np.nonzero(pixels[reach:-reach, reach:-reach] > level + 6 * spread)

    def around(*steps: tuple[int, int]) -> np.ndarray:
        values = [pixels[rows + reach + dy, columns + reach + dx] for dy, dx in steps]
        return np.array(values, np.float64) - level

    (peak,) = around((0, 0))
    near = around((0, 1), (0, -1), (1, 0), (-1, 0))
    wide = (near.max(0) <= peak) & (np.minimum(near[:2].max(0), near[2:].max(0)) > 0.2 * peak)
    rows, columns, peak = rows[wide], columns[wide], peak[wide]
    side = range(-reach, reach + 1)
    ring = around(*((dy, dx) for dy in side for dx in side if reach in (abs(dy), abs(dx))))
    return int(np.count_nonzero(ring.max(0) < 0.4 * peak))
