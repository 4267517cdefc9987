"""The Minor Planet Center's ADES, version 2022, as pipe-separated values."""

import math
import re
from dataclasses import dataclass

from streaks import __version__
from streaks.export.observations import ExportError, Position, Target
from streaks.tracks.columns import iso
from streaks.tracks.minor_planets import MinorPlanet, minor_planet

_MODES = {"CCD": "CCD", "CMOS": "CMO"}
_MAG_RANGE = (-5, 35)
_STACKED_NOTE = "K"  # the MPC's code for a stacked image
_ROVING_CODES = ("247", "270")
_GAIA_SOURCES = ("gaia", "gaia_archive")  # of a WCS or a zero point, in frames.ecsv
# The values that the MPC lists as valid and not deprecated.
_CATALOGUES = (
    *("Gaia3", "Gaia3E", "Gaia2", "Gaia1", "Gaia_2016", "Gaia_Int", "PS1_DR1", "PS1_DR2"),
    *("ATLAS2", "UCAC5", "UCAC4", "URAT1", "2MASS", "NOMAD", "PPMXL", "UBSC"),
)
_BANDS = (
    *("G", "Gb", "Gr", "Uj", "Bj", "Vj", "Rc", "Ic", "VR", "W", "Ao", "Ac"),
    *(
        survey + band
        for survey, bands in {"L": "ugrizy", "S": "griz", "P": "grizwy"}.items()
        for band in bands
    ),
)
# Initials, each followed by a space or a hyphen, and then the surname.
_NAME = re.compile(r"((?:[^\W\d_]{1,2}\.[- ])*[^\W\d_]{1,2}\.) ([^\W\d_][^.,]+)(?:, [JS]r\.)?")


@dataclass(frozen=True)
class Submission:
    """Who observed, and with what. Each field is named as its command-line option."""

    observatory_code: str
    submitter: str
    measurers: tuple[str, ...]
    telescope: str
    aperture: float
    detector: str
    star_catalogue: str
    band: str | None

    def __post_init__(self) -> None:
        def text(limit: int) -> tuple[str, str]:
            return f"[^|]{{1,{limit}}}", f"up to {limit} characters without |"

        checks = [
            ("--observatory-code", self.observatory_code, r"\w{3,4}", "3 or 4 letters or digits"),
            ("--submitter", self.submitter, *text(100)),
            *(("--measurer", name, *text(100)) for name in self.measurers),
            ("--telescope", self.telescope, *text(35)),
            ("--detector", self.detector.upper(), "|".join(_MODES), " or ".join(_MODES)),
            (
                "--star-catalogue",
                self.star_catalogue,
                r"[.\w]{1,8}|Gaia_2016",
                "an MPC code like Gaia3",
            ),
            ("--band", self.band or "V", r"\w{1,3}", "an MPC code like Vj or G"),
        ]
        for option, value, pattern, wanted in checks:
            if not (re.fullmatch(pattern, value.strip(), re.ASCII) and value.isprintable()):
                raise ExportError(f"{option} must be {wanted} for ADES, not {value!r}")
        if not 0.001 <= self.aperture < 100:
            raise ExportError(f"--aperture is in metres, from 0.001 to 100, not {self.aperture:g}")

    @property
    def is_roving(self) -> bool:
        return self.observatory_code.strip() in _ROVING_CODES


def ades_warnings(targets: list[Target], submission: Submission) -> list[str]:
    """What the MPC would object to, or what was left out for want of an option."""
    positions = [position for target in targets for position in target.positions]
    catalogues = {_catalogue(position, submission) for position in positions}
    bands = {_band(position, submission) for position in positions if position.mag is not None}
    warnings = [
        f"{option} {value} is deprecated or not on the MPC's list, so the batch may be refused: "
        f"pass one such as {', '.join(valid[:count])}"
        for option, used, valid, count in (
            ("--star-catalogue", catalogues, _CATALOGUES, 3),
            ("--band", bands - {""}, _BANDS, 8),
        )
        for value in sorted(used - set(valid))
    ]
    warnings += [
        f"the MPC wants a name as initials and surname, such as 'A. B. Name', not {name!r}"
        for name in dict.fromkeys((submission.submitter, *submission.measurers))
        if not _is_mpc_name(name)
    ]
    return warnings + ["magnitudes are left out, since ADES needs their --band"] * ("" in bands)


