"""How the scatter about a streak's model grows with its light, by photon noise and by misfit."""

from dataclasses import dataclass

import numpy as np

from streaks.common.order_statistics import median

_FAINTEST = 2.0  # of the noise: less light adds no scatter that matters
_FEWEST_CELLS = 40  # in a class of brightness
_MOST_CELLS = 40_000  # that are sampled, to bound the time
_MOST_VARIANCE = (
    3.0  # times the lower quartile: a cut with more variance beside the streak is left out
)
_MEDIAN_SQUARE = 0.455  # of a normal deviate


@dataclass(frozen=True)
class Scatter:
    """Variances, in units of the sky's, that never fall as the light grows."""

    light: np.ndarray
    white: np.ndarray  # of the noise alone, from the differences between one cut and the next
    whole: np.ndarray  # of the noise and the misfit together

    @classmethod
    def measure(cls, model: np.ndarray, left: np.ndarray, is_used: np.ndarray) -> "Scatter":
        """`left` is what the model leaves of the data."""
        is_used = is_used & _is_plain_sky(model[0], left[0], is_used[0])[:, None]
        is_lit = (model[:, 1:] > _FAINTEST) & is_used[:, 1:] & is_used[:, :-1]
        plane, cut, row = (
            each[:: int(is_lit.sum()) // _MOST_CELLS + 1] for each in np.nonzero(is_lit)
        )
        light, here = model[plane, cut + 1, row], left[plane, cut + 1, row]
        steps = here - left[plane, cut, row]
        octaves = np.log2(light).astype(int)
        classes: list[tuple[float, ...]] = [(0.0, 1.0, 1.0)]
        for octave in np.flatnonzero(np.bincount(octaves) >= _FEWEST_CELLS):
            own = octaves == octave
            squares = median(steps[own] ** 2) / 2, median(here[own] ** 2)
            classes.append((median(light[own]), *(square / _MEDIAN_SQUARE for square in squares)))
        light, white, whole = np.maximum.accumulate(classes).T
        return cls(light, white, np.maximum(white, whole))

    def noise_variance(self, model: np.ndarray) -> np.ndarray:
        return self._at(model, self.white)

    def variance(self, model: np.ndarray) -> np.ndarray:
        return self._at(model, self.whole)

    def misfit(self, model: np.ndarray) -> np.ndarray:
        """The RMS of what is no noise, and so does not average out."""
        return np.sqrt((self.variance(model) - self.noise_variance(model)).clip(0))

    def _at(self, model: np.ndarray, variances: np.ndarray) -> np.ndarray:
        result = np.ones(model.shape, np.float32)
        if len(self.light) > 1:
            is_lit = model > _FAINTEST
            light = model[is_lit]
            # Past the brightest class, as in a flare, it grows as photon noise does.
            beyond = np.maximum(light / self.light[-1], 1)
            result[is_lit] += (np.interp(light, self.light, variances) - 1) * beyond
        return result


def _is_plain_sky(model: np.ndarray, left: np.ndarray, is_used: np.ndarray) -> np.ndarray:
    """The cuts without a nebula, whose own structure would pass for the streak's scatter."""
    is_beside = is_used & (model < _FAINTEST) & (model > 0)
    variances = (left**2 * is_beside).sum(axis=1) / np.maximum(is_beside.sum(axis=1), 1)
    known = variances[is_beside.any(axis=1)]
    return variances <= _MOST_VARIANCE * (max(np.percentile(known, 25), 1) if len(known) else 1)
