"""Each stream's behaviour before any change: given, or learnt from its leading rows."""

from dataclasses import dataclass, field

import numpy as np
from scipy import linalg, special

from streaks.changepoint.logspace import Floats
from streaks.monitoring.noise import choose_noise, complete_rows, correlation_of, misfits
from streaks.monitoring.options import Noise, Options
from streaks.monitoring.series import Series
from streaks.monitoring.sheet import MonitorError

_FEWEST_ROWS = 5  # of a baseline, and as many again for each order of its AR noise
_USUAL_ROWS = (10, 100)  # By default a baseline is a quarter of the table, within these limits.
# A baseline may by chance hold few of some rare event, or none. This many are added to its total,
# which puts the rate at the centre of its 95% score interval.
_ADDED_COUNTS = 2


@dataclass(frozen=True, eq=False)
class Baseline:
    mean: Floats
    sigma: Floats  # of the innovations
    ar: Floats  # (streams, order)
    rows: int  # 0 if nothing was learnt
    notes: list[str]
    skipped: int = 0  # rows of the table before those
    noise: Noise = Noise.GAUSSIAN
    correlation: Floats = field(default_factory=lambda: np.empty(0))  # for correlated noise
    misfits: list[str] = field(default_factory=list)  # the ways in which it is not such noise

    def rows_of(self, watched: Series) -> range:
        """Which of the watched rows, counted from 1, it was learnt from."""
        first = self.skipped - watched.skipped + 1
        return range(max(first, 1), first + self.rows)


def find_baseline(series: Series, options: Options, chosen: Series | None = None) -> Baseline:
    """From all of the `chosen` rows, or else from the leading ones of those that are watched."""
    streams, order = len(series.names), options.ar_order
    mean = one_per_stream("--mean", options.mean, streams)
    sigma = one_per_stream("--sigma", options.sigma, streams)
    ar = np.zeros((streams, order))
    if options.mean and options.noise is Noise.POISSON:
        noise = choose_noise(series.values[:0], series, options)
        return Baseline(mean, np.sqrt(mean), ar, 0, [], noise=noise)
    if options.mean and options.sigma and not order and options.noise is not Noise.CORRELATED:
        return Baseline(mean, sigma, ar, 0, [])
    rows = options.baseline_rows or int(np.clip(len(series.values) // 4, *_USUAL_ROWS))
    if chosen:
        rows = len(chosen.values)
    elif rows >= len(series.values):
        raise MonitorError(
            f"a baseline of {rows} rows leaves none of its {len(series.values)} to monitor; "
            "give --mean and --sigma, or fewer --baseline-rows"
        )
    table = (chosen or series).values[:rows]
    noise = choose_noise(table, series, options)
    notes, factors, innovations = [], [], table.copy()
    for i, name in enumerate(series.names):
        values, learnt_from = (
            s.values[~np.isnan(s.values[:, i]), i] for s in (series, chosen or series)
        )
        leading = learnt_from[:rows]
        if len(leading) < (needed := _FEWEST_ROWS * (1 + order)):
            raise MonitorError(
                f"{name} has {len(leading)} values for its baseline and needs {needed}; "
                "give --mean and --sigma, or leave it out with --columns"
            )
        if not options.mean:
            mean[i] = leading.mean() if np.ptp(leading) else leading[0]
        residuals = leading - mean[i]
        freedom = len(leading) - order - (not options.mean)
        if noise is Noise.POISSON:
            mean[i] += 0 if options.mean else _ADDED_COUNTS / len(leading)
            spread = np.sqrt(max(residuals @ residuals / freedom, mean[i]))
        elif residuals.any():
            ar[i], power = _yule_walker(residuals, order)
            spread = np.sqrt(power / freedom)
            innovations[:, i] = np.convolve(table[:, i], np.r_[1, -ar[i]])[: len(table)]
        else:
            spread = _resolution(values)
            if not options.sigma:
                notes.append(
                    f"{name} is constant in its baseline; its sigma is taken as {spread:g}"
                )
        if not options.sigma:
            count, widening = len(leading), 1.0
            if noise is Noise.CORRELATED:
                count = len(complete_rows(table))
                freedom, widening = (
                    count - streams,
                    _factor_for_correlation(count, streams, options),
                )
            factors.append(
                widening * _factor_for_estimates(count, freedom, ar[i], options, len(series.values))
            )
            sigma[i] = spread * factors[-1]
    if max(factors, default=1) > 1:
        notes.append(f"sigma includes a factor of {np.median(factors):.2f} for so short a baseline")
    correlation = correlation_of(table) if noise is Noise.CORRELATED else np.empty(0)
    found = list(misfits(noise, table, innovations[order:], series, options))
    skipped = (chosen or series).skipped
    return Baseline(mean, sigma, ar, rows, notes, skipped, noise, correlation, found)


def one_per_stream(option: str, values: tuple[float, ...], streams: int) -> Floats:
    if len(values) not in (0, 1, streams):
        raise MonitorError(f"{option} has {len(values)} values for {streams} streams")
    return np.full(streams, values or np.nan, dtype=float)


def _yule_walker(residuals: Floats, order: int) -> tuple[Floats, float]:
    """Return stable AR coefficients, and the sum of the squared innovations."""
    count = len(residuals)
    products = np.array([residuals[lag:] @ residuals[: count - lag] for lag in range(order + 1)])
    ar = linalg.solve_toeplitz(products[:-1], products[1:]) if order else np.empty(0)
    return ar, float(products[0] - ar @ products[1:])


def _resolution(values: Floats) -> float:
    """Noise that does not show is below the smallest step that the stream ever takes."""
    steps = np.diff(np.unique(values))
    return float(steps.min()) if len(steps) else 1.0


def _factor_for_correlation(count: int, streams: int, options: Options) -> float:
    """Return the factor on sigma that allows for the errors of a learnt correlation.

    Each stream is judged by what the others do not predict of it. That regression fits the
    baseline better than it fits later rows, by the square of this factor in variance.
    """
    if options.threshold is not None:
        return 1.0
    return float(np.sqrt((count - 1) * (count - 2) / ((count - streams) * (count - streams - 1))))


def _factor_for_estimates(
    count: int, freedom: int, ar: Floats, options: Options, rows: int
) -> float:
    """Return the factor on an estimated sigma that keeps the promised false-alarm probability.

    An alarm needs a sum of about z standard deviations, where z^2 / 2 = log(rows / pfa). With
    an estimated sigma that sum has Student's tails. A shift of one sigma needs z^2 samples to
    get there, over which the error of an estimated mean adds to the sum's variance. The
    variance of a long sum of AR noise also rests on 1 - sum(ar), which is allowed two errors.
    """
    if options.threshold is not None:
        return 1.0
    z = np.sqrt(2 * np.log(rows / options.pfa))
    tails = -special.stdtrit(freedom, special.ndtr(-z)) / z
    gain_error = np.sqrt(len(ar) * max(1 + ar.sum(), 1) / (count * (1 - ar.sum())))
    return float(tails * (1 + 2 * gain_error) * np.sqrt(1 + (0 if options.mean else z**2 / count)))
