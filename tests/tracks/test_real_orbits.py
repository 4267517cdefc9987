"""Real catalogues, observations and frames. ../shared/orbits/README.md gives their sources."""

from dataclasses import replace
from datetime import datetime, timedelta
from itertools import pairwise

import numpy as np
import pytest
from astropy.table import vstack
from astropy.time import Time
from support.tracks import Night, field, run, streak

from streaks import detect
from streaks.common import sphere
from streaks.frames.frame import Site
from streaks.measure.on_sky import calibrate
from streaks.simulation import Observation
from streaks.tables.rows import frame_row, frames_table, streak_rows, streaks_table
from streaks.tracks import identify, link, read_catalogue
from streaks.tracks.catalogue import nearest_orbits

STATIONS = {
    "4171": Site(52.8344, 6.3785, 10),
    "4172": Site(52.3713, 5.2580, -3),
    "8336": Site(36.1397, -95.9838, 205),
}
LOIANO = (44.2591667, 11.334444, 785.0)


def tables_of(*results):
    frames = (frame_row(r.frame.info, status="ok", flags=r.quality.flags) for r in results)
    return vstack([result.to_table() for result in results]), frames_table(frames)


@pytest.mark.parametrize(
    ("frame", "day", "site", "number"),
    [
        ("hsc_cutout.fits", "20200524", (19.8255, -155.4761, 4163), 25791),
        ("lowell42_0131.fits", "20190315", None, 3338),
    ],
)
def test_real_streaks_are_named(shared, frame, day, site, number):
    streaks, frames = tables_of(detect(shared / "frames" / frame))
    names = identify(streaks, read_catalogue(shared / f"orbits/{day}.tle"), frames, site=site)
    assert names["norad_id"][0] == number


def test_a_train_gets_no_name_from_elements_that_are_twelve_days_old(shared):
    """Its Starlinks were raising their orbits. The frame was cut after its solve, too."""
    streaks, frames = tables_of(detect(shared / "frames/lco0m4_bi327715.fits"))
    names = identify(streaks, read_catalogue(shared / "orbits/20201111.tle"), frames)
    assert (frames["wcs_source"][0], names["norad_id"].mask.all()) == ("gaia", True)
    assert "stale elements" in names.meta["warnings"][0]


def test_the_observations_of_37386_are_its_own_among_the_whole_catalogue(shared):
    """Each two positions in a row stand for the ends of a streak."""
    seen = []
    for line in (shared / "orbits/37386.iod").read_text().splitlines():
        ra = 15 * (int(line[47:49]) + int(line[49:54]) / 60_000)
        dec = (int(line[55:57]) + int(line[57:61]) / 6000) * (-1 if line[54] == "-" else 1)
        seen.append((datetime.strptime(line[23:40], "%Y%m%d%H%M%S%f"), line[16:20], ra, dec))
    night = Night()
    for (start, station, *first), (stop, _, *second) in pairwise(seen):
        if stop - start < timedelta(seconds=30):
            ra, dec = np.transpose([first, second])
            wcs = field(sphere.to_degrees(sphere.from_degrees(ra, dec).mean(axis=0)), 36)
            ends = np.ravel(wcs.all_world2pix(ra, dec, 0), "F").tolist()
            middle, exposure = Time(start + (stop - start) / 2), (stop - start).total_seconds()
            header = {"wcs": wcs, "time_mid": middle, "site": STATIONS[station]}
            night.add([streak(*ends, cross_err=0.3)], exposure_s=exposure, **header)
    streaks, frames = night.tables
    sky, own = shared / "orbits/20190509.tle", shared / "orbits/37386.tle"
    names = identify(streaks, read_catalogue(sky, own), frames)
    assert names["norad_id"].tolist() == [37386] * 22


def test_docked_craft_are_one_object(shared):
    catalogue = read_catalogue(shared / "orbits/stations.tle")
    orbits = {orbit.name: orbit for orbit in nearest_orbits(catalogue, 0)}
    assert {"POISK", "CREW DRAGON 12"} < {craft.name for craft in orbits["ISS (ZARYA)"].docked}
    assert "TIANZHOU-10" in {craft.name for craft in orbits["CSS (TIANHE)"].docked}
    assert "SZ-21 MODULE" in orbits
    assert "POISK" not in orbits


def test_pre_launch_numbers_are_no_catalogue_numbers(shared):
    orbits = nearest_orbits(read_catalogue(shared / "orbits/starlink-g6-19.xml"), 0)
    assert [orbit.norad_id for orbit in orbits] == [None, None]


def test_distant_elements_of_type_2_are_skipped_with_one_warning(shared, tmp_path):
    folder = Night().add([streak(9, 9, 99, 99)], wcs=field((150, 20))).write(tmp_path)
    result = run("identify", folder, "--tle", shared / "orbits/xl8d_25.tle")
    assert (result.exit_code, result.stderr.count("ephemeris type 2")) == (0, 1)
    assert "1 uncorrelated" in result.stdout


@pytest.fixture(scope="module")
def loiano(shared):
    results = [detect(path) for path in sorted(shared.glob("frames/loiano_44800_*"))]
    return [replace(result, stages=None) for result in results]


def is_44800(streaks):
    return np.hypot(streaks["x0"] + streaks["x1"] - 1320, streaks["y0"] + streaks["y1"] - 660) < 50


def test_a_followed_object_is_linked_and_named_without_a_wcs(shared, loiano):
    streaks, frames = tables_of(*loiano)
    catalogue = read_catalogue(shared / "orbits/20210717.tle")
    names = identify(streaks, catalogue, frames, stated="header")[is_44800(streaks)]
    assert (names["track"].tolist(), names["norad_id"].tolist()) == ([1] * 4, [44800] * 4)
    assert names["first_end"].mask.all()


@pytest.mark.parametrize(("turn_deg", "scale"), [(0, 0.58), (0.7, 0.59), (179.3, 0.57)])
def test_it_is_linked_with_a_rough_wcs_from_the_mount(shared, loiano, turn_deg, scale):
    rows, frames = [], []
    for result in loiano:
        info = result.frame.info
        mount = Observation(centre_deg=info.pointing_deg, scale_arcsec=scale, rotation_deg=turn_deg)
        info = replace(info, wcs=mount.wcs(result.frame.pixels.shape))
        rows += streak_rows([calibrate(each, info) for each in result.streaks], info)
        frames.append(frame_row(info))
    streaks, frames = streaks_table(rows), frames_table(frames)
    assert link(streaks, frames)["track"][is_44800(streaks)].tolist() == [1] * 4
    if turn_deg == 0:  # a name needs the heading
        catalogue = read_catalogue(shared / "orbits/20210717.tle")
        names = identify(streaks, catalogue, frames, site=LOIANO)[is_44800(streaks)]
        assert names["norad_id"].tolist() == [44800] * 4
