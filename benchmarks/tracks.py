"""Speed and accuracy of identification and linking, on a simulated catalogue.

    python benchmarks/tracks.py [--objects 30000] [--passes 500] [--frames 10000]

The observed positions come from Skyfield's own EarthSatellite, on orbits that differ from the
catalogue's by the errors below.
"""

import argparse
import json
import math
import tempfile
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path

import erfa
import numpy as np
from sgp4.api import SatrecArray
from skyfield.api import EarthSatellite, load, wgs84
from skyfield.functions import angle_between

from streaks.common import sphere
from streaks.tables.rows import frames_table, streaks_table
from streaks.tracks import find_passes, identify, link, read_catalogue

SITE = (44.26, 11.33, 785.0)
DUSK = datetime(2025, 3, 1, 19, tzinfo=UTC)
PIXEL_ARCSEC = 5.0
ALONG_ERR_S, CROSS_ERR_DEG = 1.0, 0.005  # of each true orbit, 1 sigma: 7 km and 0.6 km when low
# Share of the catalogue, revolutions a day, eccentricity, inclination, exposure in seconds.
FAMILIES = [
    (0.35, (15.05, 15.07), (0, 0.0002), (53.0, 53.2), 2),
    (0.50, (12.5, 15.2), (0, 0.02), (60, 100), 2),
    (0.04, (1.9, 2.1), (0, 0.01), (54, 65), 10),
    (0.06, (2.0, 2.4), (0.6, 0.7), (5, 65), 10),
    (0.05, (1.0026, 1.0028), (0, 0.001), (0, 5), 20),
]
TIMESCALE = load.timescale()
OBSERVER = wgs84.latlon(*SITE)


def simulate_catalogue(count, rng):
    """OMM records, each with the exposure that suits it."""
    records = []
    for number, family in enumerate(rng.choice(5, count, p=[f[0] for f in FAMILIES]), start=1):
        _, motion, eccentricity, inclination, exposure = FAMILIES[family]
        epoch = DUSK - timedelta(days=rng.uniform(0.1, 2))
        records.append(
            {
                "NORAD_CAT_ID": number,
                "OBJECT_ID": "2020-001A",
                "EPOCH": f"{epoch:%Y-%m-%dT%H:%M:%S.%f}",
                "MEAN_MOTION": rng.uniform(*motion),
                "ECCENTRICITY": rng.uniform(*eccentricity),
                "INCLINATION": rng.uniform(*inclination),
                "CLASSIFICATION_TYPE": "U",
                "exposure": exposure,
            }
            | {
                k: rng.uniform(0, 360)
                for k in ("RA_OF_ASC_NODE", "ARG_OF_PERICENTER", "MEAN_ANOMALY")
            }
            | dict.fromkeys(("BSTAR", "MEAN_MOTION_DOT", "MEAN_MOTION_DDOT"), 0.0)
            | dict.fromkeys(("EPHEMERIS_TYPE", "ELEMENT_SET_NO", "REV_AT_EPOCH"), 0)
        )
    return records


def moments(seconds):
    return TIMESCALE.utc(*DUSK.timetuple()[:5], seconds)


def observe(record, start_s, rng):
    """The streak rows of three exposures of an object, or None if it is low or in shadow."""
    true = dict(record)
    true["MEAN_ANOMALY"] += rng.normal(0, ALONG_ERR_S) * record["MEAN_MOTION"] / 240
    true["RA_OF_ASC_NODE"] += rng.normal(0, CROSS_ERR_DEG)
    satellite = EarthSatellite.from_omm(TIMESCALE, true)
    seen = satellite - OBSERVER
    if seen.at(moments(start_s)).altaz()[0].degrees < 20:
        return None
    place, away = (
        satellite.at(moments(start_s)).position.km,
        erfa.epv00(moments(start_s).tdb, 0)[0]["p"],
    )
    if place @ away > 0 and np.linalg.norm(np.cross(place, away / np.linalg.norm(away))) < 6450:
        return None
    exposure, rows = record["exposure"], []
    for opened in start_s + 3 * exposure * np.arange(3):
        place = seen.at(moments(opened + exposure * np.array([0, 0.5, 1])))
        ra, dec, _ = place.radec()
        jitter = rng.normal(0, 0.1 * PIXEL_ARCSEC / 3600, (2, 3))
        ra, dec = ra.hours * 15 + jitter[0] / np.cos(dec.radians), dec.degrees + jitter[1]
        length = np.degrees(angle_between(*place.position.km.T[[0, 2]])) * 3600 / PIXEL_ARCSEC
        row = streak_row(opened, exposure, (0, 0), (0, length))
        for i, suffix in enumerate(("0", "_mid", "1")):
            row |= {f"ra{suffix}": ra[i], f"dec{suffix}": dec[i]}
        rows.append(row | {"id": record["NORAD_CAT_ID"]})
    return rows


def streak_row(opened, exposure, start, stop):
    middle = DUSK + timedelta(seconds=float(opened + exposure / 2))
    return {
        "file": f"{opened:.3f}.fits",
        "hdu": 0,
        "plane": 0,
        "id": 1,
        "time_mid": f"{middle:%Y-%m-%dT%H:%M:%S.%f}",
        "exposure": exposure,
        **dict(zip(("x0", "y0", "x1", "y1"), (*start, *stop), strict=True)),
        **dict.fromkeys(("along0_err", "along1_err", "cross_err"), 0.1),
    }


