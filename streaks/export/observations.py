"""The positions whose times are known: what the IOD, TDM and ADES formats are made of."""

from __future__ import annotations

import math
import re
import statistics
from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np
from astropy.table import Table

from streaks.common import sphere
from streaks.common.sphere import ARCSEC_PER_RADIAN
from streaks.export.selection import doubt, frame_fault
from streaks.export.table_formats import rows_of
from streaks.measure.astrometry import COMBINED
from streaks.measure.point import BLENDED, PREDICTED
from streaks.tables import Row
from streaks.tracks import columns
from streaks.tracks.arcs import in_line_with_another
from streaks.tracks.columns import FOLLOWED
from streaks.tracks.mosaics import Trails
from streaks.tracks.objects import object_keys
from streaks.tracks.repeats import originals
from streaks.tracks.sightings import Sightings

_DEFAULT_WCS_ERR_PX = 0.1
_FAINTEST_STACK_SNR = 3.5  # of a stacked position, over the frames that the filters have left
_SAME_TIME_S = 1e-3  # the coarsest step of any format


class ExportError(ValueError):
    """A format needs a value that is missing or that it cannot hold."""


@dataclass(frozen=True)
class Rules:
    wcs_err_arcsec: float | None = None  # in place of what the frames' stars show
    only_fit: bool = True  # leave out what is doubtful, besides what has no time
    has_own_limit: bool = False  # the user's least SNR or probability replaces the default one
    needs_two: bool = False  # positions of an object, as the MPC does
    needs_site: bool = False


@dataclass(frozen=True)
class Omission:
    file: str
    hdu: int
    plane: int
    id: int
    what: str  # "streak", "end 0", ...
    reason: str

    @classmethod
    def of(cls, row: Row, what: str, reason: str) -> Omission:
        return cls(row["file"], row["hdu"], row["plane"], row["id"], what, reason)


@dataclass(frozen=True)
class Position:
    """Astrometric ICRS degrees at a POSIX time. Errors are in arcsec, that of RA times cos(Dec)."""

    time: float
    ra: float
    dec: float
    ra_err: float
    dec_err: float
    corr: float
    clock_jitter: float  # seconds
    mag: float | None  # None where light is clipped, or is missing and no orbit says how much
    streak: Row
    frame: Row
    n_frames: int = 1  # that were added to measure it

    @property
    def error(self) -> float:
        return math.hypot(self.ra_err, self.dec_err)

    @property
    def mag_err(self) -> float:
        """With the stars' scatter about the zero point: the object has a colour of its own too."""
        measured = 2.5 / math.log(10) * (self.streak["flux_err"] or 0) / self.streak["flux"]
        return math.hypot(measured, self.frame["zero_point_scatter"] or 0)


@dataclass(frozen=True)
class Target:
    """One object as seen from one site, with its positions in order of time."""

    number: int  # from 1, in order of first sighting
    norad_id: int | None
    name: str
    designator: str
    site: tuple[float, ...] | None
    positions: list[Position]


