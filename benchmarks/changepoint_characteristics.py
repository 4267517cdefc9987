"""Reproduce the table and figure of operating characteristics of Tartakovsky and Spivak.

python benchmarks/changepoint_characteristics.py [--runs 1000000] [--figure FILE]

Exits with 1 if a delay is more than 2% from that of the independent simulation.
"""

import argparse
import os
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from changepoint_example import CHANGE_PRIOR, MODEL, THETAS, TRUE_THETA, simulate
from matplotlib.figure import Figure

AFFECTED = (1, 2, 3)
PFAS = np.array([0.1, 0.05, 0.01, 0.005, 0.001, 0.0005])
# The paper's delays at those PFAs, a row for each number of affected streams.
PAPER = {
    "known": [
        [10.77, 11.28, 12.76, 13.34, 14.68, 15.22],
        [8.77, 9.33, 10.50, 10.88, 12.00, 12.46],
        [8.01, 8.34, 9.33, 9.79, 10.77, 11.12],
    ],
    "mixed": [
        [11.33, 12.07, 13.32, 13.93, 15.55, 16.02],
        [8.90, 9.52, 10.82, 11.30, 12.34, 12.81],
        [8.05, 8.47, 9.55, 9.99, 10.96, 11.39],
    ],
    "first order": [
        [15.99, 16.92, 18.84, 19.50, 21.05, 21.63],
        [11.78, 12.66, 14.43, 15.02, 16.38, 16.88],
        [7.90, 9.20, 11.35, 12.00, 13.45, 13.96],
    ],
}
# An independent simulation at fixed thresholds: its PFAs, then its delays as above.
THRESHOLDS = np.array([24.0, 157.0, 1450.0])
INDEPENDENT = {
    "known": [
        [0.101, 0.0103, 0.0008],
        [9.22, 12.25, 14.54],
        [7.55, 9.98, 11.83],
        [6.69, 8.82, 10.47],
    ],
    "mixed": [
        [0.088, 0.0104, 0.0007],
        [9.95, 13.09, 15.41],
        [7.79, 10.37, 12.32],
        [6.71, 8.99, 10.76],
    ],
}
TOLERANCE = 0.02
PARTS = 16


def run_case(thetas, affected, thresholds, runs):
    """Return change points, stopping times and peaks; the seeds do not depend on the cores."""

    def part(index):
        rng = np.random.default_rng([len(thetas), affected, index])
        points = CHANGE_PRIOR.draw(len(range(index, runs, PARTS)), rng)
        return points, *simulate(rng, thetas, points, affected, thresholds)

    with ThreadPoolExecutor(os.cpu_count()) as pool:
        return [np.concatenate(one) for one in zip(*pool.map(part, range(PARTS)), strict=True)]


def characteristics(thetas, runs):
    """Return thresholds, PFAs, delays and the largest error, at PFAS and then at THRESHOLDS."""
    _, _, peaks = run_case(thetas, 0, np.array([np.inf]), runs)
    thresholds = np.append(np.quantile(peaks, 1 - PFAS), THRESHOLDS)
    order = np.argsort(thresholds)
    delays, error = np.empty((len(AFFECTED), len(thresholds))), 0.0
    for row, affected in enumerate(AFFECTED):
        points, times, _ = run_case(thetas, affected, thresholds[order], runs)
        for column, stops in zip(order, times.T, strict=True):
            late = (stops - points)[stops > points]
            delays[row, column] = late.mean()
            error = max(error, late.std() / np.sqrt(len(late)))
    return thresholds, np.mean(peaks[:, None] >= thresholds, axis=0), delays, error


def print_row(label, values, others=None, style=".2f"):
    cells = [f"{value:{style}}" for value in values]
    if others is not None:
        cells = [f"{cell} ({other:{style}})" for cell, other in zip(cells, others, strict=True)]
    print(f"| {label} | {' | '.join(cells)} |")


def print_beside_the_paper(results):
    print("Delays at each PFA, with the paper's in brackets.\n")
    print_row("PFA", PFAS, style="g")
    print("|---" * (len(PFAS) + 1) + "|")
    for name, (thresholds, _, delays, _) in results.items():
        print_row(f"theta {name}: A", thresholds[: len(PFAS)], style=".0f")
        for row, affected in enumerate(AFFECTED):
            print_row(f"{affected} affected", delays[row, : len(PFAS)], PAPER[name][row])
    for row, affected in enumerate(AFFECTED):
        thresholds = results["known"][0][: len(PFAS)]
        first = [MODEL.first_order_delay(a, TRUE_THETA, range(affected)) for a in thresholds]
        print_row(f"first order, {affected} affected", first, PAPER["first order"][row])


def print_beside_the_simulation(results):
    """Return the largest relative difference of a delay."""
    print("\nAt fixed thresholds, with the independent simulation in brackets.\n")
    print_row("A", THRESHOLDS, style="g")
    print("|---" * (len(THRESHOLDS) + 1) + "|")
    worst = 0.0
    for name, (_, pfas, delays, _) in results.items():
        print_row(f"theta {name}: PFA", pfas[len(PFAS) :], INDEPENDENT[name][0], ".4f")
        for affected, found in zip(AFFECTED, delays[:, len(PFAS) :], strict=True):
            print_row(f"{affected} affected", found, INDEPENDENT[name][affected])
            worst = max(worst, np.abs(found / INDEPENDENT[name][affected] - 1).max())
    return worst


def draw(results, path):
    figure = Figure(figsize=(9, 4), layout="constrained")
    for axes, (name, result) in zip(
        figure.subplots(1, 2, sharey=True), results.items(), strict=True
    ):
        for row, affected in enumerate(AFFECTED):
            style = {"color": f"C{row}", "markersize": 4}
            axes.semilogx(
                PFAS, result[2][row, : len(PFAS)], "o-", label=f"{affected} affected", **style
            )
            axes.semilogx(PFAS, PAPER[name][row], "x:", label="the paper", **style)
        axes.set(title=f"theta {name}", xlabel="probability of false alarm")
    figure.axes[0].set_ylabel("expected delay")
    figure.axes[0].legend(frameon=False, ncols=3, fontsize="small")
    figure.savefig(path, dpi=110)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=10**6)
    parser.add_argument("--figure", default="changepoint_characteristics.png")
    arguments = parser.parse_args()
    start = time.perf_counter()
    results = {name: characteristics(thetas, arguments.runs) for name, thetas in THETAS.items()}
    print_beside_the_paper(results)
    worst = print_beside_the_simulation(results)
    draw(results, arguments.figure)
    error = max(result[-1] for result in results.values())
    print(f"\n{arguments.runs} runs a case; no delay has a standard error above {error:.3f}.")
    print(f"The largest difference from the independent simulation is {worst:.2%}.")
    print(f"It took {time.perf_counter() - start:.0f} s on {os.cpu_count()} cores.")
    return int(worst > TOLERANCE)


if __name__ == "__main__":
    sys.exit(main())
