"""Count the false alarms on simulated frames of pure noise, beside the number asked for.

The constant in streaks/search/threshold.py is set so that the last column is near 1.
"""

import argparse

import numpy as np

import streaks

CASES = (  # rows, columns, FWHM
    (256, 256, 3.0),
    (200, 1000, 3.0),
    (1024, 1024, 3.0),
    (2048, 2048, 3.0),
    (1024, 1024, 1.5),
    (1024, 1024, 4.0),
    (1024, 1024, 8.0),
)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--asked", type=float, default=0.01, help="false alarms a frame")
    parser.add_argument("--frames", type=int, default=2000, help="for each case")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    rng = np.random.default_rng(args.seed)
    print("| Frame | FWHM | Frames | False alarms | Over those asked for |\n|---|---|---|---|---|")
    for rows, columns, fwhm in CASES:
        config = streaks.Config.from_dict(
            {"clutter": {"fwhm": fwhm}, "search": {"false_alarms": args.asked}}
        )
        count = sum(
            len(
                streaks.detect(
                    rng.standard_normal((rows, columns), np.float32), config=config
                ).streaks
            )
            for _ in range(args.frames)
        )
        expected = args.asked * args.frames
        print(
            f"| {columns} x {rows} | {fwhm:g} | {args.frames} | {count} "
            f"| {count / expected:.2f} ± {np.sqrt(count) / expected:.2f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
