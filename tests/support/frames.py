"""Small FITS files, sound and malformed."""

import numpy as np
from astropy.io import fits

from streaks.frames.fits.header import Header
from streaks.frames.frame import FrameInfo
from streaks.frames.metadata.description import describe
from streaks.frames.reader import ImageFile
from streaks.frames.settings import FrameSettings

SHAPE = (48, 64)
TAN = {
    "CTYPE1": "RA---TAN",
    "CTYPE2": "DEC--TAN",
    "CRVAL1": 150.0,
    "CRVAL2": 20.0,
    "CRPIX1": 30.0,
    "CRPIX2": 20.0,
    "CD1_1": -5e-4,
    "CD1_2": 1e-4,
    "CD2_1": 1e-4,
    "CD2_2": 5e-4,
}


def sky(seed=0, shape=SHAPE):
    return np.random.default_rng(seed).normal(1000, 10, shape).astype(np.float32)


def header(cards=None):
    """A value may be a pair of value and comment."""
    made = fits.Header()
    for key, value in (cards or {}).items():
        made[key] = value
    return made


def write(path, data=None, cards=None, extensions=()):
    fits.HDUList([fits.PrimaryHDU(data, header(cards)), *extensions]).writeto(path, overwrite=True)
    return path


def image(name, data, cards=None):
    return fits.ImageHDU(data, header(cards), name=name)


def raw(data=b"", *lines, bitpix=-32, shape=SHAPE):
    """The bytes of a file whose cards are these lines, legal or not."""
    axes = [f"NAXIS{axis:<3}= {size:20}" for axis, size in enumerate(shape[::-1], start=1)]
    first = [f"SIMPLE  = {'T':>20}", f"BITPIX  = {bitpix:20}", f"NAXIS   = {len(shape):20}"]
    text = b"".join(line.encode().ljust(80) for line in [*first, *axes, *lines, "END"])
    data = bytes(data)
    return text + b" " * (-len(text) % 2880) + data + bytes(-len(data) % 2880)


def read_frame(path, hdu=None, plane=0, settings=None):
    with ImageFile(path, settings) as file:
        return file.read(hdu, plane)


def described(cards, plane=0, **settings):
    parsed = Header.from_mapping(header(cards))
    return describe(FrameInfo(plane=plane), parsed, FrameSettings(**settings))
