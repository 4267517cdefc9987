"""Simulated positions of one object, as a table of observations and as IOD lines."""

from datetime import timedelta

import numpy as np
from astropy.table import Table
from sgp4.api import Satrec, jday

from support.tracks import SITE, START, astrometric, teme_km


def observations(record, seconds, rng, error=2.0):
    """With `error` arcsec on each axis."""
    place, scatter = astrometric(record, seconds), rng.normal(0, error / 3600, (2, len(seconds)))
    table = Table({"time": [(START + timedelta(seconds=float(s))).isoformat() for s in seconds]})
    table["ra"] = (place.ra.deg + scatter[0] / np.cos(place.dec.rad)) % 360
    table["dec"] = place.dec.deg + scatter[1]
    constants = {"ra_err": error, "dec_err": error, "corr": 0.0, "time_err": 1e-4}
    constants |= dict(zip(("site_lat", "site_lon", "site_elevation"), SITE, strict=True))
    for name, value in constants.items():
        table[name] = value
    return table


def passes_on(record, days, span_s=60.0, count=8):
    """The times of a pass on each day: the first for which the object is 20 degrees high."""
    seconds = []
    for day in days:
        steps = 86400 * day + np.arange(0, 86400, 30.0)
        turned = np.radians(SITE[1] + 62.5 + steps / 239.345)  # the site's sidereal time
        zenith = np.column_stack(
            [np.cos(turned), np.sin(turned), np.tan(np.radians(SITE[0])) + 0 * turned]
        )
        zenith /= np.linalg.norm(zenith, axis=1, keepdims=True)
        sight = teme_km(record, steps) - 6370 * zenith
        is_up = np.sum(sight * zenith, axis=1) > 0.34 * np.linalg.norm(sight, axis=1)
        seconds += list(steps[is_up][0] + np.linspace(0, span_s, count))
    return np.round(seconds, 3)


def iod_text(table, head="90000 24 561A   9999"):
    """Good to 2.4 arcsec and a millisecond, it says."""
    lines = []
    for time, ra, dec in table["time", "ra", "dec"].iterrows():
        stamp = "".join(filter(str.isdigit, time)).ljust(17, "0")[:17]
        hours, degrees = divmod(round(ra * 4000), 60_000), divmod(round(abs(dec) * 6000), 6000)
        angles = "{:02}{:05}{}{:02}{:04}".format(*hours, "+-"[int(dec < 0)], *degrees)
        lines.append(f"{head} G {stamp} 15 25 {angles} 46 S\n")
    return "".join(lines)


def miss_km(tle, record, seconds):
    """Between the true place and that of a TLE file's text, as the sgp4 library reads it."""
    whole, fraction = jday(*START.timetuple()[:5], START.second + START.microsecond / 1e6)
    _, place, _ = Satrec.twoline2rv(*tle.splitlines()[-2:]).sgp4(whole, fraction + seconds / 86400)
    return float(np.linalg.norm(place - teme_km(record, seconds)[0]))
