"""Time a first run, which compiles, and one sample frame from the command line.

python benchmarks/start.py [OTHER_CHECKOUT]

With another checkout, such as that of a release, the two take turns.
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

HERE = Path(__file__).resolve().parent.parent
WARM_RUNS = 7


def seconds(checkout: Path, cache: Path) -> float:
    with tempfile.TemporaryDirectory() as out:
        command = [sys.executable, "-m", "streaks", "detect", "fits_samples/faint.fits"]
        environment = os.environ | {"NUMBA_CACHE_DIR": str(cache), "PYTHONPATH": str(checkout)}
        start = time.perf_counter()
        subprocess.run(
            [*command, "--out", out], cwd=checkout, env=environment, capture_output=True, check=True
        )
        return time.perf_counter() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", type=Path, nargs="?")
    checkouts = [HERE, *([other.resolve()] if (other := parser.parse_args().other) else [])]
    with tempfile.TemporaryDirectory() as caches:
        first, *warm = (
            [seconds(checkout, Path(caches, str(n))) for n, checkout in enumerate(checkouts)]
            for _ in range(1 + WARM_RUNS)
        )
    later = [statistics.median(times) for times in zip(*warm, strict=True)]
    for name, (own, *others) in (("First run", first), ("One frame", later)):
        print(f"{name}: {own:.1f} s", *(f"{own / t:.2f} of the other's" for t in others), sep=", ")


if __name__ == "__main__":
    main()
