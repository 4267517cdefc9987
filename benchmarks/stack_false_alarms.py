"""Movers that `--stack` finds in simulated series with none, over the number that was allowed.

python benchmarks/stack_false_alarms.py [SERIES]
"""

import sys

import numpy as np

from streaks.clutter.removal import remove_clutter
from streaks.clutter.settings import ClutterSettings
from streaks.frames.frame import Frame
from streaks.simulation import Scene
from streaks.stacking.layers import as_layer
from streaks.stacking.mover import is_dot
from streaks.stacking.search import find_movers
from streaks.stacking.stack import build_stack

RATES = (3.0, 0.3)
# Frames, side in pixels, FWHM, exposures from one start to the next, and stars.
CASES = (
    (8, 256, 3.0, 1.2, 0),
    (8, 256, 3.0, 1.2, 80),
    (4, 256, 3.0, 1.2, 80),
    (16, 192, 3.0, 1.1, 50),
    (8, 256, 3.0, 4.0, 80),
    (6, 256, 3.0, 20.0, 80),
    (8, 384, 6.0, 1.2, 80),
)


def layers(seed, frames, side, fwhm, cycle, stars):
    rng = np.random.default_rng(seed)
    for n in range(frames):
        scene = Scene((side, side), fwhm=fwhm, seed=1000 * seed + n)
        if stars:
            scene.add_stars(stars, seed=seed, shift=tuple(rng.uniform(-5, 5, 2)))
        residual = remove_clutter(Frame(scene.render()), ClutterSettings())
        yield as_layer(residual, cycle * n, 1.0)


def main(series):
    titles = [f"{kind} / {r * series / 2:g} |" for r in RATES for kind in ("Trails", "Dots")]
    print("| Frames | Side | FWHM | Cycle | Stars |", *titles)
    print("|---" * (5 + len(titles)) + "|")
    for case in CASES:
        counts = np.zeros((len(RATES), 2), int)
        for seed in range(series):
            offered = list(layers(seed, *case))
            for rate, of_rate in zip(RATES, counts, strict=True):
                for mover in find_movers(stack := build_stack(offered), rate):
                    of_rate[int(is_dot(stack, mover.motion))] += 1
        print("|", " | ".join(f"{value:g}" for value in (*case, *counts.flat)), "|", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 40)
