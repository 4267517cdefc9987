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
_FIRST_EPOCHS = 2.5
# The epochs of each round on real frames. A better judge suspects less of their clutter, and that
# is the clutter from which there is most to learn.
_ROUNDS = 1.0, 4.0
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
    rng = np.random.default_rng([seed, 3])
    rate, is_simulated = _TUNING_RATE if start else _LEARNING_RATE, examples["frame"] == SIMULATED

    def fit_all(
        title: str, starts: Sequence[Network], chosen: list[np.ndarray], epochs: float
    ) -> tuple[Network, ...]:
        steps, stopped = [math.ceil(epochs * len(rows) / BATCH) for rows in chosen], Event()
        with progress(title, sum(steps)) as advance, ThreadPoolExecutor(workers) as pool:

            def advance_or_stop(count: int) -> None:
                if stopped.is_set():
                    raise InterruptedError
                advance(count)

            fits = [
                pool.submit(
                    fit, network, examples, rows, count, rate, rng.spawn(1)[0], advance_or_stop
                )
                for network, rows, count in zip(starts, chosen, steps, strict=True)
            ]
            try:
                return tuple(each.result() for each in fits)
            finally:
                stopped.set()

    folds, held_out = folds_of(sources)
    fold = np.where(is_simulated, SIMULATED, folds[examples["frame"]])

    def held_out_odds(networks: Sequence[Network]) -> np.ndarray:
        odds, rows = np.full(len(examples), -np.inf), [fold == k for k in range(FOLDS)]
        with ThreadPoolExecutor(workers) as pool:
            parts = pool.map(margins, networks, [examples] * FOLDS, map(np.flatnonzero, rows))
            for is_in_fold, part in zip(rows, parts, strict=True):
                odds[is_in_fold] = part
        return odds

    rounds = _ROUNDS if start is None else _ROUNDS[-1:]
    if start is None:
        untaught = [random_network(rng) for _ in range(_FIRST_JUDGES)]
        chosen = [np.flatnonzero(is_simulated)] * _FIRST_JUDGES
        start = Weights(fit_all("Learning from simulated skies", untaught, chosen, _FIRST_EPOCHS))
    apply_verdicts(examples, sources)
    networks = tuple(start.networks[k % len(start.networks)] for k in range(FOLDS))
    for done, epochs in enumerate(rounds, 1):
        is_suspect = suspects(examples, held_out_odds(networks), is_judge_crude=done < len(rounds))
        chosen = [np.flatnonzero((fold != k) & ~is_suspect) for k in range(FOLDS)]
        networks = fit_all("Learning from your frames", networks, chosen, epochs)

    unseen = held_out_odds(networks)
    frames = len({source.path for source in sources})  # as the chips of a mosaic are much alike
    weights = Weights(networks, start.slope, start.offset)
    weights = calibrated(weights, examples, unseen, frames)
    scores = scores_by_camera(weights, examples, unseen, [source.camera for source in sources])
    return Trained(weights, scores, held_out, int(np.sum(is_suspect & examples["is_untouched"])))
