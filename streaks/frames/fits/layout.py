"""Which HDUs are images of the sky, and which go with one."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass
from typing import Literal

from streaks.frames.fits.hdus import Hdu
from streaks.frames.fits.header import Header

Role = Literal["science", "sigma", "variance", "weight", "flags", "other", "unknown"]

# Earlier roles win: SCI_ERR is an error plane, and VAR_POISSON only a part of the variance.
_WORDS: dict[Role, str] = {
    "other": "SAMP TIME CTX CON CONTEXT AREA WCSDVARR DIMARR PSF KERNEL SKYFIT SKYMODEL BKG "
    "BACKGROUND POISSON RNOISE EXPMAP EXPOSUREMAP COVERAGE CR CRMASK COSMICS OBJMASK SEGMAP "
    "SEGMENTATION THUMB THUMBNAIL PREVIEW ICCPROFILE OVERSCAN MODEL",
    "weight": "WHT WGT WEIGHT WEIGHTS WEIGHTMAP WTMAP IVAR INVVAR IVM INVERSE INVERSEVARIANCE",
    "variance": "VAR VARIANCE STAT",
    "sigma": "ERR ERRS ERROR ERRORS SIG SIGMA UNC UNCERT UNCERTAINTY RMS NOISE STD STDDEV",
    "flags": "DQ DQMASK MASK MASKS MSK BPM BADPIX BADPIXEL FLAG FLAGS QUAL QUALITY PIXELDQ",
    "science": "SCI SCIENCE IMAGE IMG IM DATA CCD CHIP AMP DET PRIMARY",
}
_ROLES = {role: set(words.split()) for role, words in _WORDS.items()}
_STATED_ROLES: dict[str, Role] = {  # astropy's UTYPE and ESO's HDUCLAS3
    "STDDEVUNCERTAINTY": "sigma",
    "VARIANCEUNCERTAINTY": "variance",
    "INVERSEVARIANCE": "weight",
    "RMSE": "sigma",
    "MSE": "variance",
    "INVMSE": "weight",
}
_NOT_INHERITED = re.compile(r"BSCALE|BZERO|BLANK|EXT(NAME|VER|TYPE)|DATAM(IN|AX)")
# What describes the primary's own pixels does not describe another image's.
_NOT_INHERITED_FROM_IMAGE = re.compile(
    _NOT_INHERITED.pattern + r"|(DATA|TRIM)SEC|C(TYPE|RVAL|RPIX|DELT|ROTA)\d|(CD|PC|PV)\d_\d+"
    r"|[AB]P?_.+|AMD[XY]\d+"
)
_TYPE_KEYS = (
    *("IMAGETYP", "IMGTYPE", "IMAGTYPE", "IMTYPE", "FRAMETYP", "FRAME", "OBSTYPE", "OBS_TYPE"),
    *("OBS-TYPE", "EXPTYPE", "EXP_TYPE", "DATA-TYP", "PICTTYPE", "ESO DPR TYPE", "PRODTYPE"),
)
_CALIBRATIONS = {
    "dark": r"(master|flat)?darks?(flat|frame)?",
    "bias": r"(master)?(bias|zero|offset)(frame)?",
    "flat": r"(master|sky|dome|twi|twilight|lamp|[dst])?flats?(field|frame)?",
    "mask": r"(dq)?mask|bpm",
    "weight": r"wtmap|weight|expmap",
}
_PICTTYPES = {"2": "bias", "3": "dark", "4": "flat"}  # Software Bisque's codes
_STVID_PLANES, _STVID_MEAN, _STVID_PEAK = 4, 0, 2  # mean, scatter, peak, the peak's frame number


@dataclass(frozen=True)
class Video:
    """Where the summary of a block of video keeps each pixel's highest and mean value."""

    peak_plane: int
    mean_hdu: Hdu
    mean_plane: int


@dataclass(frozen=True)
class Image:
    """An HDU to search, with its companions. `header` includes what it inherits."""

    hdu: Hdu
    header: Header
    uncertainty: Hdu | None = None
    flags: Hdu | None = None
    skip_reason: str = ""
    video: Video | None = None
    frames: int | None = None  # of a picture, whose HDU has the shape of one of them

    @property
    def colour_axis(self) -> int | None:
        return colour_axis(self.hdu.shape, self.header)

    @property
    def shape(self) -> tuple[int, int]:
        rows, columns = self.hdu.shape[:2] if self.colour_axis == 2 else self.hdu.shape[-2:]
        return rows, columns

    @property
    def planes(self) -> int:
        if self.frames is not None:
            return self.frames
        return math.prod(self.hdu.shape[:-2]) if self.colour_axis is None and not self.video else 1


def colour_axis(shape: tuple[int, ...], header: Header) -> int | None:
    """The axis of three colours, first or last. A stated sequence is no set of colours."""
    if len(shape) != 3:
        return None
    if shape[2] == 3 and shape[0] > 3:
        return 2
    sequence = header.text("CTYPE3").upper().startswith(("TIME", "UTC", "TAI", "GROUP"))
    return 0 if shape[0] == 3 and not (sequence or header.first("KCT", "NUMKIN")) else None