def timed_positions(
    streaks: Table, frames: Table, rules: Rules
) -> tuple[list[Target], list[Omission]]:
    """Every position whose time is known, by object, and what had to be left out.

    `streaks` is the widened table. A streak with a known direction gives its timed ends, and one
    without gives its midpoint if both ends are timed. A trail across a mosaic is one streak.
    """
    streaks = Trails(streaks).whole
    sightings = Sightings.from_table(streaks)
    frames = columns.frame_rows(streaks, frames)
    end_times = sightings.end_times(columns.numbers(streaks, "first_end"))
    # Among trailed stars the WCS holds at mid-exposure only, unless the camera is fixed.
    is_fixed = np.fmax(*(np.abs(columns.numbers(streaks, f"ra{n}_shift")) for n in (0, 1))) > 0
    end_times[columns.has_flag(frames, "trailed_stars") & ~is_fixed] = np.nan
    end_times[columns.has_flag(streaks, FOLLOWED)] = np.nan  # a dot has only a middle
    sites = [tuple(s) if np.isfinite(s[:2]).all() else None for s in columns.sites(frames)]
    rows = list(rows_of(streaks))
    pieces = _possible_pieces(rows, sightings, columns.has_flag(streaks, FOLLOWED))
    inner = _inner_pieces(streaks, sightings)
    original = originals(sightings, streaks, frames)
    by_orbit, by_streak = columns.numbers(streaks, "object_mag"), columns.whole_magnitudes(streaks)
    mags = np.ma.masked_invalid(np.where(np.isnan(by_orbit), by_streak, by_orbit)).tolist()

    omissions: list[Omission] = []
    found = defaultdict(list)
    each = zip(rows, rows_of(frames), object_keys(rows), strict=True)
    for index, (row, frame, key) in enumerate(each):
        streak, site = sightings[index], sites[index]
        times, left_out = _known_times(row, frame, streak, end_times[index])
        reason = ""
        if original[index] != index:
            reason = "the same exposure is in another file"
        elif index in pieces and row["first_end"] is None:
            reason = "it is in line with another of its frame, and may be a piece of one streak"
        elif index in inner and rules.only_fit:
            reason = "its place only repeats the motion that its stack gave; --all keeps it"
        elif rules.needs_site and site is None:
            reason = "a roving observer needs the site: set [frames] site"
        elif rules.only_fit and (why := frame_fault(frame, row) or doubt(row, rules.has_own_limit)):
            reason = f"{why}; --all keeps it"
        if times and reason:
            times, left_out = {}, [Omission.of(row, "streak", reason)]
        omissions += left_out
        floor = frame["wcs_scatter"] if rules.wcs_err_arcsec is None else rules.wcs_err_arcsec
        if floor is None:
            floor = _DEFAULT_WCS_ERR_PX * float(streak.pixel) * ARCSEC_PER_RADIAN
        for point, time in times.items():
            place = site and tuple(np.nan_to_num(site).tolist())
            measured = measured_place(row, streak, point, floor)
            jitter = float(streak.clock_jitter)
            found[key, place].append(Position(time, *measured, jitter, mags[index], row, frame))

    targets: list[Target] = []
    in_order = sorted(found.items(), key=lambda item: min(p.time for p in item[1]))
    for ((_, norad_id, name, designator), site), positions in in_order:
        if not (distinct := _one_for_each_time(_stacked(positions, omissions), omissions)):
            continue
        if rules.needs_two and rules.only_fit and len(distinct) == 1:
            reason = "the MPC refuses a batch in which an object has one position; --all keeps it"
            omissions.append(Omission.of(distinct[0].streak, "streak", reason))
        else:
            names = name or "", designator or ""
            targets.append(Target(len(targets) + 1, norad_id, *names, site, distinct))
    return targets, omissions


def _possible_pieces(rows: list[Row], sightings: Sightings, is_point: np.ndarray) -> set[int]:
    """An object that goes dark for a while draws several streaks, whose ends time nothing."""
    exposures = defaultdict(list)
    for index in np.flatnonzero(sightings.on_sky & ~is_point):
        exposures[rows[index]["file"], rows[index]["plane"]].append(index)
    crowded = (np.array(members) for members in exposures.values() if len(members) > 1)
    return {i for each in crowded for i in each[in_line_with_another(sightings[each])].tolist()}


def _inner_pieces(streaks: Table, sightings: Sightings) -> set[int]:
    """A stack measures one even motion, of which the first and the last piece tell all."""
    tracks, keys = defaultdict(list), columns.texts(streaks, "stack_track")
    stacked = np.flatnonzero(
        columns.has_flag(streaks, "stacked") & ~columns.has_flag(streaks, FOLLOWED)
    )
    for index in stacked[np.argsort(sightings.time[stacked], kind="stable")].tolist():
        tracks[keys[index]].append(index)
    return {index for track in tracks.values() for index in track[1:-1]}


def _known_times(
    row: Row, frame: Row, streak: Sightings, end_times: np.ndarray
) -> tuple[dict[str, float], list[Omission]]:
    """The time of each point that has one, by the suffix of its columns."""
    flags = row["flags"] or ""
    if not streak.on_sky:
        step = _advice(frame, "no WCS") or "run detect with --solve, --gaia or --stars FILE"
        return {}, [Omission.of(row, "streak", f"the frame has no WCS: {step}")]
    if np.isnan(streak.time):
        step = _advice(frame, "no time") or "set [frames] time_key"
        return {}, [Omission.of(row, "streak", f"the frame has no mid-exposure time: {step}")]
    if COMBINED in flags.split(","):
        reason = "the frame is a stack or a video's summary, in which no point has a known time"
        return {}, [Omission.of(row, "streak", reason)]
    if PREDICTED in flags.split(","):
        return {}, [Omission.of(row, "streak", "its frame does not show it: its track placed it")]
    if BLENDED in flags.split(",") and FOLLOWED not in flags.split(","):
        return {}, [Omission.of(row, "streak", "it is blended with another streak")]
    faults = {
        end: "leaves the frame" if f"end{end}_outside" in flags else "fades out"
        for end in (0, 1)
        if not streak.timed[end]
    }
    ends = {str(end): float(time) for end, time in enumerate(end_times) if np.isfinite(time)}
    if ends:
        return ends, [
            Omission.of(row, f"end {end}", f"an end that {fault} has no known time")
            for end, fault in faults.items()
        ]
    if not faults:
        return {"_mid": float(streak.middle_time)}, []
    if len(faults) == 2:
        reason = "both ends leave the frame or fade out, so no point has a known time"
    elif row["first_end"] is None:
        reason = (
            f"one end {next(iter(faults.values()))}, and no track or identity says which came first"
        )
    else:
        reason = f"one end {next(iter(faults.values()))}, and the stars are trailed"
    return {}, [Omission.of(row, "streak", reason)]


