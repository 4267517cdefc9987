"""Changes for the worse in one camera's series of sky level, noise, FWHM and star count.

Each measure is compared with a forecast from earlier frames, which follows slow drift, in units of
the forecast's own recent error. The multistream Shiryaev-Roberts rule watches those deviations.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from streaks.changepoint import Detector, GaussianSignal, Grid, ShiryaevRoberts
from streaks.common.order_statistics import SIGMA_PER_MAD, medians

MEASURES = ("sky", "noise", "fwhm", "n_stars")
SKY, NOISE, FWHM, STARS = range(4)

_WORSE = np.array([1, 1, 1, -1, -1])  # the sign of a worsening in each measure, and in transparency
_COUNT_SLOPE = 0.8  # the number of stars goes as this power of the depth, roughly
_DRIFT_PER_S = 0.001 / 60  # of a logarithm: the unforeseen drift that airmass may cause
_ERROR_FRAMES = 100  # over which a forecast's error is measured
_LASTING_FRAMES = 3  # for which a change must hold: headlights or a gust spoil one or two
_SHIFTS = (4.5, 9.0)  # in units of the scatter
_THRESHOLD = 1e4  # of the Shiryaev-Roberts statistic
_SETTLING_FRAMES = 60  # until the forecasts have accepted a change
_LONGEST_SPELL = 10_000  # frames, within which the end of a spell is looked for
_CLEAR_SIGMA = 3  # A measure that is so far from its forecast has moved.
_CHUNK = 4096  # frames whose medians are taken at once


class _Horizon(NamedTuple):
    lag: int  # frames left out, so that a change is not taken for the new normal
    block: int  # frames in each of the three medians that make the forecast
    least_scatter: tuple[float, ...]  # of each logarithm, so that no trifle raises an alarm


_HORIZONS = (
    _Horizon(5, 5, (0.03, 0.02, 0.06, 0.05, 0.04)),  # for sudden changes
    _Horizon(25, 12, (0.08, 0.05, 0.15, 0.15, 0.07)),  # for creeping ones
)


@dataclass(frozen=True)
class Change:
    """Indices into the series."""

    first: int
    raised: int
    ended: int | None  # the first frame that is back to normal
    measures: tuple[int, ...]


def logarithms(measures: np.ndarray) -> np.ndarray:
    """The columns on scales where a ratio is a difference. The sky may be 0, or below."""
    sky, noise, fwhm, stars = measures.T
    with np.errstate(all="ignore"):
        unit = next(iter(noise[noise > 0]), 1.0)
        values = np.column_stack([np.arcsinh(sky / unit), *np.log([noise, fwhm, stars + 1])])
    return np.where(np.isfinite(values), values, np.nan)


def find_changes(values: np.ndarray, counts: np.ndarray, interval_s: float) -> list[Change]:
    """`values` are logarithms, a row a frame. `counts` of stars say how much those can vary."""
    # The count that is left once seeing and noise are allowed for is far steadier.
    transparency = values[:, STARS] + _COUNT_SLOPE * (values[:, FWHM] + values[:, NOISE])
    extended = np.column_stack([values, transparency])
    forecasts = [_forecast(extended, counts, interval_s, horizon) for horizon in _HORIZONS]
    deviations = np.array([(extended - mean) / scatter * _WORSE for mean, scatter in forecasts])
    worse, better = np.fmax.reduce(deviations), -np.fmin.reduce(deviations)
    # Transparency is no stream of its own: it only adds weight to a fall in the count of stars.
    dimmer = np.fmax(worse[:, STARS], worse[:, -1])
    worse[:, STARS] = np.where(worse[:, STARS] > 1, dimmer, worse[:, STARS])
    worse = worse[:, :-1].clip(-20, 20)
    lasting = np.minimum.reduce([np.roll(worse, shift, axis=0) for shift in range(_LASTING_FRAMES)])
    rule = ShiryaevRoberts(GaussianSignal(len(MEASURES)), Grid(_SHIFTS, per_stream=True))

    changes: list[Change] = []
    last_seen = 0
    for alarm in Detector(rule, _THRESHOLD).run(lasting).alarms:
        first, raised = alarm.change_point - _LASTING_FRAMES + 1, alarm.time - 1
        loss, gain = (medians(side[first : raised + 1].T) for side in (worse, better))
        moved = (alarm.affected > 0.5) | (loss > _CLEAR_SIGMA)
        if not moved[FWHM:].any() and np.fmax.reduce(gain[STARS:]) > _CLEAR_SIGMA:
            continue  # cloud that had darkened the sky has gone
        worsened = np.flatnonzero(moved).tolist() or [int(alarm.affected.argmax())]
        if not (changes and _continues(changes[-1], last_seen, raised, worsened[-1])):
            measures = tuple(
                sorted({*worsened, *np.flatnonzero(gain[:FWHM] > _CLEAR_SIGMA).tolist()})
            )
            leading = worsened[-1]
            levels = extended[first : first + _LONGEST_SPELL, leading] * _WORSE[leading]
            normal = np.fmin(*(mean[first, leading] * _WORSE[leading] for mean, _ in forecasts))
            lasted = _duration(levels - normal, raised - first + 1, forecasts[0][1][first, leading])
            changes.append(Change(first, raised, lasted and first + lasted, measures))
        last_seen = raised
    return changes


def _continues(change: Change, last_seen: int, raised: int, leading: int) -> bool:
    """Whether an alarm tells nothing new. Fading stars are news after a mere bright sky."""
    if change.ended is not None and raised >= change.ended:
        return False
    return raised - last_seen <= _SETTLING_FRAMES and not leading >= FWHM > max(change.measures)


def _duration(losses: np.ndarray, least: int, scatter: float) -> int | None:
    """The frames until three in a row have made up most of what was lost."""
    back = losses < np.clip(0.25 * np.fmax.accumulate(losses), scatter, 6 * scatter)
    back[:least] = False
    steady = np.flatnonzero(back[:-2] & back[1:-1] & back[2:])
    return int(steady[0]) if steady.size else None


def _forecast(
    values: np.ndarray, counts: np.ndarray, interval_s: float, horizon: _Horizon
) -> tuple[np.ndarray, np.ndarray]:
    """What each frame should have measured, and how far off that usually is. NaN at first."""
    lag, longest, least_scatter = horizon
    known = np.arange(len(values)) - lag + 1  # how many frames each forecast may use
    block = np.minimum(known // 3, longest)
    new, middle, old = (
        _trailing_medians(values, known - i * block, block, longest) for i in range(3)
    )
    # The smaller of two slopes, or none if they disagree: one step is no trend.
    recent, earlier = new - middle, middle - old
    step = np.where(recent * earlier > 0, np.where(abs(recent) < abs(earlier), recent, earlier), 0)
    ahead = (lag + (block - 1) / 2)[:, None]
    blocks_ahead = ahead / np.maximum(block, 1)[:, None]
    forecast = np.where((block >= 2)[:, None], new + step * blocks_ahead, np.nan)

    jitter = np.abs(np.diff(values, axis=0, prepend=np.nan)) / np.sqrt(2)
    errors = (
        _trailing_medians(e, known, _ERROR_FRAMES, _ERROR_FRAMES)
        for e in (np.abs(values - forecast), jitter)
    )
    # An error measured on few frames may be far too small.
    doubt = np.sqrt(1 + 30 / np.clip(known - lag, 1, _ERROR_FRAMES))[:, None]
    least = np.tile(least_scatter, (len(values), 1))
    usual_count = _trailing_medians(counts[:, None], known, longest, longest)
    least[:, STARS:] = np.fmax(least[:, STARS:], 0.7 / np.sqrt(usual_count + 1))
    scatter = np.fmax(SIGMA_PER_MAD * np.fmax(*errors) * doubt, least)
    # Drift speeds up as a field sets, so the forecast is least sure where it looks furthest.
    drift_error = np.fmax(np.abs(step) * blocks_ahead, _DRIFT_PER_S * interval_s * ahead)
    return forecast, np.hypot(scatter, drift_error)


def _trailing_medians(
    values: np.ndarray, stops: np.ndarray, lengths: np.ndarray | int, longest: int
) -> np.ndarray:
    """For each stop, each column's median over the `length` rows before it."""
    columns = np.vstack([values, np.full(values.shape[1], np.nan)]).T.astype(np.float32, order="C")
    lengths = np.broadcast_to(lengths, stops.shape)
    back = np.arange(1, longest + 1)
    result = np.empty((len(stops), len(columns)))
    for start in range(0, len(stops), _CHUNK):
        part = slice(start, start + _CHUNK)
        rows = np.where(back <= lengths[part, None], stops[part, None] - back, -1).clip(min=-1)
        result[part] = medians(columns.take(rows, axis=1)).T
    return result
