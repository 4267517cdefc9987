"""The ways to solve a frame, the cheapest first, and why none worked."""

from __future__ import annotations

import math
import time
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from streaks.calibration import advice, patterns, whole_sky
from streaks.calibration.catalogue import BUNDLED_PER_DEG2, Catalogue, CatalogueError, bundled
from streaks.calibration.gaia_archive import Reply, query_gaia
from streaks.calibration.hints import Hint, hints_of, scales_between
from streaks.calibration.matching import FEWEST_STARS, Field, Guess, Match, confirmed
from streaks.calibration.patterns import ANYWHERE, DEEP, FAR, NEAR, OTHER_BAND, Effort
from streaks.calibration.plate import grid_over
from streaks.calibration.star_tables import read_stars
from streaks.calibration.stars import Stars, measure_stars
from streaks.common import sphere
from streaks.frames.frame import Frame
from streaks.frames.settings import FrameSettings
from streaks.measure.astrometry import icrs_directions
from streaks.vetting.field_stars import FieldStars

if TYPE_CHECKING:
    from astropy.wcs import WCS

ASKED_AGAIN = "the archive is asked again by the next run, and now and then by watch"

_ANY_WIDTH_DEG = (0.03, 100.0)  # of a frame whose scale is unknown
# Another frame may show this one's field if it points within so many fields, or else degrees.
_NEAR_FIELDS, _NEAR_DEG = 2, 1
_ENOUGH_TO_CONTRADICT = 25  # stars in the frame and in the catalogue, of which some must pair
_CHANCE_OF_SUPPORT = 1e-3  # Pairs that chance gives more rarely than this support a WCS.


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
        self._hints = hints_of(info, settings, self._size, self._hint_of(info.wcs))
        self._pointing, self._scales = self._hints[0]
        self._replies: dict[int, Reply | None] = {}  # of the Gaia archive, by hint
        self.archive_fault = ""

    @cached_property
    def stars(self) -> Stars:
        return measure_stars(self._frame, self._rough)

    @property
    def seconds_left(self) -> float:
        return self._deadline - time.monotonic()

    def check(self, wcs: WCS) -> tuple[Match | None, bool]:
        """The solution that starts from a WCS, or None and whether the stars contradict it."""
        corners = self._corners(wcs)
        if not np.isfinite(corners).all():
            return None, False
        centre = sphere.normalised(corners.mean(axis=0))
        inner = float(sphere.separation(corners[0], corners[1:3]).min()) / 2
        outer = float(sphere.separation(centre, corners[0]))
        contradictions = []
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
                contradictions.append(False)
            elif (
                min(len(self.stars), len(catalogue.within(centre, inner))) >= _ENOUGH_TO_CONTRADICT
            ):
                contradictions.append(True)
        return None, bool(contradictions) and all(contradictions)

    def near_hint(self, references: Sequence[Reference], *, is_quick: bool) -> Match | None:
        """Solve from the pointing and the scale as stated, or from other frames of the field."""
        efforts = (NEAR,) if is_quick else (NEAR, OTHER_BAND, DEEP, FAR)
        for index, (pointing, scales) in enumerate(self._hints[: 1 if is_quick else None]):
            for catalogue in self._catalogues(index) if pointing is not None else ():
                if match := self._search(catalogue, pointing, scales, efforts):
                    return match
        for other in references:
            # Frames that are far apart share only the detector's defects.
            apart = 0 if self._pointing is None else sphere.separation(self._pointing, other.centre)
            field = self._size * other.scale_rad
            is_near = apart < max(_NEAR_FIELDS * field, math.radians(_NEAR_DEG))
            scales = (other.scale_rad,) * bool(is_near)
            if match := self._search(other.catalogue, other.centre, scales, (NEAR, DEEP)):
                return match
        return None

    def without_hint(self) -> Match | None:
        """Try any scale and place in the user's table or on the sky, if the settings allow."""
        settings = self._settings
        stated = self._scales
        every = scales_between(*(math.radians(width) / self._size for width in _ANY_WIDTH_DEG))
        # A header's scale is often off by the binning or a focal reducer.
        tries = [stated] if settings.solve_scale_arcsec else [stated, every]
        for scales in filter(None, tries):
            if settings.solve and len(self.stars) >= FEWEST_STARS and whole_sky.is_installed():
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

    def conclude(self, match: Match | None) -> None:
        """Cache the archive's replies that may have been cut only if they have solved the frame."""
        for reply in self._replies.values():
            if reply is None or reply.is_whole:
                continue
            if match and match.listed.source == reply.stars.source:
                reply.keep()
            elif not match:
                reply.discard()
                url = self._settings.gaia_url
                self.archive_fault = f"the stars match none from {url}, whose answer may be cut"

    def obstacle(self) -> str:
        """Why there is no solution, and the next step."""
        if self.archive_fault:
            return f"{self.archive_fault}: {ASKED_AGAIN}"
        # The stars are measured only if some way of solving has needed them.
        n_stars = len(self.stars) if "stars" in vars(self) else len(self._rough.x)
        return advice.obstacle(
            self._settings,
            self._pointing is not None,
            self._width_deg(self._scales),
            n_stars,
        )

    def next_step(self) -> str:
        if self.archive_fault:
            return self.obstacle()
        return advice.next_step(
            self._settings, self._pointing is not None, self._width_deg(self._scales)
        )

    def _width_deg(self, scales: Sequence[float]) -> float | None:
        return math.degrees(self._size * scales[-1]) if scales else None

    def _hint_of(self, wcs: WCS | None) -> Hint | None:
        if wcs is None or not np.isfinite(corners := self._corners(wcs)).all():
            return None
        diagonal = float(sphere.separation(corners[0], corners[-1]))
        scale = diagonal / math.hypot(*self._frame.pixels.shape)
        return Hint(sphere.normalised(corners.mean(axis=0)), (scale,)) if scale > 0 else None

    def _catalogues(self, hint: int = 0) -> Iterator[Catalogue]:
        """For the hint of this index. Each is fetched only if those before it did not serve."""
        if self._settings.stars:
            yield self._own_stars
        pointing, scales = self._hints[hint]
        width = self._width_deg(scales)
        if width is None or BUNDLED_PER_DEG2 * width**2 >= FEWEST_STARS:
            yield bundled()
        if self._settings.gaia_query and pointing is not None and width is not None:
            if hint not in self._replies:
                self._replies[hint] = None if self.archive_fault else self._ask(pointing, width)
            if reply := self._replies[hint]:
                yield reply.stars.in_year(self._year)

    @cached_property
    def _own_stars(self) -> Catalogue:
        assert self._settings.stars
        return read_stars(self._settings.stars).in_year(self._year)

    def _ask(self, pointing: np.ndarray, radius_deg: float) -> Reply | None:
        try:
            return query_gaia(self._settings.gaia_url, pointing, radius_deg, self.seconds_left)
        except CatalogueError as error:
            self.archive_fault = str(error)
            return None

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
