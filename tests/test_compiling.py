"""A run compiles kernels by their annotations, so no worker has to, unannounced and timed."""

import os
import subprocess
import sys

import numpy as np

from streaks import detect
from streaks.clutter.removal import remove_clutter
from streaks.clutter.settings import ClutterSettings
from streaks.frames.frame import Frame
from streaks.kernels.jit import KERNELS
from streaks.runs.tasks import compiling
from streaks.simulation import Scene
from streaks.stacking.layers import as_layer
from streaks.stacking.search import find_movers
from streaks.stacking.stack import FEWEST_FRAMES, build_stack

NOT_OF_DETECT = ["streaks.search.fixed_window._slide"]


def search_with_every_kernel():
    scene = Scene((256, 256))
    scene.add_stars(30)
    quiet = scene.render()
    scene.add_streak(40, 30, 200, 220, snr=120)
    scene.add_streak(110, 20, 240, 70, snr=9)  # faint enough to be weighed against the stars
    scene.add_streak(30, 200, 50, 212, snr=40)  # short enough to be fitted as a blend
    scene.add_light(np.random.default_rng(0).normal(0, 0.4, (256, 1)))  # banding
    image = scene.render()
    image[:, -12:] = 0  # a stretch without data
    detect(image).stages.residual  # noqa: B018
    detect(image, neighbours=quiet)
    detect(image + 10 * np.sin(np.add.outer(np.arange(256), np.arange(256)) / 4))  # fringes
    crowd = Scene((512, 512))
    crowd.add_stars(1500)
    detect(crowd.render())
    trailed = Scene((256, 256))
    trailed.add_stars(30, peak=(2, 100), trail=(20, 8))
    detect(trailed.render())
    layers = []
    for n in range(FEWEST_FRAMES):
        scene = Scene((96, 96), seed=n)
        scene.add_streak(20 + 15 * n, 40, 35 + 15 * n, 40, snr=12)
        layers.append(as_layer(remove_clutter(Frame(scene.render()), ClutterSettings()), n, 1.0))
    list(find_movers(build_stack(layers), false_alarms=0.01))


def test_every_kernel_is_called_as_it_is_annotated():
    done = subprocess.run([sys.executable, __file__], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert done.stdout.split() == NOT_OF_DETECT


def test_a_kernel_is_listed_until_it_has_been_compiled(tmp_path):
    script = (
        "from streaks.runs.tasks.compiling import compile_kernel, uncompiled\n"
        "before = uncompiled(stacking=False)\n"
        "compile_kernel('streaks.clutter.stars.psf._project')\n"
        "print(*set(before) - set(uncompiled(stacking=False)))\n"
        "print(*{name.split('.')[1] for name in set(uncompiled(stacking=True)) - set(before)})"
    )
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, env=environment)
    assert done.stdout.split() == [b"streaks.clutter.stars.psf._project", b"stacking"], done.stderr


if __name__ == "__main__":
    os.environ["STREAKS_THREADS"] = "2"
    search_with_every_kernel()
    for name, kernel in KERNELS.items():
        if not kernel.signatures or set(kernel.signatures) - set(compiling.signatures(kernel)):
            print(name)
