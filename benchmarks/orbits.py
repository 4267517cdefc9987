"""How often the true place lies within the stated error of a fitted orbit's prediction.

    python benchmarks/orbits.py --tle CATALOGUE [--trials 200] [--passes 1] [--high] [--seed 0]

The objects are drawn from a real catalogue, so that their eccentricities and drag are the sky's.
Their positions are simulated with Skyfield's own EarthSatellite, with random errors, and one in
twenty is an outlier. No first guess is given.
"""

import argparse
import time
from pathlib import Path

import erfa
import numpy as np
from astropy.table import Table
from skyfield.api import EarthSatellite, load, wgs84

from streaks.orbits import OrbitError, fit_orbit

SITE = (44.26, 11.33, 785.0)
TIMESCALE, OBSERVER = load.timescale(), wgs84.latlon(*SITE)
AHEAD_HOURS = np.array([1 / 6, 2, 24])
CONFIDENCES = (0.68, 0.95)
LOWEST_DEG, OUTLIER_SHARE, OUTLIER_SIGMAS = 20, 0.05, (10, 1000)
# The least and the most of a pass's seconds, for low objects and for high ones.
DURATIONS_S = {False: (20, 240), True: (1200, 14_400)}


def astrometric(satellite, times):
    """Unit vectors against the stars: with light time in the frame of the solar system."""
    km = (satellite - OBSERVER).at(times).position.km
    earth = erfa.epv00(times.tdb, 0)[1]["v"].T * erfa.DAU / erfa.DAYSEC
    velocity = 1000 * satellite.at(times).velocity.km_per_s + earth
    km = km - np.linalg.norm(km, axis=0) * velocity / erfa.CMPS
    return (km / np.linalg.norm(km, axis=0)).T


def pass_middles(satellite, count, rng):
    """Days after the epoch at which it is up, on successive days; None if it is not."""
    middles = []
    for day in range(count):
        days = day + rng.uniform(0, 0.5, 150)
        times = TIMESCALE.tt_jd(satellite.epoch.tt + days)
        times._nutation_angles_radians = 0 * days, 0 * days  # slow, and of no account here
        is_up = (satellite - OBSERVER).at(times).altaz()[0].degrees > LOWEST_DEG
        if not is_up.any():
            return None
        middles.append(days[is_up][0])
    return middles


def observe(satellite, middles, is_high, rng):
    error = np.exp(rng.uniform(np.log(0.5), np.log(5)))
    spans = np.exp(rng.uniform(*np.log(DURATIONS_S[is_high]), len(middles))) / 86400
    steps = np.linspace(-0.5, 0.5, rng.integers(6, 30))
    times = TIMESCALE.tt_jd(satellite.epoch.tt, np.ravel(middles + np.outer(steps, spans)))
    sigmas = np.where(rng.random(len(times)) < OUTLIER_SHARE, rng.choice(OUTLIER_SIGMAS), 1)
    noise = rng.normal(0, np.radians(error / 3600), (len(times), 3)) * sigmas[:, None]
    ra, dec = np.degrees(erfa.c2s(astrometric(satellite, times) + noise))
    table = Table({"time": times.utc_iso(places=6), "ra": ra % 360, "dec": dec})
    constants = {"ra_err": error, "dec_err": error, "corr": 0.0, "time_err": 1e-4}
    constants |= dict(zip(("site_lat", "site_lon", "site_elevation"), SITE, strict=True))
    for name, value in constants.items():
        table[name] = value
    return table


def trial(satellite, observations):
    """The misses in km, then the bounds at each confidence; None if the fit is refused."""
    try:
        orbit = fit_orbit(observations)
    except OrbitError as error:
        print(f"  {satellite.model.satnum}: {error}"[:150])
        return None
    fitted = EarthSatellite(*orbit.tle.splitlines()[-2:], ts=TIMESCALE)
    times = TIMESCALE.tt_jd(fitted.epoch.tt + AHEAD_HOURS / 24)
    miss = (fitted.at(times) - satellite.at(times)).distance().km
    return [miss, *(orbit.error_km(AHEAD_HOURS, each) for each in CONFIDENCES)]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--tle", type=Path, required=True)
    parser.add_argument("--trials", type=int, default=200)
    parser.add_argument("--passes", type=int, default=1, help="on successive days")
    parser.add_argument("--high", action="store_true", help="under 6 revolutions a day")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    rng = np.random.default_rng(options.seed)
    lines = [line for line in options.tle.read_text().splitlines() if line[:2] in ("1 ", "2 ")]
    pairs = zip(lines[::2], lines[1::2], strict=True)
    pairs = [pair for pair in pairs if (float(pair[1][52:63]) < 6) == options.high]
    outcomes, seconds = [], 0.0
    while len(outcomes) < options.trials:
        satellite = EarthSatellite(*pairs[rng.integers(len(pairs))], ts=TIMESCALE)
        if middles := pass_middles(satellite, options.passes, rng):
            observations = observe(satellite, middles, options.high, rng)
            seconds -= time.process_time()
            outcomes.append(trial(satellite, observations))
            seconds += time.process_time()
    miss, *bounds = np.array([each for each in outcomes if each]).swapaxes(0, 1)
    print(
        f"{len(miss)} of {options.trials} fitted, in {seconds / options.trials:.2f} s of CPU each"
    )
    for at, hours in enumerate(AHEAD_HOURS):
        within = (
            f"{np.mean(miss[:, at] <= bound[:, at]):.1%} within the {confidence:.0%} bound"
            for confidence, bound in zip(CONFIDENCES, bounds, strict=True)
        )
        worst = np.max(miss[:, at] / bounds[-1][:, at])
        print(
            f"  after {hours:.2g} h: median miss {np.median(miss[:, at]):.1f} km",
            *within,
            sep="; ",
            end="",
        )
        print(f"; at worst {worst:.1f} times that bound")


if __name__ == "__main__":
    main()
