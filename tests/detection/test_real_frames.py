"""Real frames, against their model-labelled streaks.

The judge has learnt from their clutter, so these guard against faults and are no measure of it.
"""

import json
from dataclasses import replace

import numpy as np
import pytest
from support.detection import assert_found_once

import streaks


@pytest.fixture(scope="module")
def manifest(shared):
    entries = json.loads((shared / "frames" / "manifest.json").read_text())
    return {entry["file"]: entry for entry in entries}


@pytest.mark.parametrize(
    "name", ["ystar_long.fits", "loiano_44800_113.fit", "lco0m4_bi327715.fits", "hsc_cutout.fits"]
)
def test_the_strongest_reports_are_the_streaks_with_their_ends(shared, manifest, name):
    result, expected = streaks.detect(shared / "frames" / name), manifest[name]["streaks"]
    assert_found_once(replace(result, streaks=result.streaks[: len(expected)]), expected, within=5)


@pytest.mark.parametrize(
    "name",
    [
        "loiano_44800_113.fit",
        "hsc_cutout.fits",
        "ystar_long.fits",
        "lco0m4_bi327715.fits",
    ],
)
def test_nothing_is_reported_beside_the_streaks(shared, manifest, name):
    assert len(streaks.detect(shared / "frames" / name).streaks) == len(manifest[name]["streaks"])


def test_a_followed_satellite_survives_its_neighbours(shared, manifest):
    first, *others = (shared / "frames" / f"loiano_44800_{n}.fit" for n in (114, 113, 115))
    assert_found_once(streaks.detect(first, neighbours=others), manifest[first.name]["streaks"])


@pytest.mark.parametrize(
    "name",
    [
        "neossat_bleed.fits",
        "2mass_galcentre.fits",
        "dss_horsehead.fits",
        "ccd_m51.fits",
        "guidecam_banding.fit",
        "lowell42_0132.fits",
        "hst_nicmos_spikes.fits",
        "hst_wfc3_pluto.fits",
    ],
)
def test_clutter_alone_gives_no_streak(shared, name):
    assert streaks.detect(shared / "frames" / name).streaks == []


def turned(frame, way):
    """The frame mirrored and transposed as the bits of `way` say, which moves every cell's edge."""

    def turn(plane):
        plane = plane[:: -1 if way & 1 else 1, :: -1 if way & 2 else 1]
        return np.ascontiguousarray(plane.T if way & 4 else plane)

    names = "pixels", "variance", "mask", "video_mean"
    planes = {name: turn(plane) for name in names if (plane := getattr(frame, name)) is not None}
    return replace(frame, **planes, section=None, info=replace(frame.info, wcs=None))


@pytest.mark.parametrize(
    ("name", "count"),
    [
        ("hsc_cutout.fits", 1),  # the outskirts of galaxies
        ("loiano_44800_115.fit", 1),  # a bright satellite, nearly along a row
        ("rms_uk0006_20230421_212224.fits", 2),  # Its third, a faint meteor, does come and go.
    ],
)
def test_strong_streaks_do_not_depend_on_the_way_a_frame_is_turned(shared, name, count):
    frame = next(iter(streaks.read_frames(shared / "frames" / name)))
    results = [streaks.detect(turned(frame, way)) for way in range(8)]
    assert [sum(s.snr > 19 for s in each.streaks) for each in results] == [count] * 8
