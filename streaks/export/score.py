"""The CSV that the IAU's Satellite Constellation Observation Repository (SCORE) takes.

Its columns, their order and its rules are those of iausathub/score on GitHub, which reads a row by
position and refuses a whole file for one bad row.
"""

import math
import re
from dataclasses import dataclass

import numpy as np
from astropy.table import Table

from streaks.export.observations import ExportError, Omission, measured_place
from streaks.export.selection import frame_fault
from streaks.export.table_formats import csv_bytes, rows_of
from streaks.tables import Row
from streaks.tracks import columns
from streaks.tracks.mosaics import Trails
from streaks.tracks.repeats import originals
from streaks.tracks.sightings import Sightings

COLUMNS = (
    "satellite_name",
    "norad_cat_id",
    "observation_time_utc",
    "observation_time_uncertainty_sec",
    "apparent_magnitude",
    "apparent_magnitude_uncertainty",
    "observer_latitude_deg",
    "observer_longitude_deg",
    "observer_altitude_m",
    "limiting_magnitude",
    "instrument",
    "observing_mode",
    "observing_filter",
    "observer_email",
    "observer_orcid",
    "satellite_right_ascension_deg",
    "satellite_declination_deg",
    "sigma_2_ra",
    "sigma_ra_sigma_dec",
    "sigma_2_dec",
    "range_to_satellite_km",
    "range_to_satellite_uncertainty_km",
    "range_rate_of_satellite_km_per_sec",
    "range_rate_of_satellite_uncertainty_km_per_sec",
    "comments",
    "data_archive_link",
    "mpc_code",
)

_LAST_NUMBER = 999_999
_LONGEST_TEXT = 200
_UNKNOWN = "unknown"  # for a text that SCORE needs, and that neither a header nor an option gives
_MODES = ("CCD", "CMOS", "OTHER")


@dataclass(frozen=True)
class Observer:
    """What the frames do not say, or say otherwise. Each is the option of its name."""

    email: str | None = None
    orcids: tuple[str, ...] = ()
    telescope: str | None = None
    detector: str | None = None
    band: str | None = None
    observatory_code: str | None = None
    time_error: float | None = None

    def __post_init__(self) -> None:
        if self.email and not re.fullmatch(r"[^@\s]+@[^@\s]+\.[^@\s]+", self.email):
            raise ExportError(f"--email must be an address, not {self.email!r}")
        for orcid in self.orcids:
            if not re.fullmatch(r"(\d{4}-){3}\d{3}[\dX]", orcid):
                raise ExportError(f"--orcid must be like 0000-0002-1825-0097, not {orcid!r}")
        if self.detector and self.detector.upper() not in _MODES:
            raise ExportError(
                f"--detector must be one of {' '.join(_MODES)}, not {self.detector!r}"
            )

    @property
    def lacks(self) -> list[str]:
        """The options without which SCORE refuses the file."""
        return ["--email"] * (not self.email) + ["--orcid"] * (not self.orcids)


def measured_rows(
    streaks: Table, frames: Table, observer: Observer
) -> tuple[list[Row], list[Omission]]:
    """A row for each named object in each exposure of the widened table, and what is left out."""
    streaks = Trails(streaks).whole
    sightings, frames = Sightings.from_table(streaks), columns.frame_rows(streaks, frames)
    original = originals(sightings, streaks, frames)
    rows: dict[tuple, Row] = {}
    omissions = []
    for index, (streak, frame) in enumerate(zip(rows_of(streaks), rows_of(frames), strict=True)):
        key = streak["norad_id"], streak["time_mid"], frame["camera"], frame["site_lat"]
        reason = _fault(streak, frame) or frame_fault(frame, streak)
        if not reason and (original[index] != index or key in rows):
            reason = "another streak gives this object's magnitude in this exposure"
        if reason:
            omissions.append(Omission.of(streak, "streak", reason))
            continue
        seen = sightings[index]
        row = _row(streak, frame, observer, float(seen.clock_jitter) if seen.complete else None)
        row["apparent_magnitude"] = round(streak["object_mag"], 3)
        row["apparent_magnitude_uncertainty"] = round(streak["object_mag_err"], 3)
        is_gaia = frame["zero_point_source"] == "gaia"
        remarks = ["calibrated on Gaia G"] * is_gaia
        if seen.complete:
            row |= _position(streak, seen, frame) if seen.on_sky else {}
            row["observation_time_utc"] = _stamp(float(seen.middle_time))
        else:
            remarks.append("from part of the trail, with the rate of the catalogue's orbit")
        rows[key] = row | {"comments": "; ".join(remarks)}
    return list(rows.values()), omissions


