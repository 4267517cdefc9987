"""Make the examples of all scenes, on several processes."""

import os
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np

from streaks.config import Config
from streaks.frames.frame import FrameError
from streaks.training.examples import EXAMPLE, Scenes, frame_examples, simulated_examples
from streaks.training.sources import Source, share_out

_SIMULATED_SHARE = 0.35  # of the scenes: they show what the user's frames happen to lack
_SCENES_A_TASK = 25


def gather(
    sources: list[Source],
    scenes: int,
    seed: int,
    config: Config,
    workers: int,
    advance: Callable[[int], None],
    warn: Callable[[str], None],
) -> tuple[np.ndarray, list[Source]]:
    """The examples, always in the same order, and the sources that could be searched.

    `advance` is told of each scene and each source that is done.
    """
    n_simulated = round(_SIMULATED_SHARE * scenes)
    counts = share_out(scenes - n_simulated, sources, np.random.default_rng(seed)).tolist()
    pool = ProcessPoolExecutor(workers, get_context("spawn"), _use_one_thread)
    try:
        of_sources = [
            pool.submit(_of_source, source, Scenes(count, (seed, 1, number)), config)
            for number, (source, count) in enumerate(zip(sources, counts, strict=True))
        ]
        batches = [
            Scenes(min(_SCENES_A_TASK, n_simulated - first), (seed, 2, first))
            for first in range(0, n_simulated, _SCENES_A_TASK)
        ]
        of_batches = pool.map(simulated_examples, batches)
        parts, searched = [], list[Source]()
        for source, count, task in zip(sources, counts, of_sources, strict=True):
            try:
                parts.append(task.result())
                parts[-1]["frame"] = len(searched)
                searched.append(source)
            except FrameError as error:
                warn(str(error))
            advance(count + 1)
        for batch, part in zip(batches, of_batches, strict=True):
            parts.append(part)
            advance(batch.number)
    finally:
        pool.shutdown(cancel_futures=True)
    del of_sources, of_batches  # They hold the parts too.
    return _drained(parts), searched


def _drained(parts: list[np.ndarray]) -> np.ndarray:
    """Join the parts, and let go of each in turn, so that gigabytes are not held twice."""
    stop = sum(map(len, parts))
    examples = np.empty(stop, EXAMPLE)
    while parts:
        part = parts.pop()
        examples[stop - len(part) : stop] = part
        stop -= len(part)
    return examples


def _use_one_thread() -> None:
    os.environ["STREAKS_THREADS"] = "1"


def _of_source(source: Source, scenes: Scenes, config: Config) -> np.ndarray:
    frame, spots = source.read(config), (source.verdicts[:, :2] + source.verdicts[:, 2:4]) / 2
    try:
        return frame_examples(frame, spots, scenes, config)
    except FrameError as error:
        raise FrameError(f"{source.path}: {error}") from None
