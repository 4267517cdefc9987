"""Simulated frames of real or invented stars, whose headers do not say where they are."""

import numpy as np
from astropy.io import fits
from astropy.table import Table

from streaks.calibration.catalogue import bundled
from streaks.common import sphere
from streaks.simulation import Observation, Scene

SHAPE = (360, 420)
ZERO_POINT = 19.5
FWHM = 2.6
STREAK = (60.0, 290.0, 150.0, 330.0)


class Field:
    """`barrel` is the distortion in the corners, in pixels."""

    def __init__(self, seed, width_deg, *, barrel=0.0, is_mirrored=False):
        rng = self.rng = np.random.default_rng(seed)
        self.centre = rng.uniform(0, 360), np.degrees(np.arcsin(rng.uniform(-1, 1)))
        self.scale = width_deg * 3600 / SHAPE[1]
        turn = rng.uniform(0, 360)
        self.wcs = Observation(
            centre_deg=self.centre, scale_arcsec=self.scale, rotation_deg=turn
        ).wcs(SHAPE)
        self.wcs.wcs.cdelt *= [-1 if is_mirrored else 1, 1]
        self.barrel, self.seed = barrel, seed
        if width_deg < 1:
            places = rng.uniform(-200, 600, (2, 400))
            self.stars = Table([*self.wcs.all_pix2world(*places, 0), rng.uniform(6, 11, 400)])
        else:
            near = bundled().within(sphere.from_degrees(*self.centre), np.radians(width_deg))[:900]
            self.stars = Table([*sphere.to_degrees(near.directions), near.mag])
        self.stars.rename_columns(self.stars.colnames, ["ra", "dec", "mag"])

    def pixels_of(self, ra, dec):
        offsets = np.array(self.wcs.all_world2pix(ra, dec, 0)).T - np.array(SHAPE[::-1]) / 2
        outward = np.sum(offsets**2, axis=1, keepdims=True) / (np.hypot(*SHAPE) / 2) ** 2
        bent = offsets * (1 - self.barrel / (np.hypot(*SHAPE) / 2) * np.minimum(outward, 1.5))
        return bent + np.array(SHAPE[::-1]) / 2

    def hints(self, off=0.2, scale=1.04):
        """Cards for a mount that is `off` fields out, and a nominal focal length."""
        ra, dec = self.wcs.all_pix2world(SHAPE[1] * (0.5 + off), SHAPE[0] / 2, 0)
        return {
            "RA": float(ra),
            "DEC": float(dec),
            "XPIXSZ": 5.0,
            "FOCALLEN": 1031.3 / self.scale * scale,
        }

    def hdu(self, cards=(), *, trail=None, saturation=None, has_streak=True):
        scene = Scene(SHAPE, seed=self.seed, fwhm=FWHM, saturation=saturation)
        area = 1.133 * FWHM**2 if trail is None else 1.0645 * FWHM * np.hypot(*trail)
        places = self.pixels_of(self.stars["ra"], self.stars["dec"])
        for (x, y), mag in zip(places, self.stars["mag"], strict=True):
            if -20 < x < SHAPE[1] + 20 and -20 < y < SHAPE[0] + 20:
                scene.add_star(x, y, peak=10 ** (0.4 * (ZERO_POINT - mag)) / area / 10, trail=trail)
        scene.add_hot_pixels(30)
        if has_streak:
            scene.add_streak(*STREAK, snr=100)
        return fits.PrimaryHDU(scene.render(), fits.Header(dict(cards)))

    def miss_px(self, wcs):
        """The RMS over the frame."""
        x, y = np.mgrid[10 : SHAPE[1] : 40, 10 : SHAPE[0] : 40].reshape(2, -1)
        back = self.pixels_of(*wcs.all_pix2world(x, y, 0))
        return np.sqrt(np.mean(np.sum((back - np.c_[x, y]) ** 2, axis=1)))
