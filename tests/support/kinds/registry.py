"""The registry of kinds, and the frame that a kind and a seed give.

A kind is a function that draws into a scene with stars. It may return a function that spoils the
rendered image. The streaks that it draws are the scene's truth, so clutter that looks like a
streak is drawn through `drawing.unlisted`.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from streaks.simulation import Scene
from support.kinds.drawing import SIDE


class Kind(NamedTuple):
    draw: Callable
    stars: int
    options: dict


KINDS: dict[str, Kind] = {}


def kind(stars=100, **options):
    """Register a function under its name. `options` are passed to the `Scene`."""

    def listed(draw):
        KINDS[draw.__name__] = Kind(draw, stars, options)
        return draw

    return listed


def frame_of(name, seed):
    """The image of a kind, and the streaks that are truly in it."""
    draw, stars, options = KINDS[name]
    rng = np.random.default_rng([seed, *name.encode()])
    scene = Scene((SIDE, SIDE), seed=seed, **{"moffat_beta": 3.5} | options)
    if stars:
        scene.add_stars(stars)
    spoil = draw(scene, rng)
    return (spoil or np.asarray)(scene.render()), scene.truth
