"""Real frames, against their model-labelled streaks."""

import json
from dataclasses import replace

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


LEFTOVERS = pytest.mark.xfail(strict=True, reason="what stars leave behind makes a line at SNR 7-8")


@pytest.mark.parametrize(
    "name",
    [
        "loiano_44800_113.fit",
        "hsc_cutout.fits",
        pytest.param("ystar_long.fits", marks=LEFTOVERS),
        pytest.param("lco0m4_bi327715.fits", marks=LEFTOVERS),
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
    ],
)
def test_clutter_alone_gives_no_streak(shared, name):
    assert streaks.detect(shared / "frames" / name).streaks == []
