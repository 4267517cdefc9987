"""Time a first run, which compiles, the first with --stack, and one sample frame after those.

python benchmarks/start.py [OTHER_CHECKOUT]

With another checkout, such as that of a release, the two take turns.
"""

import argparse
import compileall
import os
import tempfile
from pathlib import Path

import numpy as np
from timing import timed

HERE = Path(__file__).resolve().parent.parent
CASES = {"First run": ((), 1), "First --stack": (("--stack", 4), 1), "One frame": ((), 7)}


def seconds(checkout: Path, cache: Path, options: tuple[object, ...]) -> tuple[float, float]:
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache), "PYTHONPATH": str(checkout)}
    with tempfile.TemporaryDirectory() as out:
        detect = "-m", "streaks", "detect", "fits_samples/faint.fits", "--out", out, *options
        return timed(*detect, cwd=checkout, env=environment)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", type=Path, nargs="?")
    checkouts = [HERE, *([other.resolve()] if (other := parser.parse_args().other) else [])]
    for checkout in checkouts:
        compileall.compile_dir(checkout / "streaks", quiet=1)  # as an installation does
    with tempfile.TemporaryDirectory() as caches:
        for name, (options, runs) in CASES.items():
            times = [
                [seconds(path, Path(caches, str(n)), options) for n, path in enumerate(checkouts)]
                for _ in range(runs)
            ]
            own, *others = np.median(times, axis=0)
            ratios = ("{:.2f} of the other's, {:.2f} of its CPU".format(*own / t) for t in others)
            print("{}: {:.1f} s, {:.1f} s of CPU".format(name, *own), *ratios, sep="; ")


if __name__ == "__main__":
    main()
