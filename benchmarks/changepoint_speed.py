"""How the cost of an update grows, and updates a second beside changepoint-online.

python benchmarks/changepoint_speed.py [--scale 1]
"""

import argparse
import time
from functools import partial

import numpy as np
from changepoint_online import Focus, Gaussian

from streaks import changepoint as cp

WINDOW = 200


def seconds(work):
    start = time.process_time()
    result = work()
    return time.process_time() - start, result


def one_at_a_time(detector, x):
    values = []
    for row in x:
        detector.update(row)
        values.append(detector.log_statistic)
    return np.array(values)


def windowed(streams, subsets):
    """Return a detector whose window is full."""
    rule = cp.ShiryaevRoberts(cp.GaussianSignal(streams), 1, subsets, window=50)
    detector = cp.Detector(rule)
    detector.run(rule.model.simulate(60, seed=0))
    return detector


def microseconds_an_update(detector, updates):
    x = detector.rule.model.simulate(updates, seed=1)
    return min(seconds(partial(one_at_a_time, detector, x))[0] for _ in range(3)) / updates * 1e6


def print_scaling(scale):
    print("Shiryaev-Roberts with a window of 50: microseconds an update (and a stream).\n")
    print("| Streams | K = N | K = 3 |\n|---|---|---|")
    for streams in 10, 100, 1000, 10_000:
        updates = max(int(scale * 20_000 / streams), 5)
        costs = [
            microseconds_an_update(windowed(streams, cp.AtMost(k)), updates) for k in (None, 3)
        ]
        print(f"| {streams} | {' | '.join(f'{c:.0f} ({c / streams:.2f})' for c in costs)} |")
    print("\n| Samples so far, 10 streams | Microseconds an update |\n|---|---|")
    detector = windowed(10, None)
    for so_far in 10_000, 100_000, 1_000_000:
        more = max(int(so_far * scale) - detector.time, 1)
        detector.run(detector.rule.model.simulate(more, seed=2))
        print(
            f"| {detector.time} | {microseconds_an_update(detector, int(1000 * scale) + 5):.0f} |"
        )


def focus(x):
    detectors = [Focus(Gaussian(loc=0)) for _ in x[0]]
    values = []
    for row in x.tolist():
        for detector, value in zip(detectors, row, strict=True):
            detector.update(value)
        values.append(max(detector.statistic() for detector in detectors))
    return np.array(values)


def print_comparison(scale):
    print(
        "\nThe largest GLR of any stream for a shift of unknown size from a known mean, in updates"
        f"\nof all streams a second. Focus has no window; here it is {WINDOW} samples.\n"
    )
    print("| Streams | changepoint-online | `update` | `run` | `update` ratio | `run` ratio |")
    print("|---|---|---|---|---|---|")
    for streams in 1, 10, 100, 1000:
        model = cp.GaussianSignal(streams)
        rule = cp.MultichartCusum(model, cp.Interval(), window=WINDOW)
        x = model.simulate(max(int(scale * min(20_000, 2e6 / streams)), WINDOW), seed=3)
        theirs, expected = seconds(partial(focus, x))
        online, values = seconds(partial(one_at_a_time, cp.Detector(rule), x))
        whole, _ = seconds(partial(cp.Detector(rule).run, x))
        # Until the window fills, the two compute the same statistic.
        np.testing.assert_allclose(values[:WINDOW], expected[:WINDOW], atol=1e-6)
        rates = " | ".join(f"{len(x) / cost:,.0f}" for cost in (theirs, online, whole))
        print(f"| {streams} | {rates} | {theirs / online:.2f} | {theirs / whole:.2f} |")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scale", type=float, default=1.0, help="shorten every series by this")
    scale = parser.parse_args().scale
    print_scaling(scale)
    print_comparison(scale)


if __name__ == "__main__":
    main()
