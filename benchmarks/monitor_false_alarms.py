"""How often `streaks monitor` alarms on simulated tables, with the baseline that it learns.

python benchmarks/monitor_false_alarms.py [--tables 1000]
"""

import argparse

import numpy as np

from streaks import changepoint as cp
from streaks.monitoring.options import Noise, Options
from streaks.monitoring.plan import make_plan
from streaks.monitoring.series import Series

CASES = [(40, 1, []), (100, 3, []), (100, 20, []), (400, 3, []), (2000, 1, []), (400, 3, [0.7])]
SETTLING_ROWS = 50


def counts(mean, dispersion=1):
    def draw(rng, shape):
        if dispersion == 1:
            return rng.poisson(mean, shape)
        return rng.negative_binomial(mean / (dispersion - 1), 1 / dispersion, shape)

    return draw


def correlated(share):
    def draw(rng, shape):
        common = rng.standard_normal((shape[0], 1))
        return np.sqrt(share) * common + np.sqrt(1 - share) * rng.standard_normal(shape)

    return draw


OTHER_NOISE = [
    (400, 3, "counts, mean 0.05", counts(0.05)),
    (100, 3, "counts, mean 0.8", counts(0.8)),
    (400, 3, "counts, mean 2", counts(2)),
    (400, 3, "counts, mean 2, variance 6", counts(2, dispersion=3)),
    (100, 3, "correlation 0.4", correlated(0.4)),
    (400, 3, "correlation 0.9", correlated(0.9)),
    (200, 8, "correlation 0.95", correlated(0.95)),
    (400, 30, "correlation 0.8", correlated(0.8)),
    (400, 3, "log-normal", lambda rng, shape: rng.lognormal(0, 0.5, shape)),
]


def plan_for(values, options):
    names = [f"stream {i}" for i in range(values.shape[1])]
    return make_plan(Series(names, values, None, None, []), options)


def first_alarm(values, options):
    plan = plan_for(values, options)
    alarms = cp.Detector(plan.rule, plan.threshold, restart=False).run(values).alarms
    return alarms[0].time if alarms else np.inf


def with_other_noise(tables):
    print("| Rows | Streams | Noise | False alarm | As Gaussian | Warned | Median delay, 2 sigma |")
    print("|---|---|---|---|---|---|---|")
    for rows, streams, name, draw in OTHER_NOISE:
        rng = np.random.default_rng(0)
        quiet = [draw(rng, (rows, streams)) * 1.0 for _ in range(tables)]
        both = Options(), Options(noise=Noise.GAUSSIAN)
        false = [np.mean([first_alarm(x, one) <= rows for x in quiet]) for one in both]
        warned = np.mean([bool(plan_for(x, Options()).baseline.misfits) for x in quiet])
        shift, delays = 2 * np.std(quiet), []
        for x in quiet[:50]:
            x[rows // 2 :, 0] += rng.poisson(shift, rows // 2) if "counts" in name else shift
            delays.append(first_alarm(x, Options()) - rows // 2)
        shares = f"{false[0]:.3f} | {false[1]:.3f} | {warned:.3f}"
        print(f"| {rows} | {streams} | {name} | {shares} | {np.median(delays):g} |", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", type=int, default=1000)
    parser.add_argument("--other-noise", action="store_true", help="counts, correlation and skew")
    arguments = parser.parse_args()
    tables = arguments.tables
    if arguments.other_noise:
        with_other_noise(tables)
        return
    print("| Rows | Streams | Noise | False alarm | With no allowance | Median delay, 2 sigma |")
    print("|---|---|---|---|---|---|")
    for rows, streams, ar in CASES:
        model = cp.GaussianSignal(streams, ar=ar)
        default = Options(ar_order=len(ar))
        plain = Options(ar_order=len(ar), threshold=rows / default.pfa)
        quiet = [model.simulate(rows + SETTLING_ROWS, seed=i)[-rows:] for i in range(tables)]
        false = [np.mean([first_alarm(x, one) <= rows for x in quiet]) for one in (default, plain)]
        shift = np.zeros((rows, streams))
        shift[rows // 2 :, 0] = 2 * np.std(quiet)
        delay = np.median([first_alarm(x + shift, default) - rows // 2 for x in quiet[:200]])
        noise = f"AR {ar[0]}" if ar else "white"
        print(f"| {rows} | {streams} | {noise} | {false[0]:.3f} | {false[1]:.3f} | {delay:g} |")


if __name__ == "__main__":
    main()
