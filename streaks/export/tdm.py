"""The CCSDS Tracking Data Message, version 2.0, as keyword = value text."""

import re
import statistics
import time
from dataclasses import replace
from itertools import chain

from streaks import __version__
from streaks.export.observations import ExportError, Target
from streaks.tracks.columns import iso

_MAX_TEXT = 200  # leaves room for the keyword in a line of 254
# Beyond this factor on an object's usual error, one stated error would mislead an orbit's fit.
_WORST_ERROR_RATIO = 3.0


def to_tdm(targets: list[Target], *, station: str, originator: str | None) -> bytes:
    originator = originator or station
    for option, value in (("--station", station), ("--originator", originator)):
        if not re.fullmatch(f"[ -~]{{1,{_MAX_TEXT}}}", value) or re.search(r"[][=]", value):
            raise ExportError(
                f"{option} must be up to {_MAX_TEXT} ASCII characters without [ ] = for TDM, "
                f"not {value!r}"
            )
    lines = [
        "CCSDS_TDM_VERS = 2.0",
        f"COMMENT Written by streaks {__version__}",
        f"CREATION_DATE = {iso(time.time())[:19]}",
        f"ORIGINATOR = {originator}",
    ]
    for target in chain.from_iterable(map(_segments, targets)):
        lines += ["", "META_START", *_comments(target), *_metadata(target, station), "META_STOP"]
        lines += ["", "DATA_START", *_data(target), "DATA_STOP"]
    return "".join(f"{line}\n" for line in lines).encode("ascii")


def _segments(target: Target) -> list[Target]:
    """A segment states one error, so far worse positions get a segment of their own."""
    limit = _WORST_ERROR_RATIO * statistics.median_low(each.error for each in target.positions)
    usual = [position for position in target.positions if position.error <= limit]
    worse = [position for position in target.positions if position.error > limit]
    return [replace(target, positions=positions) for positions in (usual, worse) if positions]


def _comments(target: Target) -> list[str]:
    """What an analyst needs and the format has no keyword for."""
    comments = [
        "Angles are topocentric and astrometric, as measured against catalogue stars.",
        "Annual and diurnal aberration and light time are not corrected.",
    ]
    if target.name:
        comments.append("Object name: " + re.sub(r"[^ -~]", "?", target.name)[:_MAX_TEXT])
    if target.site:
        latitude, longitude, elevation = target.site
        comments.append(
            f"Site: latitude {latitude:.6f} deg, east longitude {longitude:.6f} deg, "
            f"elevation {elevation:.0f} m"
        )
    if (most := max(position.n_frames for position in target.positions)) > 1:
        comments.append(f"Angles are measured on stacks of up to {most} frames.")
    ra_err = statistics.median(position.ra_err for position in target.positions)
    dec_err = statistics.median(position.dec_err for position in target.positions)
    comments.append(
        f"Median 1-sigma error: RA cos(Dec) {ra_err:.2f} arcsec, Dec {dec_err:.2f} arcsec"
    )
    comments.append(f"Largest 1-sigma error: {max(p.error for p in target.positions):.2f} arcsec")
    return [f"COMMENT {comment}" for comment in comments]


def _metadata(target: Target, station: str) -> list[str]:
    values = {
        "TIME_SYSTEM": "UTC",
        "START_TIME": iso(target.positions[0].time),
        "STOP_TIME": iso(target.positions[-1].time),
        "PARTICIPANT_1": station,
        "PARTICIPANT_2": target.norad_id or target.designator or f"UNKNOWN-{target.number}",
        "MODE": "SEQUENTIAL",
        "PATH": "2,1",
        "TIMETAG_REF": "RECEIVE",
        "ANGLE_TYPE": "RADEC",
        "REFERENCE_FRAME": "ICRF",
    }
    return [f"{key} = {value}" for key, value in values.items()]


def _data(target: Target) -> list[str]:
    lines = []
    for position in target.positions:
        stamp = iso(position.time)
        lines.append(f"ANGLE_1 = {stamp} {round(position.ra, 7) % 360:.7f}")
        lines.append(f"ANGLE_2 = {stamp} {position.dec:.7f}")
        if position.mag is not None:
            lines.append(f"MAG = {stamp} {position.mag:.2f}")
    return lines
