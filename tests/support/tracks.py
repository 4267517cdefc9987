"""Simulated passes and the tables that a run would make of them.

The truth comes from sgp4 and astropy's TEME frame, and shares no code with streaks.tracks.
"""

import json
import math
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np
from astropy import units as u
from astropy.constants import c as light_speed
from astropy.coordinates import GCRS, ICRS, TEME, CartesianRepresentation, EarthLocation, SkyCoord
from astropy.time import Time
from astropy.utils import iers
from sgp4 import omm
from sgp4.api import Satrec, jday
from sgp4.exporter import export_tle
from typer.testing import CliRunner

from streaks.calibration.frame import outlined
from streaks.cli.main import app
from streaks.frames.frame import Frame, FrameInfo, Site
from streaks.measure.on_sky import calibrate
from streaks.measure.streak import Streak
from streaks.simulation import Observation, Scene
from streaks.tables.columns import COLUMNS
from streaks.tables.ecsv import ecsv_lines
from streaks.tables.rows import frame_row, frames_table, streak_rows, streaks_table

START = datetime(2024, 3, 1, 17, 30, 0, 250_000)  # at dusk, when low orbits are in sunlight
SITE = (44.26, 11.33, 785.0)
SHAPE = (2000, 2000)


def run(*arguments):
    return CliRunner().invoke(app, [str(a) for a in arguments], catch_exceptions=False)


def elements(number, **changes):
    """An OMM record, with the keywords of CelesTrak's JSON and CSV in their order."""
    return {
        "OBJECT_NAME": f"SAT {number}",
        "OBJECT_ID": f"2019-{number % 1000:03}A",
        "EPOCH": "2024-03-01T12:00:00.000000",
        "MEAN_MOTION": 15.06,
        "ECCENTRICITY": 0.0001234,
        "INCLINATION": 53.05,
        "RA_OF_ASC_NODE": 0.0,
        "ARG_OF_PERICENTER": 90.0,
        "MEAN_ANOMALY": 0.0,
        "EPHEMERIS_TYPE": 0,
        "CLASSIFICATION_TYPE": "U",
        "NORAD_CAT_ID": number,
        "ELEMENT_SET_NO": 999,
        "REV_AT_EPOCH": 100,
        "BSTAR": 0.00012345,
        "MEAN_MOTION_DOT": 0.0,
        "MEAN_MOTION_DDOT": 0.0,
    } | changes


def model(record):
    satellite = Satrec()
    omm.initialize(satellite, record)
    return satellite


def tle_text(records, names=True):
    lines = [[r["OBJECT_NAME"].ljust(24)] * names + list(export_tle(model(r))) for r in records]
    return "".join(f"{line}\r\n" for group in lines for line in group)


def write_json(path, records):
    path.write_text(json.dumps(records))
    return path


def teme_km(record, seconds):
    whole, fraction = jday(*START.timetuple()[:5], START.second + START.microsecond / 1e6)
    seconds = np.atleast_1d(seconds).astype(float)
    return model(record).sgp4_array(np.full(len(seconds), whole), fraction + seconds / 86400)[1]


def overhead(number, rng, lowest_deg=25, at_s=0.0, **changes):
    """Elements, of random node and anomaly, that are high in the sky `at_s` after START."""
    with iers.conf.set_temp("auto_download", False):
        time = Time(START) + at_s * u.s
        site = _location().get_itrs(time).transform_to(TEME(obstime=time)).cartesian.xyz.value / 1e3
    while True:
        node, anomaly = rng.uniform(0, 360, 2).round(4).tolist()
        record = elements(number, RA_OF_ASC_NODE=node, MEAN_ANOMALY=anomaly, **changes)
        sight = teme_km(record, at_s)[0] - site
        sine = sight @ site / np.linalg.norm(sight) / np.linalg.norm(site)
        if sine > math.sin(math.radians(lowest_deg)):
            return record


def _location():
    return EarthLocation.from_geodetic(SITE[1], SITE[0], SITE[2])


def astrometric(record, seconds):
    """The ICRS positions of the stars that the satellite covers, `seconds` after START."""
    seconds = np.asarray(seconds, dtype=float)
    with iers.conf.set_temp("auto_download", False), iers.conf.set_temp("auto_max_age", None):
        times = Time(START) + seconds * u.s
        site, _ = _location().get_gcrs_posvel(times)
        delay = 0.0
        for _ in range(2):
            place = CartesianRepresentation(teme_km(record, seconds - delay).T * u.km)
            sight = TEME(place, obstime=times).transform_to(GCRS(obstime=times)).cartesian - site
            delay = (sight.norm() / light_speed).to_value(u.s)
        seen = GCRS(sight, obstime=times)
        return SkyCoord(GCRS(seen.ra, seen.dec, obstime=times).transform_to(ICRS()))


def streak(x0, y0, x1, y1, **changes):
    values = {"along0_err": 0.2, "along1_err": 0.2, "cross_err": 0.05, "fwhm": 3.0, "snr": 50.0}
    return Streak(x0, y0, x1, y1, **(values | {"flux": 1e4, "flux_err": 200.0} | changes))


def clipped(start, stop, **changes):
    """The streak of a path between two pixels, or None where it misses the frame."""
    start, stop = sorted((np.array(start), np.array(stop)), key=lambda point: point[1])
    path = np.linspace(start, stop, 20_001)
    inside = np.flatnonzero(((path >= 0) & (path <= SHAPE[0] - 1)).all(axis=1))
    if len(inside) < 2:
        return None
    flags = ("end0_outside",) * int(inside[0] > 0) + ("end1_outside",) * int(inside[-1] < 20_000)
    return streak(*path[inside[0]].tolist(), *path[inside[-1]].tolist(), flags=flags, **changes)


