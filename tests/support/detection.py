"""Comparing what was found with what was simulated."""

import functools
import inspect
import os

import numpy as np

import streaks
from streaks.simulation import Scene


def star_field(shape=(400, 400), *, stars=100, seed=0, **options):
    scene = Scene(shape, seed=seed, moffat_beta=3.5, **options)
    scene.add_stars(stars)
    return scene


def ends_of(line):
    return np.array([line.x0, line.y0, line.x1, line.y1])


def miss(streak, ends):
    """The larger of the distances between matching ends."""
    found, true = ends_of(streak).reshape(2, 2), np.reshape(ends, (2, 2))
    return min(np.linalg.norm(found - order, axis=1).max() for order in (true, true[::-1]))


def assert_found_once(result, expected, within=5.0):
    """Every expected segment is reported, and nothing else."""
    found = [ends_of(streak).round(1).tolist() for streak in result.streaks]
    rejected = [(ends_of(r).round().tolist(), r.reason) for r in result.rejected]
    assert len(found) == len(expected), (found, rejected)
    for ends in expected:
        assert min(miss(streak, ends) for streak in result.streaks) < within, (ends, found)


def detect_all(scene, within=5.0, **options):
    result = streaks.detect(scene.render(), **options)
    assert_found_once(result, [ends_of(true) for true in scene.truth], within)
    return result


def on_most_seeds(test):
    """Run a test that takes `seed` on eight, of which it may fail two.

    A claim that holds in 95 frames of 100 passes 994 times in 1,000, and one that holds in half of
    them passes once in seven. STREAKS_FIRST_SEED tries other seeds.
    """

    @functools.wraps(test)
    def run(**arguments):
        first, faults = int(os.environ.get("STREAKS_FIRST_SEED", "0")), []
        for seed in range(first, first + 8):
            try:
                test(seed=seed, **arguments)
            except (AssertionError, IndexError, ValueError) as fault:  # as when nothing is found
                faults.append(f"seed {seed}: {fault}")
        assert len(faults) <= 2, "\n".join(faults)

    others = [p for p in inspect.signature(test).parameters.values() if p.name != "seed"]
    run.__signature__ = inspect.Signature(others)
    return run


def reasons(result):
    return {candidate.reason for candidate in result.rejected}


def config(**tables):
    return streaks.Config.from_dict(tables)
