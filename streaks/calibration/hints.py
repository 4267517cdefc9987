"""The places and scales that a header may mean, the likeliest first."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import erfa
import numpy as np

from streaks.clutter.stars.patterns import SCALE_STEP
from streaks.common import sphere
from streaks.frames.frame import FrameInfo
from streaks.frames.settings import FrameSettings

_SAME_POINTING_FIELDS = 0.5  # a search around one pointing covers another as near as this
_SAME_SCALE_STEPS = 0.25  # and a search at one scale covers another as near as this


class Hint(NamedTuple):
    pointing: np.ndarray | None  # an ICRS unit vector
    scales: tuple[float, ...]  # radians a pixel, rising, one for each search


def hints_of(
    info: FrameInfo, settings: FrameSettings, size_px: float, of_wcs: Hint | None
) -> list[Hint]:
    """At least one hint, which may lack pointing and scale. `of_wcs` is that of a stated WCS."""
    pointings: list[np.ndarray | None] = list(_pointings(info))
    scales: list[tuple[float, ...]] = [
        (math.radians(s),) for s in (info.scale_deg, *info.other_scales_deg) if s
    ]
    stated = [Hint(pointing, scale) for scale in scales or [()] for pointing in pointings or [None]]
    if of_wcs:
        stated = [
            of_wcs,
            *(Hint(of_wcs.pointing if p is None else p, s or of_wcs.scales) for p, s in stated),
        ]
    if limits := settings.solve_scale_arcsec:
        covering = scales_between(*(limit / sphere.ARCSEC_PER_RADIAN for limit in limits))
        stated = [hint._replace(scales=covering) for hint in stated]
    hints: list[Hint] = []
    for hint in stated:
        if not any(_covers(earlier, hint, size_px) for earlier in hints):
            hints.append(hint)
    return hints


def scales_between(lowest: float, highest: float) -> tuple[float, ...]:
    """The middles of the searches that cover a range."""
    count = math.ceil(math.log(highest / lowest, SCALE_STEP))
    return tuple(np.geomspace(lowest, highest, 2 * count + 1)[1::2].tolist())


def _pointings(info: FrameInfo) -> Iterator[np.ndarray]:
    """Many mounts use the equinox of the date. Few headers say so, and some say it wrongly."""
    if info.pointing_deg is None:
        return
    stated = sphere.from_degrees(*info.pointing_deg)
    tonight = None if info.time_mid is None else float(info.time_mid.jyear)
    for year in info.pointing_equinox, 2000.0, tonight:
        if year is not None:
            yield erfa.pmat06(*erfa.epj2jd(year)).T @ stated


def _covers(hint: Hint, other: Hint, size_px: float) -> bool:
    if (
        hint.scales
        and abs(math.log(other.scales[0] / hint.scales[0], SCALE_STEP)) > _SAME_SCALE_STEPS
    ):
        return False
    if hint.pointing is None or other.pointing is None or not hint.scales:
        return True
    apart = float(sphere.separation(hint.pointing, other.pointing))
    return apart < _SAME_POINTING_FIELDS * size_px * hint.scales[0]
