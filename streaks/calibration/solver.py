"""The ways to solve a frame, the cheapest first, and why none worked."""

from __future__ import annotations

import math
import time
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from streaks import sphere
from streaks.calibration import patterns, whole_sky
from streaks.calibration.catalogue import BUNDLED_PER_DEG2, Catalogue, CatalogueError, bundled
from streaks.calibration.gaia_archive import query_gaia
from streaks.calibration.matching import FEWEST_STARS, Field, Guess, Match, confirmed
from streaks.calibration.patterns import ANYWHERE, DEEP, FAR, NEAR, OTHER_BAND, SCALE_STEP, Effort
from streaks.calibration.plate import grid_over
from streaks.calibration.star_tables import read_stars
from streaks.calibration.stars import Stars, measure_stars
from streaks.frames.frame import Frame
from streaks.frames.settings import FrameSettings
from streaks.measure.astrometry import icrs_directions
from streaks.vetting.field_stars import FieldStars

if TYPE_CHECKING:
    from astropy.wcs import WCS

_ANY_WIDTH_DEG = (0.03, 100.0)  # of a frame whose scale is unknown
_SURE_WIDTH_DEG = 1.0  # from which the bundled stars usually serve
_ENOUGH_TO_CONTRADICT = 25  # stars in the frame and in the catalogue, of which some must pair
_CHANCE_OF_SUPPORT = 1e-3  # pairs that are rarer than this speak for a WCS
_LEAST_TIMEOUT_S = 1e-3  # a socket takes 0 to mean that it must not wait at all


@dataclass(frozen=True)
class Reference:
    """A solved frame's stars, from which other frames of its field can be solved."""

    catalogue: Catalogue
    centre: np.ndarray
    scale_rad: float


