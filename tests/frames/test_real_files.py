import json
import warnings
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS
from support.frames import read_frame

from streaks.frames.discovery import find_files
from streaks.frames.reader import ImageFile, list_images
from streaks.runs.planning.neighbours import choose_neighbours


@pytest.fixture(scope="module")
def manifest(shared):
    entries = json.loads((shared / "frames" / "manifest.json").read_text())
    return {shared / "frames" / entry["file"]: entry for entry in entries}


def test_every_file_reads_as_astropy_reads_it(shared, manifest):
    assert set(find_files([shared / "frames"])) == set(manifest)
    for path, known in manifest.items():
        with ImageFile(path) as file:
            frames = {(e.info.hdu, e.info.plane): e for e in file.entries}
            frame = file.read(known["hdu"])
        assert not any(entry.damage for entry in frames.values())
        with warnings.catch_warnings(action="ignore"):
            expected = fits.getdata(path, known["hdu"])
        expected = expected.reshape(-1, *frame.pixels.shape)[0]
        np.testing.assert_allclose(frame.pixels, expected, rtol=1e-6, atol=1e-2, err_msg=str(path))


@pytest.mark.parametrize(
    ("name", "middle", "longitude"),
    [
        ("decam_calexp.fits", "2020-03-06T00:05:15", -70.8),
        ("decam_starlink_70ext.fits.fz", "2020-03-06T00:05:15", -70.8),
        ("microobs_hatp32_013343.FITS", "2017-12-20T01:34:13", -110.9),
        ("dss_horsehead.fits", "1990-12-22T14:21:30", 149.1),
        ("ystar_long.fits", "2002-07-26T19:36:06", 20.8),
        ("lowell42_0130.fits", "2019-03-26T02:50:37", -111.5),
    ],
)
def test_times_and_longitudes(shared, name, middle, longitude):
    info = list_images(shared / "frames" / name)[0].info
    assert info.time_mid.isot[:19] == middle
    assert info.site.longitude_deg == pytest.approx(longitude, abs=0.06)


@pytest.mark.parametrize(
    ("name", "hdu"),
    [("lco0m4_bi327715.fits", 0), ("decam_starlink_70ext.fits.fz", 33), ("neossat_bleed.fits", 0)],
)
def test_positions_agree_with_astropy(shared, name, hdu):
    with warnings.catch_warnings(action="ignore"):
        expected = WCS(fits.getheader(shared / "frames" / name, hdu)).all_pix2world(5, 90, 0)
    found = read_frame(shared / "frames" / name, hdu).info.wcs.all_pix2world(5, 90, 0)
    np.testing.assert_allclose(found, expected, atol=1e-9, rtol=0)


def test_the_mixed_folder_falls_into_its_series(manifest):
    entries = [entry for path in manifest for entry in list_images(path)]
    for entry, chosen in zip(entries, choose_neighbours(entries, 10), strict=True):
        path, known = Path(entry.info.file), manifest[Path(entry.info.file)]
        others = {Path(entries[index].info.file) for index in chosen}
        series = {p for p in manifest if manifest[p].get("series", p) == known.get("series")}
        assert series - {path} <= others
        if series or entry.info.camera:  # else nothing tells its camera from another of that size
            assert {manifest[other]["instrument"] for other in others} <= {known["instrument"]}
