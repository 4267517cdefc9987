"""IRAF's TNX and ZPX and the Digitized Sky Survey's plates, against their defining formulas."""

import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS
from support.frames import SHAPE, TAN, read_frame, sky, write

from streaks.common import sphere
from streaks.export.masks import write_mask_of
from streaks.export.searched_files import Searched

X, Y = np.array([[0.0, 63, 0, 63, 20], [0, 0, 47, 47, 30]])
# The terms 1, xi, xi^2, eta, xi eta, eta^2 of a plain polynomial with half of the cross terms.
LONGITUDE_TERMS = (2e-4, 0.0, 0.9, -0.02, 0.5, -0.7)
LATITUDE_TERMS = (-1e-4, 0.02, -0.6, 0.01, 0.8, 0.4)


def direction(ra0, dec0, xi, eta):
    """Of standard coordinates, in degrees, about a tangent point."""
    centre, east = sphere.from_degrees(ra0, dec0), sphere.from_degrees(ra0 + 90, 0)
    offsets = np.outer(xi, east) + np.outer(eta, np.cross(centre, east))
    return sphere.normalised(centre + np.radians(offsets))


def iraf(projection, shift):
    cards = TAN | {"CTYPE1": f"RA---{projection}", "CTYPE2": f"DEC--{projection}"}
    cards["WAT0_001"] = "system=image"
    radial = "projp1=1.0 projp3=300.0 " if projection == "ZPX" else ""
    for axis, kind, name, terms in (
        (1, "ra", "lngcor", LONGITUDE_TERMS),
        (2, "dec", "latcor", LATITUDE_TERMS),
    ):
        numbers = " ".join(f"{term:.12f}" for term in terms)
        text = f"wtype={projection.lower()} axtype={kind} {' ' * shift}{radial}{name} = "
        text += f'"3. 3. 3. 2. -0.05 0.05 -0.05 0.05 {numbers} "'
        for number, start in enumerate(range(0, len(text), 68), 1):
            cards[f"WAT{axis}_{number:03}"] = text[start : start + 68]
    return cards


def iraf_case(projection, shift=0):
    u, v = X + 1 - TAN["CRPIX1"], Y + 1 - TAN["CRPIX2"]
    xi, eta = (TAN[f"CD{i}_1"] * u + TAN[f"CD{i}_2"] * v for i in (1, 2))
    powers = np.array([xi**0, xi, xi**2, eta, xi * eta, eta**2])
    xi, eta = xi + LONGITUDE_TERMS @ powers, eta + LATITUDE_TERMS @ powers
    if projection == "ZPX":
        radius = angle = np.radians(np.hypot(xi, eta))
        for _ in range(20):
            angle = radius - 300 * angle**3
        xi, eta = np.array([xi, eta]) * np.tan(angle) / radius
    return iraf(projection, shift), direction(TAN["CRVAL1"], TAN["CRVAL2"], xi, eta)


def plate_case():
    a = dict.fromkeys(range(1, 21), 0.0) | {1: 67.1, 2: 0.4, 3: -150.0, 4: 2e-4, 8: 2e-6}
    b = dict.fromkeys(range(1, 21), 0.0) | {1: 67.2, 2: -0.4, 3: 90.0, 5: -1e-4, 8: 3e-6}
    cards = {"PLTRAH": 10, "PLTRAM": 20, "PLTRAS": 30.0, "PLTDECSN": "-", "PLTDECD": 0}
    cards |= {"PLTDECM": 30, "PLTDECS": 15.0, "CNPIX1": 3000, "CNPIX2": 9000}
    cards |= {"XPIXELSZ": 25.0, "YPIXELSZ": 25.0}
    cards |= {f"PPO{n}": {3: 177_000.0, 6: 176_000.0}.get(n, 0.0) for n in range(1, 7)}
    cards |= {f"AMDX{n}": a[n] for n in a} | {f"AMDY{n}": b[n] for n in b}
    # Millimetres from the plate's centre. CNPIX is the corner of the first pixel.
    x, y = (177_000 - 25 * (X + 3000.5)) / 1000, (25 * (Y + 9000.5) - 176_000) / 1000
    xi = a[1] * x + a[2] * y + a[3] + a[4] * x**2 + a[8] * x**3
    eta = b[1] * y + b[2] * x + b[3] + b[5] * x * y + b[8] * y**3
    return cards, direction(155.125, -(30 / 60 + 15 / 3600), xi / 3600, eta / 3600)


def miss_arcsec(wcs, expected):
    found = sphere.from_degrees(*wcs.all_pix2world(X, Y, 0))
    return sphere.separation(found, expected).max() * sphere.ARCSEC_PER_RADIAN


@pytest.mark.parametrize(
    ("cards", "expected"),
    [iraf_case("TNX"), iraf_case("ZPX"), plate_case()],
    ids=["TNX", "ZPX", "DSS"],
)
def test_a_frame_and_its_mask_follow_the_formula(tmp_path, capfd, cards, expected):
    path = write(tmp_path / "a.fits", sky(), cards)
    info = read_frame(path).info
    assert miss_arcsec(info.wcs, expected) < 1e-3

    write_mask_of(path, tmp_path / "mask.fits", {(0, 0): Searched([], 1.0)})
    mask = fits.getheader(tmp_path / "mask.fits")
    assert (mask["NAXIS2"], mask["NAXIS1"]) == SHAPE
    assert miss_arcsec(WCS(mask, fix=False), expected) < 1e-3
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("projection", ["TNX", "ZPX"])
def test_it_does_not_matter_where_the_cards_break(tmp_path, projection):
    for shift in range(20):
        cards, expected = iraf_case(projection, shift)
        stripped = {key: v.rstrip() if "WAT" in key else v for key, v in cards.items()}
        for spelling in cards, stripped:
            info = read_frame(write(tmp_path / "a.fits", sky(), spelling)).info
            assert miss_arcsec(info.wcs, expected) < 1e-3