def _advice(frame: Row, lack: str) -> str:
    """The remedy that the frame's message gives for `lack`, such as "no WCS"."""
    said = re.search(rf"{lack}: (.*?(?:; set [^;]*)?)(?:; |$)", frame["message"] or "")
    return said[1] if said else ""


def measured_place(
    row: Row, streak: Sightings, point: str, floor: float
) -> tuple[float, float, float, float, float]:
    """A point's RA and Dec, their errors and the correlation of those."""
    ra_err, dec_err = row[f"ra{point}_err"], row[f"dec{point}_err"]
    shared = row[f"corr{point}"] * ra_err * dec_err
    covariance = np.array([[ra_err**2 + floor**2, shared], [shared, dec_err**2 + floor**2]])
    if point == "_mid":
        # A passing object's rate changes by about twice the arc that it covers, in radians,
        # which puts it this far from the middle of the arc at the middle of the time.
        drift = float(streak.length) ** 2 / 4 * ARCSEC_PER_RADIAN
        angle = math.radians(row["position_angle"])
        along = drift * np.array([math.sin(angle), math.cos(angle)])
        covariance += np.outer(along, along)
    ra_err, dec_err = np.sqrt(covariance.diagonal()).tolist()
    corr = float(covariance[0, 1]) / (ra_err * dec_err) if ra_err * dec_err else 0.0
    return row[f"ra{point}"], row[f"dec{point}"], ra_err, dec_err, corr


def _stacked(positions: list[Position], omissions: list[Omission]) -> list[Position]:
    """The points of frames that were added to place a faint dot are one measurement."""
    groups = defaultdict(list)
    for position in positions:
        groups[position.streak.get("stack_group")].append(position)
    kept = groups.pop(None, [])
    for group in groups.values():
        position = _mean_position(group)
        if position.streak["snr"] > _FAINTEST_STACK_SNR:
            kept.append(position)
        else:
            reason = "too few frames of its stacked position are left to show it"
            omissions += [Omission.of(each.streak, "streak", reason) for each in group]
    return kept


def _mean_position(group: list[Position]) -> Position:
    """At the mean time. The points share one error, so averaging them does not lessen it."""
    surest, count = min(group, key=lambda position: position.error), len(group)
    rows, zero_points = [p.streak for p in group], [p.frame["zero_point"] for p in group]
    places = sphere.from_degrees(*np.transpose([(p.ra, p.dec) for p in group]))
    ra, dec = sphere.to_degrees(sphere.normalised(places.sum(axis=0)))
    is_whole = None not in zero_points and not any(BLENDED in row["flags"] for row in rows)
    scales = 10 ** (-0.4 * np.array(zero_points)) if is_whole else np.ones(count)
    flux, flux_err = (scales * [row[name] for row in rows] for name in ("flux", "flux_err"))
    light = {
        "snr": sum(row["snr"] for row in rows) / math.sqrt(count),
        "exposure": sum(row["exposure"] for row in rows),
        "flux": flux.mean(),
        "flux_err": np.linalg.norm(flux_err) / count,
    }
    return replace(
        surest,
        time=statistics.fmean(position.time for position in group),
        ra=float(ra),
        dec=float(dec),
        mag=-2.5 * math.log10(flux.mean()) if is_whole and flux.mean() > 0 else None,
        streak=surest.streak | light,
        n_frames=count,
    )


def _one_for_each_time(positions: list[Position], omissions: list[Omission]) -> list[Position]:
    """In order of time. Where one exposure ends as the next begins, the better position stays."""
    kept: list[Position] = []
    for position in sorted(positions, key=lambda p: p.time):
        if kept and position.time - kept[-1].time < _SAME_TIME_S:
            pair = sorted((kept[-1], position), key=lambda p: p.error)
            kept[-1] = pair[0]
            reason = "the object has a better position at the same time"
            omissions.append(Omission.of(pair[1].streak, "one position", reason))
        else:
            kept.append(position)
    return kept
