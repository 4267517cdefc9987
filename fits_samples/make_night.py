"""Write the simulated night of `make demo` and of the guides.

Run it as: python fits_samples/make_night.py FOLDER [DAYS], where DAYS gives a later night.

The bright stars are Gaia's, so the frames can be solved: their headers give only a rough pointing.
The invented satellite of simulated.tle crosses them, as does an object too faint for one frame.
"""

import sys
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
from astropy.io import fits
from skyfield.api import EarthSatellite, load, wgs84

from streaks.calibration.catalogue import bundled
from streaks.common import sphere
from streaks.simulation import Observation, Scene, flashing

ELEMENTS = Path(__file__).with_name("simulated.tle").read_text().splitlines()
START = datetime(2025, 3, 1, 23, tzinfo=UTC)
FRAMES, CADENCE_S, EXPOSURE_S = 8, 22, 20
SIDEREAL_DAY_S = 86164  # in which the satellite goes round twice
SHAPE, SCALE_ARCSEC = (400, 600), 15
MAG_OF_UNIT_PEAK = 14.0  # a star of this magnitude peaks at the noise of one pixel
FAINT_SNR = 4.5  # in each frame
FAINT_START_PX, FAINT_RATE_PX_S = np.array([70, 290]), np.array([1.1, 0.35])


def satellite_at(seconds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Its RA and Dec in degrees. Aberration is left out, as it is under two pixels."""
    sight = EarthSatellite(*ELEMENTS[1:]) - wgs84.latlon(*Observation().site)
    times = load.timescale().utc(*START.timetuple()[:5], seconds)
    ra, dec, _ = sight.at(times).radec()
    return 15 * ra.hours, dec.degrees


def frame(index: int, days: int = 0) -> fits.PrimaryHDU:
    later_s = days * SIDEREAL_DAY_S
    ra, dec = map(float, satellite_at(np.array(later_s + FRAMES * CADENCE_S / 2)))
    shutter = CADENCE_S * index + np.array([0, EXPOSURE_S])
    observation = Observation(
        start=(START + timedelta(seconds=later_s + CADENCE_S * index)).isoformat(),
        exposure_s=EXPOSURE_S,
        centre_deg=(ra, dec),
        scale_arcsec=SCALE_ARCSEC,
        rotation_deg=-25,
    )
    wcs = observation.wcs(SHAPE)

    scene = Scene(SHAPE, seed=index + days * FRAMES, fwhm=2.6, gain=10)
    stars = bundled().within(sphere.from_degrees(ra, dec), np.radians(1.6))
    places = wcs.all_world2pix(*sphere.to_degrees(stars.directions), 0)
    for x, y, mag in zip(*places, stars.mag, strict=True):
        scene.add_star(x, y, peak=10 ** (0.4 * (MAG_OF_UNIT_PEAK - mag)))
    scene.add_stars(200, peak=(2, 30), seed=1)
    scene.add_hot_pixels(20, seed=1)
    scene.add_streak(*np.ravel(wcs.all_world2pix(*satellite_at(later_s + shutter), 0), "F"), snr=60)
    scene.add_streak(*np.ravel(FAINT_START_PX + shutter[:, None] * FAINT_RATE_PX_S), snr=FAINT_SNR)
    if index == 3:
        scene.add_streak(330, 30, 570, 110, snr=70, light_curve=flashing(36, floor=0.3))
        scene.add_cosmic_rays(1, length=(28, 30))

    header = observation.header(SHAPE)
    for key in wcs.to_header():
        del header[key]
    header.update(RA=round(ra, 1), DEC=round(dec, 1), PIXSCALE=SCALE_ARCSEC)
    return fits.PrimaryHDU(scene.render(), header)


if __name__ == "__main__":
    if len(sys.argv) not in (2, 3):
        sys.exit(__doc__)
    folder = Path(sys.argv[1])
    folder.mkdir(parents=True, exist_ok=True)
    for index in range(FRAMES):
        frame(index, *map(int, sys.argv[2:])).writeto(
            folder / f"simulated_{index}.fits", overwrite=True
        )
