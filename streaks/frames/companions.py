"""Error, weight and flag planes to a variance and a mask."""

import re

import numpy as np

from streaks.frames.fits.hdus import FitsFile, Hdu
from streaks.frames.fits.header import Header
from streaks.frames.fits.layout import Image, Role, role
from streaks.frames.fits.pixels import as_float, physical_values, sample
from streaks.frames.metadata.saturation import stated_saturation
from streaks.frames.settings import FrameSettings

# Only flags that mean a faulty pixel or no data may mask. A cosmic ray, saturation, a source or
# a trail can each be flagged on a streak, and a fault left unmasked is still found in the pixels.
_FAULT = re.compile(r"bad|dead|hot|no.?data|nan\b|defect|missing|responsiv|noisy", re.IGNORECASE)
_LIGHT = re.compile(r"cosmic|\bcr\b|satur|satell|trail|streak|track|source|detect", re.IGNORECASE)
_DQ_FAULTS = 1 | 2 | 4 | 16 | 32 | 128 | 512  # HST's ACS and WFC3, which others follow
_INSTRUMENT_FAULTS = {
    "NICMOS": 1 | 16 | 32 | 128 | 256,
    "WFPC2": 1 | 2 | 4 | 16 | 32 | 512,
    "JWST": 512 | 1024 | 2048,
    "GEMINI": 1 | 16 | 64,
}
_MOST_MASKED = 0.95  # beyond this share, the plane marks the good pixels or nothing at all


def read_companions(
    file: FitsFile, image: Image, plane: int, pixels: np.ndarray, settings: FrameSettings
) -> tuple[np.ndarray | None, np.ndarray | None, tuple[str, ...]]:
    """An image's variance and mask, and warnings about the planes that could not be used."""

    def stored(hdu: Hdu) -> np.ndarray:
        whole = image.colour_axis is not None or len(hdu.shape) == 2
        return file.stored(hdu, None if whole else plane)

    variance = mask = None
    notes = []
    if (hdu := image.uncertainty) is not None and not hdu.damage:
        variance, mask = as_variance(physical_values(stored(hdu), hdu.header), role(hdu.header))
        if variance is None:
            notes.append(f"the {_name(hdu)} plane is ignored: it holds no positive value")
    if (hdu := image.flags) is not None and not hdu.damage:
        faults = settings.bad_flags
        if faults is None:
            faults = fault_flags(hdu.header, image.header)
        flagged = (_flags(stored(hdu), hdu.header) & faults) != 0
        if faults == 1 and flagged.shape == pixels.shape:  # a plain mask does not say why
            level = settings.saturation or stated_saturation(image.header, pixels)
            flagged &= ~(pixels >= (level or np.inf))
        if np.count_nonzero(flagged) > _MOST_MASKED * flagged.size:
            notes.append(f"the {_name(hdu)} plane is ignored: it flags nearly every pixel")
        else:
            mask = either(mask, flagged)
    return variance, mask, tuple(notes)


def as_variance(values: np.ndarray, kind: Role) -> tuple[np.ndarray | None, np.ndarray | None]:
    """A variance that is positive and finite throughout, and the mask of pixels without weight.

    Both are None for a placeholder, a plane without one positive value.
    """
    values = as_float(values)
    known = values > 0
    if not known.any():
        return None, None
    some = sample(values)
    typical = float(np.median(some[some > 0]) if (some > 0).any() else values[known][0])
    if not 1e-12 < typical < 1e12:  # its square would leave the range of float32
        values = values.astype(np.float64)
    unweighted = None
    if not known.all():
        values = np.where(known, values, typical)
        unweighted = ~known if kind == "weight" else None
    if kind == "variance":
        return values, unweighted
    with np.errstate(over="ignore", under="ignore"):
        variance = 1 / values if kind == "weight" else values * values
    limits = np.finfo(variance.dtype)
    return np.clip(variance, limits.tiny, limits.max, out=variance), unweighted


def either(first: np.ndarray | None, second: np.ndarray | None) -> np.ndarray | None:
    """The union of two masks; None if it is empty."""
    union = second if first is None else first if second is None else first | second
    return union if union is not None and union.any() else None


def fault_flags(plane: Header, image: Header) -> int:
    """The sum of the flags that mean a faulty pixel, in the convention of this file."""
    named = {}
    for key in (*plane.cards, *image.cards):
        source = plane if key in plane.cards else image
        if key.startswith("MP_"):  # LSST: MP_BAD = 0
            named[source.integer(key)] = key[3:]
        elif match := re.fullmatch(r"(?:DQ|MASK|MSK)?_?BIT_?(\d\d?)", key):  # ZTF: BIT02 = 2 / ...
            named[int(match[1])] = f"{source.text(key)} {source.comment(key)}"
    if named:
        return sum(
            1 << bit
            for bit, meaning in named.items()
            if bit is not None and 0 <= bit < 63
            if _FAULT.search(meaning) and not _LIGHT.search(meaning.replace("detector", ""))
        )
    camera = f"{image.text('TELESCOP')} {image.text('INSTRUME')}".upper()
    for name, faults in _INSTRUMENT_FAULTS.items():
        if name in camera:
            return faults
    # The one thing on which the other conventions agree is that 1 means bad.
    return _DQ_FAULTS if plane.text("EXTNAME").upper() == "DQ" else 1


def _flags(stored: np.ndarray, header: Header) -> np.ndarray:
    if stored.dtype.kind != "f" and not header.number("BZERO"):
        return stored.view(f"u{stored.itemsize}").astype(np.int64)
    values = np.nan_to_num(physical_values(stored, header), nan=1)
    return np.ceil(np.abs(values).clip(max=2.0**62), dtype=np.float64).astype(np.int64)


def _name(hdu: Hdu) -> str:
    return hdu.header.text(hdu.header.first("EXTTYPE", "EXTNAME"))
