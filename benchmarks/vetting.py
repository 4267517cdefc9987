"""For each kind of streak and of clutter, the share found whole and the false reports a frame.

python benchmarks/vetting.py [--seeds 40] [--first 100] [KIND...]
"""

import argparse
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "tests"))

from support.kinds import KINDS
from support.scoring import score


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="*", default=list(KINDS))
    parser.add_argument("--seeds", type=int, default=40)
    parser.add_argument("--first", type=int, default=100, help="seed; the tests use those below")
    arguments = parser.parse_args()
    for name in arguments.kinds:
        true, found, false = score(name, range(arguments.first, arguments.first + arguments.seeds))
        whole = f"{found / true:.2f}" if true else "-"
        print(f"{name:22} whole {whole:5} false {false / arguments.seeds:.2f}", flush=True)


if __name__ == "__main__":
    main()
