"""A frame that is changed in a few places, without a copy of the rest."""

from __future__ import annotations

import numpy as np

from streaks.clutter.detector.mosaics import mosaic_period
from streaks.common.order_statistics import median

_SAMPLE_PX = 960  # the side of the part that shows whether a frame is a colour mosaic
_CELLS_PX = 120  # a multiple of the side of every mosaic's cell


class Canvas:
    """Values are floats in proportion to light, and NaN where there are none.

    `planes` are the original's colours, rows and columns, which may be masked and never change.
    `pattern` numbers the colour of each place in the cell of a mosaic.
    """

    def __init__(self, planes: np.ndarray, *, is_bayer: bool = False, gamma: float = 1.0) -> None:
        self.planes, self.gamma = planes, gamma
        self.pattern = _pattern(np.ma.getdata(planes), is_bayer)
        self._type = np.result_type(planes.dtype.newbyteorder("="), np.float32)
        self._places = np.zeros(0, np.intp)  # of the changed pixels, in order
        self._values = np.zeros((len(planes), 0), self._type)

    def original(self, y: np.ndarray, x: np.ndarray) -> np.ndarray:
        values = np.ma.filled(self.planes[:, y, x].astype(self._type), np.nan)
        return power(np.ascontiguousarray(values), self.gamma)

    def get(self, y: np.ndarray, x: np.ndarray) -> np.ndarray:
        values = self.original(y, x)
        if len(self._places):
            places = y * self.planes.shape[2] + x
            slots = np.searchsorted(self._places, places).clip(max=len(self._places) - 1)
            is_changed = self._places[slots] == places
            values[:, is_changed] = self._values[:, slots[is_changed]]
        return values

    def put(self, y: np.ndarray, x: np.ndarray, values: np.ndarray) -> None:
        """All planes of these pixels."""
        places = np.append(y * self.planes.shape[2] + x, self._places)
        self._places, first = np.unique(places, return_index=True)
        self._values = np.hstack([values.astype(self._type), self._values])[:, first]

    def changes(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The y, x and values of all that was put, on the original's own scale."""
        y, x = np.divmod(self._places, self.planes.shape[2])
        return y, x, power(self._values, 1 / self.gamma)


def power(values: np.ndarray, exponent: float) -> np.ndarray:
    return values if exponent == 1 else np.copysign(np.abs(values) ** exponent, values)


def _pattern(planes: np.ndarray, is_bayer: bool) -> np.ndarray:
    middle = tuple(
        slice(max(n - _SAMPLE_PX, 0) // 2 // _CELLS_PX * _CELLS_PX, None) for n in planes.shape[1:]
    )
    sample = planes[0][middle][:_SAMPLE_PX, :_SAMPLE_PX].astype(float)
    period = mosaic_period(sample) if len(planes) == 1 else 1
    if period <= 2:
        side = 2 if is_bayer and len(planes) == 1 else period
        return np.arange(side * side).reshape(side, side)
    # A larger cell has too few pixels of each place, which are sorted into three colours.
    levels = [median(sample[y::period, x::period]) for y, x in np.ndindex(period, period)]
    ordered = np.sort(levels)
    edges = ordered[np.sort(np.argsort(np.diff(ordered))[-2:])]
    return np.searchsorted(edges, levels).reshape(period, period)