def find_images(hdus: list[Hdu]) -> list[Image]:
    """The images to search. A file of nothing but masks or weights gives those, to be skipped."""
    arrays = [hdu for hdu in hdus if len(hdu.shape) >= 2 and min(hdu.shape[-2:]) > 1]
    if summary := _video_summary(arrays, hdus[0]):
        return [summary]
    roles = {hdu.index: role(hdu.header) for hdu in arrays}

    def having(*wanted: Role) -> list[Hdu]:
        return [hdu for hdu in arrays if roles[hdu.index] in wanted]

    # A file that calls its science SCI means something else by any other name.
    labelled = any(hdu.header.text("EXTNAME").upper() == "SCI" for hdu in arrays)
    science = having("science") if labelled else having("science", "unknown")
    if not science:
        reason = "holds error, weight, mask or other auxiliary planes only"
        return [Image(hdu, _inherit(hdu, hdus[0]), skip_reason=reason) for hdu in arrays]

    uncertainties = _pair_off(science, having("sigma", "variance", "weight"))
    flags = _pair_off(science, having("flags"))
    images = []
    for hdu in science:
        header = _inherit(hdu, hdus[0])
        planes = uncertainties.get(hdu.index), flags.get(hdu.index)
        images.append(Image(hdu, header, *planes, calibration_reason(header)))
    return images


def _video_summary(arrays: list[Hdu], primary: Hdu) -> Image | None:
    named = {hdu.header.text("EXTNAME").upper(): hdu for hdu in arrays}
    peak, mean = named.get("MAXPIXEL"), named.get("AVEPIXEL")
    if peak and mean and peak.shape == mean.shape == peak.shape[-2:]:  # RMS
        return Image(peak, _inherit(peak, primary), video=Video(0, mean, 0))
    summed = primary.header.integer("NFRAMES") or 0
    if primary.shape[:-2] == (_STVID_PLANES,) and summed > _STVID_PLANES and len(arrays) == 1:
        return Image(primary, primary.header, video=Video(_STVID_PEAK, primary, _STVID_MEAN))
    return None


def role(header: Header) -> Role:
    for key in ("UTYPE", "HDUCLAS3"):
        if stated := _STATED_ROLES.get(header.text(key).upper()):
            return stated
    name = header.text(header.first("EXTTYPE", "HDUCLAS2", "EXTNAME")).upper()
    words = set(re.findall("[A-Z]+", re.sub(r"\d", "", name)))
    if not words:
        return "science"
    if "FLAT" in words and len(words) > 1:  # JWST's VAR_FLAT
        return "other"
    return next((role for role, known in _ROLES.items() if words & known), "unknown")


def _pair_off(science: list[Hdu], companions: list[Hdu]) -> dict[int, Hdu]:
    """The companion of each image's index: by shape, name and version, or else by order."""

    def label(hdu: Hdu) -> tuple[frozenset[str], int]:
        words = frozenset(re.findall(r"[A-Z]+|\d+", hdu.header.text("EXTNAME").upper()))
        return words.difference(*_ROLES.values()), hdu.header.integer("EXTVER") or 1

    labels = {hdu.index: label(hdu) for hdu in science + companions}
    paired: dict[int, Hdu] = {}
    for companion in companions:
        alike = [hdu for hdu in science if companion.shape in (hdu.shape, hdu.shape[-2:])]
        owners = [hdu for hdu in alike if labels[hdu.index] == labels[companion.index]]
        if len(owners) != 1:
            before = [hdu for hdu in owners or alike if hdu.index < companion.index]
            # The HDUs A, B, ERR, ERR pair off in order. In A, B, ERR, the errors are those of B.
            in_order = len(companions) == len(science)
            owners = [hdu for hdu in before if hdu.index not in paired] if in_order else before[-1:]
        if owners:
            paired.setdefault(owners[0].index, companion)
    return paired


def _inherit(hdu: Hdu, primary: Hdu) -> Header:
    if hdu.index == 0:
        return hdu.header
    but = _NOT_INHERITED_FROM_IMAGE if primary.shape else _NOT_INHERITED
    return hdu.header.inheriting(primary.header, but=but)


def calibration_reason(header: Header) -> str:
    for key in _TYPE_KEYS:
        value = header.text(key)
        text = _PICTTYPES.get(value, "") if key == "PICTTYPE" else value.lower()
        words = re.findall("[a-z]+", text)
        if {"light", "object", "science", "star"} & set(words) and not re.match("flat|dark", text):
            continue  # such as "light, dark subtracted"
        for kind, pattern in _CALIBRATIONS.items():
            if any(re.fullmatch(pattern, word) for word in words):
                return f"{kind} frame ({key} = '{value}')"
    return ""
