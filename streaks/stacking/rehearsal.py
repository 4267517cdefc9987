"""A search of a small simulated stack, to compile and cache its kernels."""

from streaks.clutter.removal import remove_clutter
from streaks.clutter.settings import ClutterSettings
from streaks.frames.frame import Frame
from streaks.simulation import Scene
from streaks.stacking.layers import as_layer
from streaks.stacking.search import find_movers
from streaks.stacking.stack import FEWEST_FRAMES, build_stack


def rehearse() -> None:
    layers = []
    for n in range(FEWEST_FRAMES):
        scene = Scene((96, 96), seed=n)
        scene.add_streak(20 + 15 * n, 40, 35 + 15 * n, 40, snr=12)
        layers.append(as_layer(remove_clutter(Frame(scene.render()), ClutterSettings()), n, 1.0))
    stack = build_stack(layers)
    assert stack
    list(find_movers(stack, false_alarms=0.01))
