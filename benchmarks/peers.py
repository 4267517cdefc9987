"""Time, completeness and false alarms of streaks.detect beside other line detectors.

Run it as: python benchmarks/peers.py --figure completeness.png [--share 0.1]
"""

import argparse
import itertools
import math
import multiprocessing
import os
import statistics
import time
from collections import defaultdict
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from matplotlib.figure import Figure
from peers_cleaning import clean
from peers_detectors import PEERS
from peers_frames import LENGTHS, MEASURING, SIDE, SKIES, Segment, distinct, matches, simulate
from scipy.optimize import isotonic_regression

import streaks

OURS = "streaks.detect"
SNRS = (4, 5, 6, 7, 8, 10, 12, 15, 19, 24, 32, 45, 64)
# Frames for each sky, length and SNR. The slow detectors see the first of the same frames.
FRAMES = dict.fromkeys([OURS, *PEERS], 40) | {"Direct FMA": 16, "findsat_mrt": 10}
EMPTY_PER_FRAME = 10  # frames without a streak, for each of those
TIMED_SIDE = 1024
CORES = os.cpu_count() or 1

Outcomes = dict[tuple[str, str, int, float], list[int]]  # by detector, sky, length and SNR


def trial(sky: str, length: int, snr: float, index: int, names: list[str]) -> list[int]:
    """For each detector, whether it found the streak or, without one, its false alarms."""
    pixels, truth = simulate(sky, MEASURING, index, length, snr)
    image = clean(pixels, sky)
    outcomes = []
    for name in names:
        if name == OURS:
            found = [Segment(s.x0, s.y0, s.x1, s.y1, s.snr) for s in streaks.detect(pixels).streaks]
        else:
            found = PEERS[name].detect(image, sky)
        outcomes.append(any(matches(s, truth) for s in found) if truth else len(distinct(found)))
    return outcomes


def run_trials(frames: dict[str, int], workers: int) -> Outcomes:
    jobs = []
    for sky, (length, snr) in itertools.product(SKIES, [(0, 0), *itertools.product(LENGTHS, SNRS)]):
        factor = 1 if length else EMPTY_PER_FRAME
        for index in range(factor * max(frames.values())):
            names = [name for name, count in frames.items() if index < factor * count]
            jobs.append((sky, length, snr, index, names))
    # The workers fill the cores, so each keeps to one thread.
    os.environ.update(STREAKS_THREADS="1", OMP_NUM_THREADS="1", OPENCV_FOR_THREADS_NUM="1")
    outcomes = defaultdict(list)
    with ProcessPoolExecutor(workers, multiprocessing.get_context("spawn")) as pool:
        results = pool.map(trial, *zip(*jobs, strict=True), chunksize=8)
        for (sky, length, snr, _, names), result in zip(jobs, results, strict=True):
            for name, outcome in zip(names, result, strict=True):
                outcomes[name, sky, length, snr].append(outcome)
    return outcomes


def milliseconds(work: Callable[[np.ndarray], object], frames: list[np.ndarray]) -> float:
    """The median over all frames but the first, which loads the code."""
    times = []
    for frame in frames:
        start = time.perf_counter()
        work(frame)
        times.append(1e3 * (time.perf_counter() - start))
    return statistics.median(times[1:])


def print_times(repeats: int) -> None:
    frames = [simulate("stars", MEASURING, n, 240, 20, TIMED_SIDE)[0] for n in range(repeats + 1)]
    images = [clean(pixels, "stars") for pixels in frames]
    times = {OURS: milliseconds(streaks.detect, frames)}
    for name, peer in PEERS.items():
        options = {"processes": CORES} if name == "findsat_mrt" else {}
        times[name] = milliseconds(partial(peer.detect, sky="stars", **options), images)
    times["Cleaning, for any peer"] = milliseconds(partial(clean, sky="stars"), frames)
    print(f"Time on {TIMED_SIDE} x {TIMED_SIDE} star fields, median of {repeats}, {CORES} cores.")
    print(f"That of {OURS} includes its cleaning and measuring; a peer's is the search alone.\n")
    print(f"| Detector | Time, ms | Over {OURS} |\n|---|---|---|")
    for name, taken in times.items():
        print(f"| {name} | {taken:.0f} | {taken / times[OURS]:.2f} |", flush=True)