def unseen_rows(passes: Table, frames: Table, observer: Observer) -> list[Row]:
    """SCORE's non-detections. Of an object's passes over a mosaic's chips, the deepest is sent."""
    rows: dict[tuple, Row] = {}
    passes = passes[np.argsort(columns.numbers(passes, "limiting_mag"), kind="stable")]
    for each, frame in zip(
        rows_of(passes), rows_of(columns.frame_rows(passes, frames)), strict=True
    ):
        if each["seen"] is False and each["limiting_mag"] is not None and _has_number(each):
            key = each["norad_id"], each["time_mid"][:19], frame["camera"], frame["site_lat"]
            rows[key] = _row(each, frame, observer, None) | {"comments": "non-detection"}
    return list(rows.values())


def to_score(rows: list[Row]) -> bytes:
    in_order = sorted(rows, key=lambda row: (row["observation_time_utc"], row["norad_cat_id"]))
    return csv_bytes(COLUMNS, ([row.get(name) for name in COLUMNS] for row in in_order))


def _has_number(row: Row) -> bool:
    return row["norad_id"] is not None and row["norad_id"] <= _LAST_NUMBER


def _fault(streak: Row, frame: Row) -> str:
    """SCORE reads a row without a magnitude as an object that was not seen."""
    if streak["status"] != "identified":
        return "it has no name: SCORE takes what streaks identify has named"
    if not _has_number(streak):
        return "SCORE needs a permanent catalogue number of up to six digits"
    if None in (streak["time_mid"], streak["exposure"], frame["site_lat"]):
        return "it has no time or no site"
    if streak["mag"] is None:
        return "the frame has no zero point"
    if streak["object_mag_err"] is None:
        return "it is saturated or blended, or its rate is unknown, so it has no magnitude"
    if streak["limiting_mag"] is None:
        return "the frame's depth is unknown"
    return ""


def _row(sighting: Row, frame: Row, observer: Observer, clock_err_s: float | None) -> Row:
    """Without a `clock_err_s`, the object was in the frame at some time of the exposure."""
    time_err = float(observer.time_error or clock_err_s or 0)
    time_err = math.hypot(time_err, 0 if clock_err_s else frame["exposure"] / 2)
    return {
        "satellite_name": (sighting["name"] or "")[:_LONGEST_TEXT],
        "norad_cat_id": sighting["norad_id"],
        "observation_time_utc": _stamp(columns.posix(sighting["time_mid"])),
        "observation_time_uncertainty_sec": round(time_err, 4),
        "observer_latitude_deg": round(frame["site_lat"], 6),
        "observer_longitude_deg": round((frame["site_lon"] + 180) % 360 - 180, 6),
        "observer_altitude_m": round(frame["site_elevation"] or 0, 1),
        "limiting_magnitude": round(sighting["limiting_mag"], 2),
        "instrument": (observer.telescope or frame["camera"] or _UNKNOWN)[:_LONGEST_TEXT],
        "observing_mode": (observer.detector or _MODES[-1]).upper(),
        "observing_filter": (observer.band or frame["filter"] or _UNKNOWN)[:_LONGEST_TEXT],
        "observer_email": observer.email,
        "observer_orcid": ", ".join(observer.orcids),
        "mpc_code": observer.observatory_code,
    }


def _stamp(time: float) -> str:
    return f"{columns.utc(time, 3).isoformat(timespec='milliseconds')}Z"


def _position(streak: Row, seen: Sightings, frame: Row) -> Row:
    """The range is left out, since SCORE wants a measured one."""
    ra, dec, ra_err, dec_err, corr = measured_place(streak, seen, "_mid", frame["wcs_scatter"] or 0)
    return {
        "satellite_right_ascension_deg": round(ra, 7),
        "satellite_declination_deg": round(dec, 7),
        "sigma_2_ra": round(ra_err**2, 5),
        "sigma_ra_sigma_dec": round(corr * ra_err * dec_err, 5),
        "sigma_2_dec": round(dec_err**2, 5),
    }
