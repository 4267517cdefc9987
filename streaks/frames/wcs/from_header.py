"""A celestial WCS from a header, if it has one that can be trusted."""

from __future__ import annotations

import itertools
import re
import warnings
from typing import TYPE_CHECKING

import numpy as np

from streaks.common import sphere
from streaks.frames.fits.header import CARD_LENGTH, Header, parse_number
from streaks.frames.wcs.iraf import wat_cards

if TYPE_CHECKING:
    from astropy.wcs import WCS

_LINEAR = r"(CRVAL|CRPIX|CDELT|CROTA)[12]|(CD|PC)[12]_[12]|PC00[12]00[12]|L(ON|AT)POLE|MJD-OBS"
_SIP = r"[AB]P?_(ORDER|\d\d?_\d\d?)"
_PV = r"PV[12]_\d\d?"
_PLATE = r"AMD[XY]\d\d?|PPO\d|PLT(RA[HMS]|DEC[DMS])|[XY]PIXELSZ|CNPIX[12]"
_SYSTEMS = ("ICRS", "FK5", "FK4", "FK4-NO-E")
_MAX_SIP_ORDER = 20
_MAX_SCALE_DEG = 0.9  # 1 degree a pixel is the default of a header that gives no scale


class WcsError(ValueError):
    """Why a header's WCS is not used."""


def read_wcs(header: Header, shape: tuple[int, ...], *, check: bool = True) -> WCS | None:
    """None if the header has no sky coordinates. `check` refuses a WCS that was not solved."""
    axes = {header.text(f"CTYPE{axis}")[:4].upper() for axis in (1, 2)}
    if is_placeholder(header):
        return None
    if axes in ({"RA--", "DEC-"}, {"GLON", "GLAT"}):
        if check:
            _check_origin(header)
        cards = _standard_cards(header)
    elif "PLTRAH" in header and "AMDX1" in header:  # a Digitized Sky Survey plate solution
        cards = _numbers(header, _PLATE) | {"PLTDECSN": header.text("PLTDECSN") or "+"}
    elif any(axis.endswith("LON") for axis in axes):
        raise WcsError("CTYPE1 is neither equatorial nor Galactic")
    else:
        return None
    return _build(cards, shape)


def is_placeholder(header: Header) -> bool:
    """stvid writes a WCS at RA and Dec 0, with residuals of 0, for its solver to fill in."""
    return all(header.number(key) == 0 for key in ("CRVAL1", "CRVAL2", "CRRES1"))


def solved_at_other_size(header: Header, shape: tuple[int, ...]) -> bool:
    """astrometry.net records the size of the frame that it solved."""
    size = header.number("IMAGEH"), header.number("IMAGEW")
    return None not in size and size != shape


def _check_origin(header: Header) -> None:
    if header.number("WCSERR"):
        raise WcsError("WCSERR says that the solve failed")
    solved = header.flag("PLTSOLVD")
    if solved is False:
        raise WcsError("PLTSOLVD says that the frame was not solved")
    # INDI writes a scale and a rotation from the mount and the focal length. Solvers write more.
    from_mount = "SECPIX1" in header and "CROTA1" in header and not header.first("CD1_1", "PC1_1")
    if from_mount and not solved and any("INDI" in remark for remark in header.remarks):
        raise WcsError("CRVAL1 and CROTA1 come from the mount's pointing, not from a solve")


def _standard_cards(header: Header) -> dict[str, float | str]:
    """The cards of the first two axes, with numbers as numbers and one kind of distortion."""
    cards = _numbers(header, _LINEAR)
    for key in ("CRVAL1", "CRVAL2", "CRPIX1", "CRPIX2"):
        if key not in cards:
            raise WcsError(f"{key} is missing")
    if "CD1_1" in cards or "CD1_2" in cards:
        # Beside a CD matrix, a PC matrix counts only with its scale.
        if "CDELT1" not in cards:
            cards = {key: value for key, value in cards.items() if not key.startswith("PC")}
    elif "CDELT1" not in cards and "PC1_1" not in cards and "PC1_2" not in cards:
        raise WcsError("CD1_1 and CDELT1 are missing")

    types = [header.text(f"CTYPE{axis}").upper() for axis in (1, 2)]
    projection, suffix = types[0][5:8], ""
    sip, pv = _numbers(header, _SIP), _numbers(header, _PV)
    # A drizzled image keeps the coefficients of the distortion that was taken out of it.
    applies = types[0].endswith("-SIP") or (projection != "TPV" and "NDRIZIM" not in header)
    if applies and "A_ORDER" in sip and "B_ORDER" in sip:
        if not all(0 <= float(sip[key]) <= _MAX_SIP_ORDER for key in sip if "ORDER" in key):
            raise WcsError("A_ORDER is not the order of a polynomial")
        cards |= sip
        suffix = "-SIP"
    if projection == "TAN" and any(int(key[4:]) >= 5 or key[2] == "2" for key in pv):
        projection, pv = ("TAN", {}) if suffix else ("TPV", pv)  # SCAMP's, from before TPV
    cards |= pv
    if projection == "TPV":
        cards = _in_degrees(cards)
    for axis, kind in enumerate(types, start=1):
        cards[f"CTYPE{axis}"] = f"{kind[:5]}{projection}{suffix}"
        unit = header.text(f"CUNIT{axis}").lower()
        cards[f"CUNIT{axis}"] = unit if unit in ("arcsec", "arcmin", "rad", "mas") else "deg"
    iraf = wat_cards(header) if projection in ("TNX", "ZPX") else {}
    return cards | iraf | _reference_system(header)


