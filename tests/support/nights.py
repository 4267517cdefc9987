"""Simulated nights, as the table of frames that a run would hold."""

import numpy as np
from astropy.table import Table
from scipy.signal import lfilter


def wander(rng, count, spread, memory):
    """A stationary AR(1) series."""
    steps = rng.standard_normal(count + 200) * spread * np.sqrt(1 - memory**2)
    return lfilter([1], [1, -memory], steps)[200:]


def night(seed, count=500, *, transparency=1.0, glow=1.0, blur=1.0, interval_s=60):
    """One field followed from airmass 1.1 to 3, or back, or through the meridian.

    Seeing wanders by 5 to 15% with a memory of up to 10 frames, airglow and transparency wander
    too, and one frame in a hundred is spoilt. The keywords are factors, for each frame or for all.
    """
    rng = np.random.default_rng(seed)
    start, stop = [(-70, 70), (0, 70), (-70, 0)][seed % 3]
    airmass = 1.05 / np.cos(np.radians(np.linspace(start, stop, count)))
    seeing = np.exp(wander(rng, count, rng.uniform(0.05, 0.15), rng.uniform(0.3, 0.9)))
    fwhm = np.hypot(1.5, 2.2 * airmass**0.6 * seeing) * np.exp(rng.normal(0, 0.02, count)) * blur
    sky = 300 * (0.4 + 0.6 * airmass) * np.exp(wander(rng, count, 0.03, 0.98)) * glow
    spoilt = rng.random(count) < 0.01
    sky = sky * np.where(spoilt, rng.uniform(1, 2, count), 1)
    fwhm = fwhm * np.where(spoilt, rng.uniform(1, 2, count), 1)
    noise = np.sqrt(sky + 64) * np.exp(rng.normal(0, 0.005, count))
    light = 10 ** (-0.4 * 0.2 * airmass) * np.exp(wander(rng, count, 0.01, 0.9)) * transparency
    depth = light / (noise * fwhm)
    expected = 10 ** rng.uniform(2, 3.5) * (depth * 70) ** 0.8
    times = np.datetime64("2026-01-10T18:00:00.000") + np.arange(count) * interval_s * 1000
    return Table(
        {
            "file": [f"{index:06d}.fits" for index in range(count)],
            "hdu": np.zeros(count, int),
            "plane": np.zeros(count, int),
            "status": ["ok"] * count,
            "sky": sky + rng.choice([0, 500]),
            "noise": noise,
            "fwhm": fwhm,
            "n_stars": rng.binomial((2 * expected).astype(int), 0.5),
            "time_mid": times.astype(str),
            "exposure": 30 + rng.normal(0, 0.005, count),
            "camera": ["camera"] * count,
            "filter": ["R"] * count,
        }
    )


def step(count, first, factor, *, last=None, ramp=1):
    """1 before frame `first` and from `last` on; `factor` between, reached in `ramp` frames."""
    share = np.clip((np.arange(count) - first + 1) / ramp, 0, 1)
    share[last or count :] = 0
    return factor**share
