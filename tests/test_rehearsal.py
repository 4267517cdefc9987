"""After the rehearsal no worker is left to compile a kernel, unannounced and against the clock."""

import pkgutil
import subprocess
import sys
from importlib import import_module

from numba.core.dispatcher import Dispatcher

from streaks.rehearsal import rehearse
from streaks.runs.tasks.requests import compile_stacking

NOT_OF_DETECT = {"streaks.search.fixed_window"}  # fma_scan


def unreached_kernels(stages=("clutter", "search", "vetting", "measure")):
    for stage in stages:
        package = import_module(f"streaks.{stage}")
        for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            if module.name not in NOT_OF_DETECT:
                yield from unreached_in(import_module(module.name))


def unreached_in(module):
    kernels = {name: k for name, k in vars(module).items() if isinstance(k, Dispatcher)}
    # A kernel that comes from the cache holds those that it calls, and they are not loaded.
    reached = {name for name, kernel in kernels.items() if kernel.signatures}
    for _ in kernels:
        reached |= {n for r in reached for n in kernels[r].__code__.co_names if n in kernels}
    return [f"{module.__name__}.{name}" for name in kernels.keys() - reached]


def test_the_rehearsal_reaches_every_kernel():
    done = subprocess.run([sys.executable, __file__], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    before, after = done.stdout.split("rehearsed")
    assert len(before.split()) > 20
    assert after.split() == []


if __name__ == "__main__":
    print(*unreached_kernels())
    rehearse()
    unreached = list(unreached_kernels())
    compile_stacking()
    print("rehearsed", *unreached, *unreached_kernels(["stacking"]))
