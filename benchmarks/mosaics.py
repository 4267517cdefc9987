"""How often a faint piece of a bright trail is found on the next chip, alone and along the line.

    python benchmarks/mosaics.py [--trials 30] [--seed 0]

Both chips are simulated, with stars. At an SNR of 0 the trail ends in the gap, and all is false.
"""

import argparse
from dataclasses import replace

import numpy as np
from astropy.io import fits

import streaks
from streaks.frames.adapters import as_frame
from streaks.simulation import Observation, Scene
from streaks.tracks import tabulate

SHAPE, GAP_PX, BRIGHT_SNR = (300, 400), 20, 60


def chip(number, snr, height, slope, rng):
    scene, left = Scene(SHAPE, seed=int(rng.integers(2**31))), number * (SHAPE[1] + GAP_PX)
    scene.add_stars(120)
    if snr:
        x = np.array([-5, SHAPE[1] + 5])
        y = height + slope * (x + left - SHAPE[1])
        scene.add_streak(x[0], y[0], x[1], y[1], snr=snr)
    header = Observation().header((SHAPE[0], 2 * SHAPE[1]))
    header["CRPIX1"] -= left
    frame = as_frame(fits.ImageHDU(scene.render(), header))
    return streaks.detect(replace(frame, info=replace(frame.info, hdu=number)))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--trials", type=int, default=30)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    rng, snrs = np.random.default_rng(options.seed), (0, 5, 6, 8, 12)
    counts = np.zeros((len(snrs), 3), int)
    for _ in range(options.trials):
        line = rng.uniform(120, 180), rng.uniform(-0.28, 0.28)
        bright = chip(0, BRIGHT_SNR, *line, rng)
        for row, snr in zip(counts, snrs, strict=True):
            faint = chip(1, snr, *line, rng)
            found, _ = tabulate([bright, faint])
            on_faint = found[found["hdu"] == 1]
            row += bool(faint.streaks), bool(len(on_faint)), not on_faint["trail"].mask.all()
    print(f"SNR, and of {options.trials} pieces: found alone, found with the line, joined")
    for snr, row in zip(snrs, counts, strict=True):
        print(f"{snr:3}", *(f"{count:4}" for count in row))


if __name__ == "__main__":
    main()
