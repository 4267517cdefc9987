"""What a header says about a frame, short of its WCS."""

import math
import re
from dataclasses import replace

from streaks.common.constants import SIMULATED_ORIGIN
from streaks.frames.fits.header import Header
from streaks.frames.frame import FrameInfo, Site
from streaks.frames.metadata.shutter import read_row_period
from streaks.frames.metadata.site import read_site, wrap_degrees
from streaks.frames.metadata.timing import as_time, read_timing
from streaks.frames.settings import FrameSettings
from streaks.frames.wcs.from_header import is_placeholder

_POINTING_KEYS = (
    ("RA", "DEC"),
    ("OBJCTRA", "OBJCTDEC"),
    ("TELRA", "TELDEC"),
    ("RA-MNT", "DEC-MNT"),
    ("RA_DEG", "DEC_DEG"),
    ("RA_OBS", "DEC_OBS"),
    ("RA_TARG", "DEC_TARG"),
)
_SCALE_KEYS = ("PIXSCALE", "PIXSCAL1", "SECPIX", "SECPIX1", "SECPIXX", "IM_SCALE", "SCALE")
_PIXEL_SIZE_KEYS = ("XPIXSZ", "PIXSIZE1", "XPIXELSZ")  # in micrometres
_BINNING_KEYS = ("XBINNING", "CCDXBIN", "XBIN", "BINX", "CCDBIN1")
_OF_DATE = re.compile(r"\bj ?now\b|of date|\bapparent|\beod\b", re.IGNORECASE)
_FILTER_KEYS = ("FILTER", "FILTNAME", "FILTNAM1", "FILTER1", "FILTER01", "FILTERS", "BAND")
_SERIAL_KEYS = ("CAMERAID", "CAMSN", "SERIALNO", "CCDSERNO", "CCDID", "DET-ID")
# Whether each key's zero point is for a flux of 1 in each second, unless its comment says so.
_ZERO_POINT_KEYS = {
    **dict.fromkeys(("MAGZP", "MAGZERO", "PHOTZP", "ZEROPT", "ZEROPNT", "ZP", "ZPMAG"), False),
    **dict.fromkeys(("MAGZPT", "ZMAG", "L1ZP", "PHOT_C"), True),
}
_PER_SECOND = re.compile(r"/\s*s(ec(ond)?)?\b|\bper sec|\bs\W?-1|\b(1|one)[ -]?s(ec(ond)?)?\b")


def describe(origin: FrameInfo, header: Header, settings: FrameSettings) -> FrameInfo:
    timing = read_timing(header, settings, origin.plane)
    pointing, pointing_key = _pointing(header)
    site: Site | None
    site_warnings: tuple[str, ...] = ()
    if settings.site is None:
        site, site_warnings = read_site(header, timing.middle, timing.exposure_s, pointing)
    else:
        latitude, longitude, elevation = settings.site
        site = Site(latitude, wrap_degrees(longitude), elevation)
    is_stretched = bool(header.flag("STRETCH"))
    zero_point, source = (
        (None, "") if is_stretched else _zero_point(header, settings, timing.live_s)
    )
    scales = _pixel_scales_deg(header)
    time_mid = None if timing.middle is None else as_time(timing.middle)
    equinox = header.number(header.first("EQUINOX", "EPOCH"))
    if time_mid is not None and _OF_DATE.search(header.comment(pointing_key)):
        equinox = float(time_mid.jyear)
    return replace(
        origin,
        time_mid=time_mid,
        time_keys=timing.keys,
        exposure_s=timing.exposure_s,
        site=site,
        camera=_camera(header),
        filter=header.text(header.first(*_FILTER_KEYS)),
        pointing_deg=pointing,
        zero_point=zero_point,
        warnings=timing.warnings + site_warnings,
        target=header.text("OBJECT"),
        scale_deg=scales[0] if scales else None,
        other_scales_deg=tuple(scales[1:]),
        pointing_equinox=equinox if equinox and 1850 < equinox < 2200 else None,
        is_stretched=is_stretched,
        row_period_s=read_row_period(header),
        is_combined=origin.is_combined or timing.is_combined,
        is_simulated=header.text("ORIGIN") == SIMULATED_ORIGIN,
        calibration=replace(origin.calibration, zero_point_source=source),
    )


