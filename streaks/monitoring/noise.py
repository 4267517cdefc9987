"""Which kind of noise a baseline shows, and in what ways it does not fit the kind that is used."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import stats

from streaks.changepoint.logspace import Floats
from streaks.monitoring.options import Noise, Options, RuleName
from streaks.monitoring.series import Series
from streaks.monitoring.sheet import MonitorError

MOST_CORRELATED_STREAMS = 50  # Every subset of the streams that may change has to be listed.
_ROWS_PER_CORRELATED_STREAM = 3  # With fewer, a learnt covariance is mostly its own error.
# Each of these is the chance that a test fails on a whole table whose noise is as supposed.
# Choosing the wrong model costs little, so that test is the quicker to fail.
_CHOICE_LEVEL, _WARNING_LEVEL = 0.01, 0.001
_NEARLY_GAUSSIAN_COUNT = 100  # The skewness of such counts is 0.1.
_FEWEST_TESTED_COUNTS = 30  # With fewer in a baseline, one close pair would pass for a burst.
# The share of each stream's variance that is taken as its own, so that a column that repeats or
# sums others leaves the covariance invertible.
_LEAST_OWN_VARIANCE = 1e-3
_FOR_DEPENDENT_STREAMS = (
    *(RuleName.SR, RuleName.SHIRYAEV),
    *(RuleName.MIXTURE_CUSUM, RuleName.GENERALIZED_CUSUM),
)


def choose_noise(baseline: Floats, series: Series, options: Options) -> Noise:
    """`baseline` is (rows, streams). The noise that was asked for is checked against the table."""
    if options.noise is not Noise.AUTO:
        if cause := obstacle(options.noise, baseline, series, options):
            raise MonitorError(f"--noise {options.noise} {cause}")
        return options.noise
    # A threshold that was given belongs to one statistic, which must not depend on the table.
    if options.threshold is not None:
        return Noise.GAUSSIAN

    def is_possible(noise: Noise) -> bool:
        return not obstacle(noise, baseline, series, options)

    is_correlated = (
        is_possible(Noise.CORRELATED) and _chance_of_correlation(baseline) < _CHOICE_LEVEL
    )
    # For Poisson noise theta is a factor, so one that was given as a shift rules it out.
    if is_possible(Noise.POISSON) and not options.theta and _are_counts(baseline, series):
        are_large = all(each.mean() >= _NEARLY_GAUSSIAN_COUNT for each in _streams(baseline))
        if not (is_correlated and are_large):
            return Noise.POISSON
    return Noise.CORRELATED if is_correlated else Noise.GAUSSIAN


def obstacle(noise: Noise, baseline: Floats, series: Series, options: Options) -> str:
    """Why this noise cannot be used, or nothing if it can."""
    if noise is Noise.GAUSSIAN:
        return ""
    obstacles = {
        "takes no --sigma": bool(options.sigma),
        "takes no --ar-order": options.ar_order > 0,
    }
    if noise is Noise.POISSON:
        obstacles |= {
            "takes no --signal-power": options.signal_power != 0,
            f"does not work with --rule {options.rule}": options.rule is RuleName.INVARIANT_FMA,
            "needs a --mean above 0": any(mean <= 0 for mean in options.mean),
            "needs counts, but the table has negative values": bool(
                (series.values < 0).any() or (baseline < 0).any()
            ),
        }
    else:
        streams = len(series.names)
        needed = _ROWS_PER_CORRELATED_STREAM * streams
        obstacles |= {
            f"does not work with --rule {options.rule}": options.rule not in _FOR_DEPENDENT_STREAMS,
            f"takes 2 to {MOST_CORRELATED_STREAMS} streams": not (
                2 <= streams <= MOST_CORRELATED_STREAMS
            ),
            f"needs {needed} baseline rows without gaps": len(complete_rows(baseline)) < needed,
        }
    return next((cause for cause, applies in obstacles.items() if applies), "")


def complete_rows(values: Floats) -> Floats:
    return values[~np.isnan(values).any(axis=1)]


def correlation_of(baseline: Floats) -> Floats:
    """A stream that is constant is taken as independent of the others."""
    rows = complete_rows(baseline)
    spread = np.where(np.ptp(rows, axis=0) > 0, rows.std(axis=0), np.inf)
    scaled = (rows - rows.mean(axis=0)) / spread
    correlation = (1 - _LEAST_OWN_VARIANCE) * scaled.T @ scaled / len(rows)
    np.fill_diagonal(correlation, 1)
    return correlation


def misfits(
    noise: Noise, baseline: Floats, innovations: Floats, series: Series, options: Options
) -> Iterator[str]:
    """What will raise false alarms. `innovations` are the baseline less its AR part."""
    level = _WARNING_LEVEL / len(series.names)

    def named(are_odd: Sequence[bool]) -> str:
        return ", ".join(name for name, is_odd in zip(series.names, are_odd, strict=True) if is_odd)

    if noise is Noise.POISSON:
        # Zeros pass every test.
        baseline = innovations = baseline * (np.nansum(baseline, axis=0) >= _FEWEST_TESTED_COUNTS)
    if names := not options.ar_order and named([_drifts(each) for each in _streams(baseline)]):
        yield f"the baseline drifts or is autocorrelated in {names}; try --ar-order 1"
    if noise is Noise.POISSON:
        if names := named([1 - _chance_of_less_scatter(s) < level for s in _streams(baseline)]):
            yield (
                f"the counts of {names} scatter more than Poisson counts do; sigma allows for "
                "that, but not for rare bursts"
            )
    elif names := named([_chance_of_shape(each) < level for each in _streams(innovations)]):
        yield (
            f"the baseline is skewed or has outliers in {names}; watch counts in a table of their "
            "own with --noise poisson, and other such values as logarithms"
        )
    if noise is not Noise.CORRELATED and _chance_of_correlation(innovations) < _WARNING_LEVEL:
        cause = obstacle(Noise.CORRELATED, baseline, series, options)
        advice = f"--noise correlated {cause}" if cause else "try --noise correlated"
        yield f"the streams are correlated with each other in the baseline; {advice}"


def _streams(values: Floats) -> list[Floats]:
    return [stream[~np.isnan(stream)] for stream in values.T]


def _are_counts(baseline: Floats, series: Series) -> bool:
    """Whole numbers that are steadier than counts can be are readings, such as temperatures."""
    level = _CHOICE_LEVEL / len(series.names)
    are_whole = not any((values % 1 > 0).any() for values in (baseline, series.values))
    return are_whole and all(_chance_of_less_scatter(each) > level for each in _streams(baseline))


def _chance_of_less_scatter(counts: Floats) -> float:
    """The chance that Poisson counts would scatter less, by Fisher's index of dispersion."""
    if len(counts) < 2 or not counts.any():
        return 0.5
    return float(stats.chi2.cdf(len(counts) * counts.var() / counts.mean(), len(counts) - 1))


def _chance_of_shape(values: Floats) -> float:
    """The chance that Gaussian noise would look as far from Gaussian, by Shapiro and Wilk."""
    values = values[:5000]  # SciPy's chance is not accurate for more.
    if len(values) < 3 or not np.ptp(values):
        return 1.0
    return float(stats.shapiro((values - values.mean()) / np.ptp(values)).pvalue)


def _chance_of_correlation(values: Floats) -> float:
    """The chance that independent streams would correlate as much, by the sum of squares.

    Unlike a test on the determinant, this works with more streams than rows.
    """
    rows, streams = complete_rows(values).shape
    if streams < 2 or rows < 3:
        return 1.0
    pairs = correlation_of(values)[np.triu_indices(streams, 1)]
    return float(stats.chi2.sf((rows - 1) * pairs @ pairs, len(pairs)))


def _drifts(values: Floats) -> bool:
    """Whether the correlation of each value with the next is over three times its error."""
    if not len(values) or not np.ptp(values):
        return False
    residuals = values - values.mean()
    return bool(residuals[1:] @ residuals[:-1] > 3 * (residuals @ residuals) / np.sqrt(len(values)))