def _in_degrees(cards: dict[str, float | str]) -> dict[str, float | str]:
    """Fold CDELT into a CD matrix, or wcslib would evaluate a TPV polynomial in pixels."""
    matrix = {key for key in cards if re.fullmatch(r"PC\d_\d", key)}
    if not matrix and ("CD1_1" in cards or "CD1_2" in cards or cards.get("CROTA2")):
        return cards
    folded = {key: v for key, v in cards.items() if key not in matrix and "CDELT" not in key}
    for i, j in itertools.product((1, 2), repeat=2):
        element = float(cards.get(f"PC{i}_{j}", i == j))
        folded[f"CD{i}_{j}"] = element * float(cards.get(f"CDELT{i}", 1))
    return folded


def _reference_system(header: Header) -> dict[str, float | str]:
    cards: dict[str, float | str] = {}
    key = header.first("RADESYS", "RADECSYS")
    if system := header.text(key).upper().replace("J2000", "FK5"):
        if system not in _SYSTEMS:
            raise WcsError(f"{key} is {system!r}, not ICRS, FK5 or FK4")
        cards["RADESYS"] = system
    equinox = parse_number(header.text(header.first("EQUINOX", "EPOCH")).lstrip("JB"))
    if equinox is not None and 1800 <= equinox <= 2200:
        cards["EQUINOX"] = equinox
    return cards


def _numbers(header: Header, pattern: str) -> dict[str, float | str]:
    keys = filter(re.compile(pattern).fullmatch, header.cards)
    return {key: value for key in keys if (value := header.number(key)) is not None}


def _build(cards: dict[str, float | str], shape: tuple[int, ...]) -> WCS:
    from astropy.io import fits
    from astropy.wcs import WCS

    rows, columns = shape
    cards = {"NAXIS": 2, "NAXIS1": columns, "NAXIS2": rows} | cards
    text = "".join(_card(key, value) for key, value in cards.items())
    try:
        with warnings.catch_warnings(action="ignore"):
            wcs = WCS(fits.Header.fromstring(text))
            centre = np.array([columns, rows]) / 2
            world = wcs.all_pix2world(centre + np.array([[0, 0], [1, 0], [0, 1]]), 0)
    except Exception as error:  # wcslib's errors share no base
        cause = str(error).strip().splitlines() or [type(error).__name__]
        raise WcsError(
            f"CTYPE1 or another card of the WCS is invalid ({cause[-1].rstrip('.')})"
        ) from error
    if not wcs.has_celestial or not np.isfinite(world).all():
        raise WcsError("CRVAL1, CRPIX1 and the scale put the frame off the sky")

    points = sphere.from_degrees(world[:, wcs.wcs.lng], world[:, wcs.wcs.lat])
    widest, narrowest = np.degrees(np.linalg.svd(points[1:] - points[0], compute_uv=False))
    if not 1e-9 < narrowest <= widest < min(_MAX_SCALE_DEG, 20 * narrowest):
        raise WcsError("CD1_1 or CDELT1 gives an impossible pixel scale")
    wcs.wcs.name = ""  # wcslib names a plate with stray bytes, which no header could hold
    return wcs


def _card(key: str, value: float | str) -> str:
    if isinstance(value, str):
        # Unless it is padded, wcslib reads a plate's PLTDECSN = '-' as north.
        shown = "'{:8}'".format(value.replace("'", "").encode("ascii", "replace").decode()[:68])
    else:
        whole = key.startswith("NAXIS") or key.endswith("ORDER")
        shown = str(int(value)) if whole else f"{value:.16E}"
    return f"{key:8}= {shown}".ljust(CARD_LENGTH)
