"""Accuracy of midpoints, and verdicts on light curves, through detect() on simulated frames.

python benchmarks/measurements.py [--trials 200]
"""

import argparse
from collections import Counter
from itertools import product

import numpy as np
from astropy.coordinates import SkyCoord
from scipy.ndimage import gaussian_filter1d

import streaks
from streaks.simulation import Observation, Scene, flaring, flashing

SHAPE = (400, 400)
LENGTH = 300
VERDICTS = ("flare", "dropout", "flashing", "end0_faded", "end1_faded")


def observed(rng, wcs=None, stars=60, **how):
    """The true ends of a streak among stars, and the strongest streak found."""
    angle = rng.uniform(0, np.pi)
    half = LENGTH / 2 * np.array([np.cos(angle), np.sin(angle)])
    ends = rng.uniform(185, 215, 2) + np.array([-half, half])
    scene = Scene(SHAPE, seed=int(rng.integers(2**31)), moffat_beta=3.5)
    scene.add_stars(stars)
    scene.add_streak(*ends.ravel(), **how)
    return ends, next(iter(streaks.detect(scene.render(), wcs=wcs).streaks), None)


def midpoints(trials, rng):
    places = {"across RA 0": (0.0, 10.0), "near the pole": (120.0, 89.99)}
    for stars, (name, centre) in product((0, 60), places.items()):
        observation = Observation(centre_deg=centre)
        wcs, misses = observation.wcs(SHAPE), []
        for _ in range(trials):
            ends, found = observed(rng, wcs, stars, snr=1000)
            measured = SkyCoord(found.sky.ra_mid, found.sky.dec_mid, unit="deg")
            miss = measured.separation(wcs.pixel_to_world(*ends.mean(axis=0)))
            misses.append(miss.arcsec / observation.scale_arcsec)
        print(
            f"midpoint at SNR 1000, {name}, {stars} stars: median {np.median(misses):.3f} px, "
            f"within 0.1 px {np.mean(np.less(misses, 0.1)):.1%}, worst {max(misses):.2f} px"
        )


def scintillation(rms, rng):
    noise = gaussian_filter1d(rng.normal(size=20 * LENGTH), 3)
    return lambda along: np.exp(rms * np.interp(along, np.arange(len(noise)), noise) / noise.std())


def ripple(rng):
    period = rng.uniform(6, 100)
    return lambda along: 1 + 0.05 * np.sin(2 * np.pi * along / period)


def light_curves(trials, rng):
    cases = {
        "steady, SNR 15": lambda: {"snr": 15},
        "steady, SNR 1000": lambda: {"snr": 1000},
        "5% ripple, SNR 1000": lambda: {"snr": 1000, "light_curve": ripple(rng)},
        "10% scintillation, SNR 1000": lambda: {
            "snr": 1000,
            "light_curve": scintillation(0.1, rng),
        },
        "25% scintillation, SNR 1000": lambda: {
            "snr": 1000,
            "light_curve": scintillation(0.25, rng),
        },
        "threefold flare, SNR 100": lambda: {
            "snr": 100,
            "light_curve": flaring(rng.uniform(50, 250), width=20, boost=3),
        },
        "30 px dropout, SNR 100": lambda: {"snr": 100, "light_curve": lambda s: abs(s - 120) > 15},
        "flashes every 37 px, SNR 50": lambda: {"snr": 50, "light_curve": flashing(37)},
    }
    for name, how in cases.items():
        counts = Counter()
        for _ in range(trials):
            _, found = observed(rng, **how())
            counts["found"] += found is not None
            counts.update(flag for flag in (found.flags if found else ()) if flag in VERDICTS)
            if found and found.variability and (spacing := found.variability.flash_spacing):
                counts["period within 2%"] += abs(spacing / 37 - 1) < 0.02
        print(f"{name}: " + ", ".join(f"{key} {count}" for key, count in counts.items()))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--trials", type=int, default=200)
    trials = parser.parse_args().trials
    midpoints(trials, np.random.default_rng(0))
    light_curves(trials, np.random.default_rng(1))


if __name__ == "__main__":
    main()