class Solver:
    """For one frame. Its searches raise TimeoutError once `solve_timeout_s` has passed."""

    def __init__(self, frame: Frame, rough: FieldStars, settings: FrameSettings) -> None:
        self._frame, self._rough, self._settings = frame, rough, settings
        self._deadline = time.monotonic() + settings.solve_timeout_s
        info = frame.info
        self._size = math.sqrt(frame.pixels.size)
        self._year = None if info.time_mid is None else float(info.time_mid.jyear)
        self._pointing = info.pointing_deg and sphere.from_degrees(*info.pointing_deg)
        self._scale = info.scale_deg and math.radians(info.scale_deg)
        if info.wcs is not None:
            corners = self._corners(info.wcs)
            if np.isfinite(corners).all():
                self._pointing = sphere.normalised(corners.mean(axis=0))
                diagonal = float(sphere.separation(corners[0], corners[-1]))
                self._scale = diagonal / math.hypot(*frame.pixels.shape)
        self.problems: list[str] = []

    @cached_property
    def stars(self) -> Stars:
        return measure_stars(self._frame, self._rough)

    @property
    def seconds_left(self) -> float:
        return self._deadline - time.monotonic()

    def check(self, wcs: WCS) -> tuple[Match | None, bool]:
        """The solution that grows from a WCS, and else whether the stars contradict that WCS."""
        corners = self._corners(wcs)
        if not np.isfinite(corners).all():
            return None, False
        centre = sphere.normalised(corners.mean(axis=0))
        inner = float(sphere.separation(corners[0], corners[1:3]).min()) / 2
        outer = float(sphere.separation(centre, corners[0]))
        verdicts = []
        for catalogue in self._catalogues():
            if len(catalogue.within(centre, outer)) < FEWEST_STARS:
                continue
            field = Field(self.stars, catalogue, corners)
            directions = directions_of(wcs, self.stars.places)
            rows, partners = field.pairs(directions, field.loose_px)
            if field.chance(directions, field.loose_px, len(rows)) < _CHANCE_OF_SUPPORT:
                guess = rows, field.listed.directions[partners]
                if match := confirmed(self.stars, catalogue, guess):
                    return match, False
                verdicts.append(False)
            elif (
                min(len(self.stars), len(catalogue.within(centre, inner))) >= _ENOUGH_TO_CONTRADICT
            ):
                verdicts.append(True)
        return None, bool(verdicts) and all(verdicts)

    def near_hint(self, references: Sequence[Reference], *, is_quick: bool) -> Match | None:
        """From the pointing and the scale as stated, or from other frames of the field."""
        efforts = (NEAR,) if is_quick else (NEAR, OTHER_BAND, DEEP, FAR)
        for catalogue in self._catalogues() if self._pointing is not None else ():
            if match := self._search(catalogue, self._pointing, self._stated_scales(), efforts):
                return match
        for other in references:
            # Frames far apart share nothing but the detector's blemishes.
            apart = 0 if self._pointing is None else sphere.separation(self._pointing, other.centre)
            is_near = apart < max(2 * self._size * other.scale_rad, math.radians(1))
            scales = [other.scale_rad] * bool(is_near)
            if match := self._search(other.catalogue, other.centre, scales, (NEAR, DEEP)):
                return match
        return None

    def without_hint(self) -> Match | None:
        """As far as the settings ask: any scale and place in the user's table or on the sky."""
        settings = self._settings
        stated = self._stated_scales()
        every = self._scales(*(math.radians(width) / self._size for width in _ANY_WIDTH_DEG))
        # A header's scale is often off by the binning or a focal reducer.
        tries = [stated] if settings.solve_scale_arcsec else [stated, every]
        for scales in filter(None, tries):
            if settings.solve and len(self.stars) >= FEWEST_STARS:
                across = math.degrees(self._frame.pixels.shape[1])
                found = whole_sky.guesses(self.stars, (scales[0] * across, scales[-1] * across))
                if match := self._first(bundled(), found):
                    return match
            for catalogue in self._catalogues():
                is_own = catalogue.source != "gaia"
                if self._pointing is not None and scales is every and (is_own or settings.solve):
                    match = self._search(catalogue, self._pointing, scales, (NEAR,))
                elif is_own and (scales is stated or self._pointing is None):
                    match = self._search(catalogue, None, scales, (ANYWHERE,))
                else:
                    continue
                if match:
                    return match
        return None

    def obstacle(self) -> str:
        """Why there is no solution, and the next step."""
        settings, scales = self._settings, self._stated_scales()
        narrow = "pass --stars FILE or set [frames] gaia_query"
        is_asked = settings.solve or settings.stars
        if self.problems:
            return self.problems[0]
        if not is_asked and (self._pointing is None or not scales):
            lacks = ["pointing"] * (self._pointing is None) + ["pixel scale"] * (not scales)
            return (
                f"the header gives no {' or '.join(lacks)}: pass --solve, or for a field under "
                f"{_SURE_WIDTH_DEG:g} degree --stars FILE"
            )
        width = math.degrees(self._size * scales[-1]) if scales else math.inf
        if width < _SURE_WIDTH_DEG and not (settings.stars or settings.gaia_query):
            return f"a field of {60 * width:.0f} arcmin has too few of the bundled stars: {narrow}"
        if len(self.stars) < FEWEST_STARS:
            return f"solving needs {FEWEST_STARS} stars, and the frame shows {len(self.stars)}"
        if settings.stars:
            return f"the stars match none in {settings.stars.name}: check that it covers the field"
        if settings.solve:
            return f"the stars match none of the bundled ones: for a narrow field, {narrow}"
        return "the stars match none at the header's pointing and scale: pass --solve"

    def _catalogues(self) -> Iterator[Catalogue]:
        """Each is read or fetched only if those before it did not serve."""
        if self._settings.stars:
            yield read_stars(self._settings.stars).in_year(self._year)
        scales = self._stated_scales()
        width = math.degrees(self._size * scales[-1]) if scales else None
        if width is None or BUNDLED_PER_DEG2 * width**2 >= FEWEST_STARS:
            yield bundled()
        if self._settings.gaia_query and self._fetched:
            yield self._fetched.in_year(self._year)

    @cached_property
    def _fetched(self) -> Catalogue | None:
        if self._pointing is None or not (scales := self._stated_scales()):
            self.problems.append(
                "a Gaia query needs a pointing and a scale: set [frames] solve_scale_arcsec"
            )
            return None
        radius = math.degrees(self._size * scales[-1])
        try:
            timeout = max(self.seconds_left, _LEAST_TIMEOUT_S)
            return query_gaia(self._settings.gaia_url, self._pointing, radius, timeout)
        except CatalogueError as error:
            self.problems.append(str(error))
            return None

    def _stated_scales(self) -> list[float]:
        if limits := self._settings.solve_scale_arcsec:
            return self._scales(*(limit / sphere.ARCSEC_PER_RADIAN for limit in limits))
        return [self._scale] if self._scale else []

    def _scales(self, lowest: float, highest: float) -> list[float]:
        """The middles of the searches that cover a range."""
        count = math.ceil(math.log(highest / lowest, SCALE_STEP))
        return np.geomspace(lowest, highest, 2 * count + 1)[1::2].tolist()

    def _search(
        self,
        catalogue: Catalogue,
        pointing: np.ndarray | None,
        scales: Sequence[float],
        efforts: Sequence[Effort],
    ) -> Match | None:
        found = (
            guess
            for effort in efforts
            for scale in scales
            for guess in patterns.guesses(self.stars, catalogue, pointing, scale, effort)
        )
        return self._first(catalogue, found)

    def _first(self, catalogue: Catalogue, guesses: Iterable[Guess | None]) -> Match | None:
        for guess in guesses:
            if guess and (match := confirmed(self.stars, catalogue, guess)):
                return match
            if self.seconds_left <= 0:
                raise TimeoutError
        return None

    def _corners(self, wcs: WCS) -> np.ndarray:
        return directions_of(wcs, grid_over(self._frame.pixels.shape, 2))


def directions_of(wcs: WCS, places: np.ndarray) -> np.ndarray:
    if not len(places):
        return np.empty((0, 3))
    return icrs_directions(wcs, np.c_[places.real, places.imag])