def piece_of(record, wcs, start_s, exposure_s):
    """What a frame holds of an object's curved path, along which it leaves a flux of 1e4."""
    path = astrometric(record, start_s + np.linspace(0, exposure_s, 41))
    path = np.column_stack(wcs.world_to_pixel(path))
    share = np.linspace(0, 1, 20_001)
    path = np.column_stack(
        [np.interp(share, np.linspace(0, 1, len(path)), axis) for axis in path.T]
    )
    inside = np.flatnonzero(((path >= 0) & (path <= SHAPE[0] - 1)).all(axis=1))
    if len(inside) < 2:
        return None
    ends = sorted(inside[[0, -1]], key=lambda index: path[index, 1])
    flags = tuple(f"end{n}_outside" for n, index in enumerate(ends) if 0 < share[index] < 1)
    chord = np.diff(path[ends], axis=0)[0]
    off = path[inside[len(inside) // 2]] - path[ends[0]]
    bow = (chord[0] * off[1] - chord[1] * off[0]) / np.hypot(*chord)
    flux = 1e4 * np.ptp(share[inside])
    return streak(*path[ends].ravel().tolist(), flags=flags, flux=flux, flux_err=flux / 50, bow=bow)


def field(centre, scale_arcsec=10.0):
    return Observation(centre_deg=centre, scale_arcsec=scale_arcsec, rotation_deg=20).wcs(SHAPE)


class Night:
    """Collects frames, and gives the tables of a run over them."""

    def __init__(self):
        self.streak_rows, self.frame_rows = [], []

    def add(self, streaks, start_s=0.0, exposure_s=2.0, *, frame_flags=(), **header):
        info = FrameInfo(
            file=f"/data/frame{len(self.frame_rows):03}.fits",
            time_mid=Time(START + timedelta(seconds=start_s + exposure_s / 2)),
            exposure_s=exposure_s,
            site=Site(*SITE),
        )
        info = replace(info, **header)
        if info.wcs:
            blank = Frame(np.broadcast_to(0.0, SHAPE), info=info)
            info = outlined(blank).info
        measured = [calibrate(each, info) for each in streaks if each]
        self.streak_rows += streak_rows(measured, info)
        depth = {"noise": 1.0, "fwhm": 3.0, "limiting_snr": 7.0, "width": 2000, "height": 2000}
        self.frame_rows.append(frame_row(info, status="ok", flags=frame_flags, **depth))
        return self

    def observe(self, records, start_s=0.0, exposure_s=2.0, *, wcs=None, late_s=0.0, **header):
        """A frame of satellites, by default centred on the first. `late_s` delays them."""
        times = np.array([0, 0.5, 1]) * exposure_s + start_s - late_s
        paths = [astrometric(record, times) for record in records]
        wcs = wcs or field((paths[0].ra.deg[1], paths[0].dec.deg[1]))
        pixels = [np.column_stack(wcs.world_to_pixel(path)) for path in paths]
        return self.add(
            [clipped(p[0], p[2]) for p in pixels], start_s, exposure_s, wcs=wcs, **header
        )

    def observe_mosaic(self, records, start_s=0.0, exposure_s=10.0, *, apart=False, **header):
        """Three chips in a row along the first object's path, which ends on the outer two.

        The middle one is read out turned over. With `apart`, each chip has a file of its own.
        """
        times = start_s + exposure_s * np.array([0, 0.5, 1])
        path = astrometric(records[0], times)
        scale = path[0].separation(path[2]).arcsec / 5000
        centre = path.ra.deg[1], path.dec.deg[1]
        x, y = Observation(centre_deg=centre).wcs(SHAPE).world_to_pixel(path)
        turn = np.degrees(np.arctan2(y[2] - y[0], x[2] - x[0]))
        file = f"/data/mosaic{len(self.frame_rows):03}"
        for hdu, shift in enumerate((2100, 0, -2100), start=1):
            chip = Observation(
                centre_deg=centre, scale_arcsec=scale, rotation_deg=turn - 5 + 180 * (hdu == 2)
            )
            wcs = chip.wcs(SHAPE)
            wcs.wcs.crpix += (shift, 0)
            where = {"file": f"{file}-{hdu}", "hdu": 0} if apart else {"file": file, "hdu": hdu}
            pieces = [piece_of(record, wcs, start_s, exposure_s) for record in records]
            self.add(pieces, start_s, exposure_s, wcs=wcs, **where | header)
        return self

    @property
    def tables(self):
        return streaks_table(self.streak_rows), frames_table(self.frame_rows)

    def write(self, folder):
        folder.mkdir(exist_ok=True)
        rows = {"streaks": self.streak_rows, "frames": self.frame_rows}
        for name, columns in COLUMNS.items():
            lines = ecsv_lines(columns, rows.get(name, []))
            (folder / f"{name}.ecsv").write_bytes(b"".join(lines))
        return folder


def seconds_after_start(stamp):
    return (datetime.fromisoformat(str(stamp).removesuffix("Z")) - START).total_seconds()


def write_pass(path, record, start_s):
    ends = astrometric(record, [start_s, start_s + 0.5, start_s + 1])
    start = (START + timedelta(seconds=start_s)).isoformat()
    centre = ends.ra.deg[1], ends.dec.deg[1]
    seen = Observation(start=start, exposure_s=1, centre_deg=centre, scale_arcsec=30, site=SITE)
    x, y = seen.wcs((200, 200)).world_to_pixel(ends)
    scene = Scene((200, 200))
    scene.add_streak(x[0], y[0], x[2], y[2], snr=200)
    scene.write(path, seen)