def _is_mpc_name(name: str) -> bool:
    """The MPC refuses initials that run together, and a name that is all in capitals."""
    parts = _NAME.fullmatch(name.strip())
    return bool(parts and parts[1][0].isupper() and not parts[2].isupper())


def _catalogue(position: Position, submission: Submission) -> str:
    if position.frame["wcs_source"] in _GAIA_SOURCES:
        return "Gaia3"
    given = submission.star_catalogue.strip()
    return next((code for code in _CATALOGUES if code.lower() == given.lower()), given)


def _band(position: Position, submission: Submission) -> str:
    is_gaia = position.frame["zero_point_source"] in _GAIA_SOURCES
    return "G" if is_gaia else (submission.band or "").strip()


def to_ades(targets: list[Target], submission: Submission, *, time_err_s: float | None) -> bytes:
    groups = {
        "observatory": [f"mpcCode {submission.observatory_code}"],
        "submitter": [f"name {submission.submitter}"],
        "measurers": [f"name {name}" for name in submission.measurers],
        "telescope": [
            f"design {submission.telescope}",
            f"aperture {_positive(submission.aperture, 6)}",
            f"detector {submission.detector.upper()}",
        ],
        "software": [f"objectDetection streaks {__version__}"],
    }
    lines = ["# version=2022"]
    for group, entries in groups.items():
        lines += [f"# {group}", *(f"! {entry}" for entry in entries)]

    rows = [_row(t, p, submission, time_err_s) for t in targets for p in t.positions]
    if rows:
        names = [name for name in rows[0] if any(row[name] for row in rows)]
        widths = {name: max(len(name), *(len(row[name]) for row in rows)) for name in names}
        for row in [dict(zip(names, names, strict=True)), *rows]:
            lines.append("|".join(row[name].ljust(widths[name]) for name in names).rstrip())
    return "".join(f"{line}\n" for line in lines).encode()


def _row(
    target: Target, position: Position, submission: Submission, time_err_s: float | None
) -> dict[str, str]:
    mag, streak = position.mag, position.streak
    band = _band(position, submission)
    latitude, longitude, elevation = target.site or (0, 0, 0)
    site = {"sys": "WGS84", "ctr": "399", "pos1": f"{longitude % 360:.6f}"}
    site |= {"pos2": f"{latitude:+.6f}", "pos3": f"{elevation:.0f}"}
    has_mag = band and mag is not None and _MAG_RANGE[0] <= mag <= _MAG_RANGE[1]
    is_stacked = position.n_frames > 1
    is_satellite = target.norad_id or target.designator
    planet = (not is_satellite and minor_planet(target.name)) or MinorPlanet("", "")
    return {
        "permID": planet.permanent,
        "provID": planet.provisional,
        "artSat": target.designator,
        "trkSub": f"S{target.number:06}",
        "mode": _MODES[submission.detector.upper().strip()],
        "stn": submission.observatory_code,
        **(site if submission.is_roving else {}),
        "obsTime": f"{iso(position.time)}Z",
        "rmsTime": _positive(time_err_s, 8) if time_err_s else "",
        "ra": f"{round(position.ra, 7) % 360:.7f}",
        "dec": f"{position.dec:+.7f}",
        "rmsRA": _positive(position.ra_err, 7),
        "rmsDec": _positive(position.dec_err, 7),
        # A long, thin ellipse lives in the last digits of its correlation.
        "rmsCorr": f"{max(-0.999999, min(position.corr, 0.999999)):+.6f}",
        "astCat": _catalogue(position, submission),
        "mag": f"{mag:.2f}" if has_mag else "",
        "rmsMag": _positive(max(position.mag_err, 0.01), 4) if has_mag else "",
        "band": band if has_mag else "",
        "photCat": "Gaia3"
        if has_mag and position.frame["zero_point_source"] in _GAIA_SOURCES
        else "",
        "logSNR": f"{math.log10(streak['snr']):.2f}" if streak["snr"] > 0 else "",
        "exp": _positive(streak["exposure"], 6) if streak["exposure"] else "",
        "notes": _STACKED_NOTE if is_stacked else "",
        "remarks": f"Stack of {position.n_frames} frames" if is_stacked else "",
    }


def _positive(value: float, width: int) -> str:
    """A decimal over 0 and under 100,000, as the schema wants, in at most `width` characters."""
    value = min(max(value, 10.0 ** (2 - width)), 99_999)
    decimals = max(width - 1 - len(str(round(value))), 0)
    text = f"{value:.{decimals}f}"
    return text.rstrip("0").rstrip(".") if decimals else text