def _pixel_scales_deg(header: Header) -> list[float]:
    """Rough scales, from a WCS, a stated scale and the optics. Any of them may be stale."""
    matrix = [header.number(key) or 0 for key in ("CD1_1", "CD2_1")]
    rotation = [header.number(key) or 0 for key in ("PC1_1", "PC2_1")]
    on_sky = header.text("CTYPE1").startswith(("RA-", "DEC-", "GLON"))
    on_sky = on_sky and not is_placeholder(header)
    step = abs(header.number("CDELT1") or 1) * (math.hypot(*rotation) or 1)
    focal_mm = header.number("FOCALLEN") or math.inf
    stated = [
        (math.hypot(*matrix) or step) if on_sky else 0,
        *((header.number(key) or 0) / 3600 for key in _SCALE_KEYS),
        math.degrees((header.number(header.first(*_PIXEL_SIZE_KEYS)) or 0) / 1000 / focal_mm),
    ]
    # Programs differ on whether a scale or a pixel's size includes the binning.
    binning = header.number(header.first(*_BINNING_KEYS)) or 1
    scales = [scale for scale in stated if 1e-7 < scale < 0.5]
    return list(dict.fromkeys(scales + [scale * binning for scale in scales if 1 < binning <= 16]))


def _camera(header: Header) -> str:
    """Telescope, instrument and serial number: together they tell like cameras apart."""
    keys = ("TELESCOP", header.first("INSTRUME", "CAMERA", "DETECTOR"), header.first(*_SERIAL_KEYS))
    return " ".join(dict.fromkeys(filter(None, map(header.text, keys))))


def _pointing(header: Header) -> tuple[tuple[float, float] | None, str]:
    """RA and Dec as stated, and the key of the RA.

    The mount's pointing comes before a WCS, which only some frames of a field may have.
    """
    solved = [("CRVAL1", "CRVAL2")] if header.text("CTYPE1").startswith("RA-") else []
    for ra_key, dec_key in (*_POINTING_KEYS, *solved):
        ra, dec = header.angle(ra_key, hours=True), header.angle(dec_key)
        if ra is not None and dec is not None and abs(dec) <= 90 and (ra or dec):
            return (ra % 360, dec), ra_key
    return None, ""


def _zero_point(
    header: Header, settings: FrameSettings, exposure_s: float | None
) -> tuple[float | None, str]:
    """For a total flux of 1, and where it came from."""
    if settings.zero_point is not None:
        return settings.zero_point, "settings"
    value, per_second, source = settings.zero_point_per_second, True, "settings"
    if value is None:
        (value, per_second), source = _stated_zero_point(header), "header"
    if value is not None and per_second and not _PER_SECOND.search(header.text("BUNIT").lower()):
        value = None if exposure_s is None else value + 2.5 * math.log10(exposure_s)
    return value, "" if value is None else source


def _stated_zero_point(header: Header) -> tuple[float | None, bool]:
    if header.text("BUNIT").lower().startswith(("nanomagg", "nmgy")):
        return 22.5, False
    if (flux := header.number("FLUXMAG0") or 0) > 1:
        return 2.5 * math.log10(flux), False
    for key, per_second in _ZERO_POINT_KEYS.items():
        value = header.number(key)
        if value is not None and 0 < value < 50:  # 0 and 99 stand for a failed calibration
            from_lsst = key == "MAGZERO" and "MAGZERO_RMS" in header
            stated = _PER_SECOND.search(header.comment(key).lower())
            return value, per_second or from_lsst or bool(stated)
    density, pivot = header.number("PHOTFLAM") or 0, header.number("PHOTPLAM") or 0
    if density > 0 and pivot > 0:  # HST, as an AB magnitude
        return -2.5 * math.log10(density) - 5 * math.log10(pivot) - 2.408, True
    return None, False
