"""How bright an object was, and how faint it could have been and still be found."""

import numpy as np
from astropy.table import Table

from streaks.common import sphere
from streaks.measure.astrometry import COMBINED
from streaks.measure.point import BLENDED
from streaks.tracks import columns
from streaks.tracks.sightings import Sightings

_MAG_PER_SHARE = 2.5 / np.log(10)  # turns a relative error of flux into one of magnitude
_RATE_ERR = 0.02  # of the rate that an orbit gives
# Nine streaks in ten are found at this many times the SNR at which half of them are.
_SURELY_FOUND = 1.3
# A streak's matched filter holds the noise of a band this wide, for a Moffat PSF of beta 3.
_NOISE_WIDTH_FWHM = 2.0


def dwell_s(sightings: Sightings, first_end: np.ndarray, rates: np.ndarray) -> np.ndarray:
    """The seconds in which each streak was drawn: from the shutter, or else from its rate."""
    by_shutter = sightings.duration(np.nan_to_num(first_end, nan=0.5))
    return np.where(
        sightings.complete, by_shutter, np.minimum(sightings.length / rates, by_shutter)
    )


def brightness_columns(
    streaks: Table, frames: Table, sightings: Sightings, dwell: np.ndarray
) -> Table:
    """The columns of brightness in identities.ecsv. `frames` has a row for each streak."""
    is_spoilt = columns.has_flag(streaks, columns.SATURATED, BLENDED, COMBINED)
    light = np.where(is_spoilt, np.nan, columns.numbers(streaks, "mag"))
    # Without an exposure time, a streak with both ends still holds all of the light.
    share = np.where(sightings.complete & np.isnan(dwell), 1, dwell / sightings.exposure)
    mag, flux = light + 2.5 * np.log10(share), columns.numbers(streaks, "flux")
    measured = columns.numbers(streaks, "flux_err") / np.where(flux > 0, flux, np.nan)
    relative = np.hypot(measured, _RATE_ERR * ~sightings.complete)
    # The stars' scatter counts in full, since the object has a colour of its own too.
    scatter = np.nan_to_num(columns.numbers(frames, "zero_point_scatter"))
    pixel_arcsec = np.where(sightings.on_sky, sightings.pixel * sphere.ARCSEC_PER_RADIAN, np.nan)
    is_point = columns.has_flag(streaks, columns.FOLLOWED)
    length_px = np.where(is_point, 0, sightings.length / sightings.pixel)
    area = (
        np.where(is_point, np.nan, length_px) * columns.numbers(streaks, "fwhm") * pixel_arcsec**2
    )
    mag_err = np.where(np.isfinite(mag), np.hypot(_MAG_PER_SHARE * relative, scatter), np.nan)
    values = {
        "mag": (mag, "mag"),
        "mag_err": (mag_err, "mag"),
        "surface_brightness": (light + 2.5 * np.log10(area), "mag / arcsec2"),
        "limiting_mag": (limiting_mags(frames, length_px, share), "mag"),
    }
    return Table({name: columns.number_column(*column) for name, column in values.items()})


def limiting_mags(frames: Table, length_px: np.ndarray, share: np.ndarray) -> np.ndarray:
    """The faintest object that is found, if it draws this length in this share of the exposure."""
    noise, snr, fwhm, zero_point = (
        columns.numbers(frames, name) for name in ("noise", "limiting_snr", "fwhm", "zero_point")
    )
    width = _NOISE_WIDTH_FWHM * fwhm
    flux = _SURELY_FOUND * snr * noise * np.sqrt(width * (length_px + width))
    return zero_point - 2.5 * np.log10(flux / np.where(share > 0, share, np.nan))
