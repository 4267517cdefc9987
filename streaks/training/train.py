"""From examples to a judge: one network for each fold of the cameras, which it never sees."""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from threading import Event
from typing import NamedTuple

import numpy as np
import torch

from streaks.training.examples import SIMULATED
from streaks.training.fitting import BATCH, fit, margins
from streaks.training.scores import Score, calibrated, scores_by_camera
from streaks.training.screening import apply_verdicts, suspects
from streaks.training.sources import FOLDS, Source, folds_of
from streaks.training.twin import random_network
from streaks.vetting.network import Network
from streaks.vetting.weights import Weights

# It takes a title and a number of steps, and gives a function to call with the steps done.
ProgressBar = Callable[[str, int], AbstractContextManager[Callable[[int], None]]]

_FIRST_JUDGES = 2  # that learn from simulated skies alone, where every label is sure
_EPOCHS = 5.0
_LEARNING_RATE = 4e-3
_TUNING_RATE = 6e-4  # for weights that have been trained, which a higher one would make forget


class Trained(NamedTuple):
    weights: Weights
    scores: list[Score]
    held_out: str  # what a network did not see of the frames that it is scored on; see `folds_of`
    suspects: int  # candidates of the whole frames that were left out, as they may be streaks


def train(
    examples: np.ndarray,
    sources: Sequence[Source],
    start: Weights | None,
    seed: int,
    workers: int,
    progress: ProgressBar,
) -> Trained:
    """Carry on from `start`, or without it begin on the simulated skies."""
    torch.set_num_threads(1)  # each network has a thread, so the result is the same on any number
    rngs = np.random.default_rng([seed, 3]).spawn(_FIRST_JUDGES + FOLDS)
    rate, is_simulated = _TUNING_RATE if start else _LEARNING_RATE, examples["frame"] == SIMULATED

    def fit_all(title: str, starts: list[Network], chosen: list[np.ndarray]) -> tuple[Network, ...]:
        steps, stopped = [math.ceil(_EPOCHS * len(rows) / BATCH) for rows in chosen], Event()
        with progress(title, sum(steps)) as advance, ThreadPoolExecutor(workers) as pool:

            def advance_or_stop(count: int) -> None:
                if stopped.is_set():
                    raise InterruptedError
                advance(count)

            fits = [
                pool.submit(fit, network, examples, rows, count, rate, rngs.pop(), advance_or_stop)
                for network, rows, count in zip(starts, chosen, steps, strict=True)
            ]
            try:
                return tuple(each.result() for each in fits)
            finally:
                stopped.set()

    if start is None:
        untaught = [random_network(rngs[-1]) for _ in range(_FIRST_JUDGES)]
        chosen = [np.flatnonzero(is_simulated)] * _FIRST_JUDGES
        start = Weights(fit_all("Learning from simulated skies", untaught, chosen))
    apply_verdicts(examples, sources)
    is_suspect = suspects(examples, start.networks)

    folds, held_out = folds_of(sources)
    fold = np.where(is_simulated, SIMULATED, folds[examples["frame"]])
    starts = [start.networks[k % len(start.networks)] for k in range(FOLDS)]
    chosen = [np.flatnonzero((fold != k) & ~is_suspect) for k in range(FOLDS)]
    networks = fit_all("Learning from your frames", starts, chosen)

    unseen = np.full(len(examples), -np.inf)
    for k, network in enumerate(networks):
        unseen[fold == k] = margins(network, examples, np.flatnonzero(fold == k))
    frames = len({source.path for source in sources})  # as the chips of a mosaic are much alike
    weights = Weights(networks, start.slope, start.offset)
    weights = calibrated(weights, examples, unseen, is_suspect, frames)
    scores = scores_by_camera(weights, examples, unseen, [source.camera for source in sources])
    return Trained(weights, scores, held_out, int(np.sum(is_suspect & examples["is_untouched"])))
