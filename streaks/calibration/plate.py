"""The map from pixels to the sky, with as much distortion as its stars can show."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from streaks.common import sphere

if TYPE_CHECKING:
    from astropy.wcs import WCS

Terms = tuple[tuple[int, int], ...]


def _all_terms(order: int) -> Terms:
    return tuple((p, q) for p in range(order + 1) for q in range(order + 1 - p))


# With pixels and the tangent plane as complex numbers, (p, q) is the term z^p conj(z)^q.
_SIMILAR: Terms = ((0, 0), (1, 0))
_SHEAR, _TILT = ((0, 1),), ((2, 0), (1, 1))
_RADIAL: Terms = ((2, 1), (3, 2), (4, 3), (5, 4))  # of the third, fifth, seventh and ninth order
_MODELS = (
    _SIMILAR,
    _SIMILAR + _RADIAL[:1],
    _SIMILAR + _SHEAR,
    _SIMILAR + _SHEAR + _RADIAL[:1],
    *(_SIMILAR + _SHEAR + _TILT + _RADIAL[:count] for count in (1, 2, 3)),
    *(_all_terms(3) + _RADIAL[1:count] for count in (1, 2, 3)),
    _all_terms(5),
    _all_terms(5) + _RADIAL[2:3],
)
_STARS_A_TERM = 3  # with fewer, leaving one out no longer tests a model
_WORTHWHILE = 0.9  # a richer model must cut the variance of left-out stars to this share
LEAST_FREEDOM = 1e-9  # one less the leverage, kept finite where a star alone fixes a term


@dataclass(frozen=True)
class Plate:
    shape: tuple[int, ...]
    centre: np.ndarray  # the tangent point: the direction of the frame's middle
    is_mirrored: bool
    terms: Terms
    coefficients: np.ndarray
    leverage: np.ndarray  # of each star: the share of its own error that the fit takes up

    @property
    def scale_rad(self) -> float:
        """Of the middle pixel."""
        return abs(self.coefficients[self.terms.index((1, 0))]) / _half_diagonal(self.shape)

    def directions(self, places: np.ndarray) -> np.ndarray:
        return sphere.from_tangent(self.centre, self._design(places) @ self.coefficients)

    def error_px(self, stars: np.ndarray, errors: np.ndarray, places: np.ndarray) -> np.ndarray:
        """The solution's error at `places`, given the places and errors of the fitted stars.

        It allows for one more order of distortion, which would show only where there are no stars.
        """
        terms = (*self.terms, next(term for term in _RADIAL if term not in self.terms))
        fitted, wanted = (_design(z, self.shape, self.is_mirrored, terms) for z in (stars, places))
        return np.linalg.norm(wanted @ np.linalg.pinv(fitted / errors[:, None]), axis=1)

    def wcs(self) -> WCS:
        """The same map as a tangent projection with SIP distortion."""
        from astropy.wcs import WCS, Sip

        order, unit = max(map(sum, self.terms)), _half_diagonal(self.shape)
        places = grid_over(self.shape, order + 2)
        offsets = (places - middle_of(self.shape)) / unit
        powers = _all_terms(order)
        design = np.column_stack([offsets.real**p * offsets.imag**q for p, q in powers])
        plane = np.degrees(1.0) * self._design(places) @ self.coefficients
        fitted = np.linalg.lstsq(design, np.c_[plane.real, plane.imag], rcond=None)[0]
        polynomial = np.zeros((2, order + 1, order + 1))
        for (p, q), values in zip(powers, fitted, strict=True):
            polynomial[:, p, q] = values / unit ** (p + q)

        wcs = WCS(naxis=2)
        wcs.wcs.ctype = [f"{axis}TAN{'-SIP' * (order > 1)}" for axis in ("RA---", "DEC--")]
        wcs.wcs.radesys = "ICRS"
        wcs.wcs.crval = sphere.to_degrees(self.centre)
        wcs.wcs.crpix = (self.shape[1] + 1) / 2, (self.shape[0] + 1) / 2
        wcs.wcs.cd = matrix = polynomial[:, [1, 0], [0, 1]]
        if order > 1:
            polynomial[:, [0, 1, 0], [0, 0, 1]] = 0
            a, b = np.einsum("ij,jpq->ipq", np.linalg.inv(matrix), polynomial)
            wcs.sip = Sip(a, b, None, None, wcs.wcs.crpix)
        wcs.pixel_shape = self.shape[::-1]
        wcs.wcs.set()
        return wcs

    def _design(self, places: np.ndarray) -> np.ndarray:
        return _design(places, self.shape, self.is_mirrored, self.terms)


def fit_plate(
    places: np.ndarray, errors: np.ndarray, directions: np.ndarray, shape: tuple[int, ...]
) -> Plate:
    """The model that best predicts each star from the others. It needs three stars."""

    def fit(centre: np.ndarray, is_mirrored: bool, terms: Terms) -> tuple[float, Plate]:
        design = _design(places, shape, is_mirrored, terms) / errors[:, None]
        plane = sphere.to_tangent(centre, directions) / errors
        inverse = np.linalg.pinv(design)
        coefficients = inverse @ plane
        leverage = np.einsum("ni,in->n", design, inverse).real
        left_out = np.abs(plane - design @ coefficients) / np.maximum(1 - leverage, LEAST_FREEDOM)
        plate = Plate(shape, centre, is_mirrored, terms, coefficients, leverage)
        return float(left_out @ left_out), plate

    def recentred(plate: Plate) -> tuple[float, Plate]:
        middle = plate.directions(np.array([middle_of(shape)]))[0]
        return fit(middle, plate.is_mirrored, plate.terms)

    first = sphere.normalised(directions.mean(axis=0))
    either = (fit(first, is_mirrored, _SIMILAR) for is_mirrored in (False, True))
    least, best = recentred(min(either, key=lambda fitted: fitted[0])[1])
    for terms in _MODELS[1:]:
        if len(places) >= _STARS_A_TERM * len(terms):
            misfit, plate = fit(best.centre, best.is_mirrored, terms)
            if misfit < least * (1 if len(terms) == len(best.terms) else _WORTHWHILE):
                least, best = misfit, plate
    return recentred(recentred(best)[1])[1]


def middle_of(shape: tuple[int, ...]) -> complex:
    return complex(shape[1] - 1, shape[0] - 1) / 2


def grid_over(shape: tuple[int, ...], count: int) -> np.ndarray:
    """`count` by `count` places, from corner to corner."""
    x, y = (np.linspace(0, size - 1, count) for size in shape[::-1])
    return (x + 1j * y[:, None]).ravel()


def _half_diagonal(shape: tuple[int, ...]) -> float:
    return math.hypot(*shape) / 2


def _design(
    places: np.ndarray, shape: tuple[int, ...], is_mirrored: bool, terms: Terms
) -> np.ndarray:
    z = (places - middle_of(shape)) / _half_diagonal(shape)
    z = z.conj() if is_mirrored else z
    return np.column_stack([z**p * z.conj() ** q for p, q in terms])