def completeness(outcomes: Outcomes, name: str, sky: str, length: int) -> np.ndarray:
    return np.array([np.mean(outcomes[name, sky, length, snr]) for snr in SNRS])


def snr_reaching(share: float, found: np.ndarray) -> float:
    """Where the nearest rising curve reaches `share`, interpolated in log SNR."""
    rising = isotonic_regression(found).x
    if rising[-1] < share:
        return math.inf
    above = int(np.argmax(rising >= share))
    pair = slice(max(above - 1, 0), above + 1)
    return math.exp(np.interp(share, rising[pair], np.log(SNRS[pair])))


def print_completeness(outcomes: Outcomes, frames: dict[str, int], sky: str) -> None:
    print(f"\n{SKIES[sky]}, {SIDE} x {SIDE}: the SNR at which half / nine tenths are found.\n")
    lengths = " | ".join(f"{length} px" for length in LENGTHS)
    print(f"| Detector | {lengths} | Frames at each SNR | False alarms a frame |")
    print("|---" * (len(LENGTHS) + 3) + "|")
    for name, count in frames.items():
        cells = []
        for length in LENGTHS:
            found = completeness(outcomes, name, sky, length)
            snrs = (snr_reaching(share, found) for share in (0.5, 0.9))
            cells.append(" / ".join(f"{s:.1f}" if s < math.inf else f">{SNRS[-1]}" for s in snrs))
        alarms = outcomes[name, sky, 0, 0]
        rate = f"{np.mean(alarms):.3f} ({sum(alarms)} in {len(alarms)})"
        print(f"| {name} | {' | '.join(cells)} | {count} | {rate} |")


def plot(outcomes: Outcomes, path: str) -> None:
    figure = Figure(figsize=(10, 5.6), layout="constrained")
    panels = figure.subplots(len(SKIES), len(LENGTHS), sharex=True, sharey=True)
    colours = "black", "#0072b2", "#d55e00", "#009e73", "#cc79a7"
    ticks = 4, 6, 10, 15, 25, 40, 64
    for axes, (sky, length) in zip(panels.flat, itertools.product(SKIES, LENGTHS), strict=True):
        for name, colour, marker in zip(FRAMES, colours, "os^Dv", strict=True):
            style = {"linewidth": 2.2, "zorder": 3} if name == OURS else {"linewidth": 1.2}
            found = completeness(outcomes, name, sky, length)
            axes.plot(SNRS, found, marker=marker, markersize=3.5, color=colour, label=name, **style)
        axes.set_xscale("log")
        axes.set_xticks(ticks, map(str, ticks))
        axes.set_yticks([0, 0.5, 0.9, 1])
        axes.minorticks_off()
        axes.set_title(f"{SKIES[sky]}, {length} px long", fontsize="medium")
        axes.grid(color="0.9")
        axes.spines[["top", "right"]].set_visible(False)
    figure.supxlabel("Matched-filter SNR of the simulated streak", fontsize="medium")
    figure.supylabel("Share found", fontsize="medium")
    figure.legend(handles=axes.lines, loc="outside upper center", ncols=len(FRAMES), frameon=False)
    figure.savefig(path, dpi=130)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--figure", help="where to write the completeness plot")
    parser.add_argument("--share", type=float, default=1.0, help="of the usual number of frames")
    parser.add_argument("--workers", type=int, default=CORES, help="for the untimed frames")
    args = parser.parse_args()
    frames = {name: math.ceil(args.share * count) for name, count in FRAMES.items()}
    print_times(math.ceil(3 * args.share))
    outcomes = run_trials(frames, args.workers)
    for sky in SKIES:
        print_completeness(outcomes, frames, sky)
    if args.figure:
        plot(outcomes, args.figure)


if __name__ == "__main__":
    main()