def tables(rows):
    site = dict(zip(("site_lat", "site_lon", "site_elevation"), SITE, strict=True))
    return streaks_table(rows), frames_table({r["file"]: r | site for r in rows}.values())


def timed(function, *arguments):
    started = time.process_time()
    return function(*arguments), time.process_time() - started


def written(records):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "gp.json")
        path.write_text(json.dumps(records))
        return timed(read_catalogue, path)


def identification(objects, passes, rng):
    records = simulate_catalogue(objects, rng)
    rows = []
    while len(rows) < 3 * passes:
        # Passes follow one another, as for one telescope; the longest lasts 140 s.
        rows += observe(records[rng.integers(objects)], len(rows) * 50 + 0.3, rng) or []
    streaks, frames = tables(rows)

    catalogue, reading = written(records)
    found, seconds = timed(identify, streaks, catalogue, frames)
    _, alone = timed(identify, streaks[:1], catalogue, frames)
    models = SatrecArray([EarthSatellite.from_omm(TIMESCALE, r).model for r in records])
    day = np.array([moments(0).ut1]), np.zeros(1)
    bare = min(timed(models.sgp4, *day)[1] for _ in range(5))
    each = seconds / len(frames)
    print(f"{objects:,} objects, {len(frames):,} frames of one streak")
    print(f"  reading the catalogue: {reading:.2f} s, once")
    print(f"  identify: {each:.3f} s a frame, {each / bare:.1f} times SGP4 alone")
    print(f"  identify on a single frame: {alone:.3f} s")

    named = found["norad_id"].filled(0)
    right = named == streaks["id"]
    print(f"  right {right.sum()}, wrong {((named > 0) & ~right).sum()}", end="")
    print(*(f", {s} {(found['status'] == s).sum()}" for s in ("ambiguous", "uncorrelated")), sep="")
    observed = set(streaks["id"].tolist())
    without, _ = written([r for r in records if r["NORAD_CAT_ID"] not in observed])
    false = (identify(streaks, without, frames)["status"] == "identified").sum()
    print(f"  with the observed objects taken out of the catalogue: {false} given a name")
    track = found["track"].filled(0).reshape(-1, 3)
    whole = (track[:, 0] > 0) & (track == track[:, :1]).all(axis=1)
    print(f"  passes linked whole: {whole.sum()} of {passes}", end="")
    print(f"; streaks given the wrong first end: {(found['first_end'].filled(0) == 1).sum()}")


def passes(objects, count, rng):
    """Frames 3 degrees wide and 30 s apart, at random in the high sky."""
    records = simulate_catalogue(objects, rng)
    zenith = sphere.normalised(OBSERVER.at(moments(0)).position.km)
    corners = np.radians(1.5) * np.array([-1 - 1j, -1j, 1 - 1j, 1, 1 + 1j, 1j, -1 + 1j, -1])
    rows, frames = [], []
    for number in range(count):
        centre = sphere.from_tangent(zenith, np.array(complex(*rng.normal(0, 0.4, 2))))
        row = streak_row(30 * number + 0.3, 10, (0, 0), (0, 2000))
        ra, dec = sphere.to_degrees(sphere.from_tangent(centre, np.array([-0.02, 0, 0.02]) + 0j))
        for i, suffix in enumerate(("0", "_mid", "1")):
            row |= {f"ra{suffix}": ra[i], f"dec{suffix}": dec[i]}
        outline = np.ravel(sphere.to_degrees(sphere.from_tangent(centre, corners)), "F")
        frame = dict(zip(("site_lat", "site_lon", "site_elevation"), SITE, strict=True))
        frame |= {"status": "ok", "outline": ",".join(map(str, outline)), "zero_point": 20}
        frame |= {"width": 2000, "height": 2000, "noise": 10, "fwhm": 3, "limiting_snr": 7}
        rows.append(row)
        frames.append(row | frame)
    frames = frames_table(frames)
    for every in (1, 10):
        (catalogue, reading), streaks = written(records), streaks_table(rows[::every])
        names, naming = timed(identify, streaks, catalogue, frames)
        found, listing = timed(find_passes, streaks, names, catalogue, frames)
        print(
            f"{count:,} frames, {len(streaks):,} with a streak: {len(found):,} passes add "
            f"{listing / (reading + naming):.0%} to reading the catalogue and naming, and "
            f"{listing / naming:.0%} to naming alone"
        )


def linking(count, rng):
    """Ten unrelated streaks a frame, in pixels: every track is a false one."""
    rows = []
    for frame in range(count):
        for start in rng.uniform(0, 2000, (10, 2)):
            angle, length = rng.uniform(0, math.pi), rng.uniform(20, 200)
            stop = start + length * np.array([math.cos(angle), math.sin(angle)])
            rows.append(streak_row(5 * frame + 0.3, 2, start, stop))
    found, seconds = timed(link, *tables(rows))
    linked = (~found["track"].mask).sum()
    print(f"link, {count:,} frames: {1e3 * seconds / count:.2f} ms a frame", end="")
    print(f"; {linked} of {len(rows):,} unrelated streaks linked")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--objects", type=int, default=30_000)
    parser.add_argument("--passes", type=int, default=500)
    parser.add_argument("--frames", type=int, default=10_000)
    options = parser.parse_args()
    identification(options.objects, options.passes, np.random.default_rng(0))
    passes(options.objects, options.passes, np.random.default_rng(2))
    for count in (options.frames // 10, options.frames):
        linking(count, np.random.default_rng(1))


if __name__ == "__main__":
    main()
