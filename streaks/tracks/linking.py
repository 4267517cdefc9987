"""Joining the streaks of successive frames into tracks."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from astropy.table import Table

from streaks.common import sphere
from streaks.tracks import columns
from streaks.tracks.arcs import TURN_PER_RADIAN, against_arc, angle_err, opposed_chi_square
from streaks.tracks.columns import FOLLOWED
from streaks.tracks.following import followed_by_the_mount
from streaks.tracks.mosaics import Trails
from streaks.tracks.points import held_in_place
from streaks.tracks.repeats import originals
from streaks.tracks.sightings import Sightings
from streaks.tracks.stacked_points import across_stacks

_MAX_LAG = 5  # exposures with streaks: a track survives four in which it was missed
_MAX_GAP_S = 1800.0
_MAX_ARC = np.radians(40)
_MAX_CHI_SQUARE = 23.5  # on four degrees of freedom, exceeded once in 10,000
_PAIRS_AT_ONCE = 100_000
_TYPICAL_PIXEL_ARCSEC = 5  # that of a wide-field camera

# What the measured errors leave out, at 1 sigma.
_POSITION_FLOOR_PX = 1.0  # between the WCS, or the pointing, of two frames
_RATE_FLOOR = 0.005  # relative: the shutter, and the scale across the field
_SPEEDING_PER_RADIAN = 2.0  # relative change of rate; a low orbit far from the zenith has most
_UNCHECKED_MOVE = 0.01  # of the telescope's move: the turn, scale and pointing of an unchecked WCS
_TRACKING_PX = 0.3  # between a streak's ends, on a mount that has just moved
_CHANGE_PER_SECOND = 3e-5  # of either kind, from the turning of the Earth under a slow object


def link(streaks: Table, frames: Table | None = None) -> Table:
    """Link streaks into tracks. A streak whose `verdict` is false is in none.

    The pieces of a trail across a mosaic are linked as one streak.

    Args:
        streaks: The table of streaks.ecsv, or those of `Result.to_table` stacked.
        frames: The run's frames.ecsv. Without it, all streaks are taken to come from one camera and
            site.

    Returns:
        A row for each streak. `track` numbers the tracks from 1 in order of time. `first_end` is
        the end, 0 or 1, that the object passed first, and `time0` and `time1` are the UTC at each
        end. All are masked for a streak in no track, and a time also for an end that is outside or
        faded.

    Example:
        >>> from astropy.table import vstack
        >>> from streaks.simulation import Observation, Scene
        >>> tables = []
        >>> for n in range(3):
        ...     scene = Scene((200, 300), seed=n)
        ...     drawn = scene.add_streak(30 + 80 * n, 50 + 20 * n, 70 + 80 * n, 60 + 20 * n, snr=40)
        ...     scene.write(f"{n}.fits", Observation(start=f"2025-03-01T23:00:{20 * n:02}"))
        ...     tables.append(streaks.detect(f"{n}.fits").to_table())
        >>> link(vstack(tables))["track", "first_end"].as_array().tolist()
        [(1, 0), (1, 0), (1, 0)]
    """
    trails = Trails(streaks)
    track, first_end = _linked(trails.whole, frames)
    table = Table([streaks[name] for name in columns.STREAK_KEY])
    table["track"] = columns.number_column(track[trails.of_piece], dtype=int)
    table.update(direction_columns(Sightings.from_table(streaks), trails.first_ends(first_end)))
    return table


def _linked(streaks: Table, frames: Table | None) -> tuple[np.ndarray, np.ndarray]:
    """The track and the first end of each streak, or NaN."""
    sightings = Sightings.from_table(streaks, frames)
    following = np.full(len(streaks), -1)
    has_previous = np.zeros(len(streaks), dtype=bool)
    first_end = columns.numbers(streaks, "stack_first_end")
    frames = columns.frame_rows(streaks, frames)
    original = originals(sightings, streaks, frames)
    is_checked = columns.numbers(frames, "wcs_stars") > 0
    is_used = (original == np.arange(len(streaks))) & ~sightings.is_false
    is_point, fwhm = columns.has_flag(streaks, FOLLOWED), columns.numbers(streaks, "fwhm")
    stack_tracks = np.array(columns.texts(streaks, "stack_track"))
    for members in _series(sightings, streaks, frames, is_used):
        points, lines = members[is_point[members]], members[~is_point[members]]
        pairs = list(followed_by_the_mount(sightings, lines[stack_tracks[lines] == ""], frames))
        is_stacked = stack_tracks[points] != ""
        pairs += held_in_place(sightings, points[~is_stacked], fwhm, frames)
        pairs += across_stacks(sightings, points[is_stacked], stack_tracks, fwhm)
        for earlier, later in pairs:
            following[earlier], has_previous[later] = later, True
        is_free = (following[members] < 0) & ~has_previous[members]
        is_free &= sightings.on_sky[members] | ~is_point[members]
        is_free &= ~np.isin(members, points[is_stacked])
        # The ends of a stack's track stay free, to be joined to those of the next stack.
        for earlier, later in _stacked(members, stack_tracks):
            following[earlier], has_previous[later] = later, True
        links = _links(sightings, members[is_free], is_checked) if is_free.any() else ()
        for earlier, later, first_earlier, first_later in links:
            taken = following[earlier] >= 0 or has_previous[later]
            reverses = (
                first_end[earlier] == 1 - first_earlier or first_end[later] == 1 - first_later
            )
            if not (taken or reverses):
                following[earlier], has_previous[later] = later, True
                first_end[earlier], first_end[later] = first_earlier, first_later

    track = np.full(len(streaks), np.nan)
    heads = np.flatnonzero((following >= 0) & ~has_previous)
    for number, row in enumerate(heads[np.argsort(sightings.time[heads], kind="stable")], start=1):
        while row >= 0:
            track[row], row = number, following[row]

    is_flipped = sphere.dot(sightings.heading, sightings.heading[original]) < 0
    return track[original], np.abs(first_end[original] - is_flipped)


def direction_columns(sightings: Sightings, first_end: np.ndarray) -> Table:
    """`first_end`, and the `time0` and `time1` that follow from it."""
    table = Table({"first_end": columns.number_column(first_end, dtype=int)})
    for end, times in enumerate(sightings.end_times(first_end).T):
        table[f"time{end}"] = columns.text_column([columns.iso(time) for time in times])
    return table


def _stacked(members: np.ndarray, stack_tracks: np.ndarray) -> Iterator[tuple[int, int]]:
    """Successive pieces of each object that a stack has found."""
    rows = members[stack_tracks[members] != ""]
    rows = rows[np.argsort(stack_tracks[rows], kind="stable")].tolist()
    return ((a, b) for a, b in pairwise(rows) if stack_tracks[a] == stack_tracks[b])


def _series(
    sightings: Sightings, streaks: Table, frames: Table, is_used: np.ndarray
) -> Iterator[np.ndarray]:
    """The rows, in order of time, that share a camera, a site and a coordinate system."""
    places = np.nan_to_num(columns.sites(frames)[:, :2]).round(2).tolist()
    cameras, hdus = columns.texts(frames, "camera"), columns.texts(streaks, "hdu")
    series = defaultdict(list)
    for row in np.argsort(sightings.time, kind="stable"):
        if is_used[row] and np.isfinite(sightings.time[row] + sightings.exposure[row]):
            chip = None if sightings.on_sky[row] else hdus[row]
            series[cameras[row], *places[row], chip].append(row)
    return map(np.array, series.values())


def _links(
    sightings: Sightings, members: np.ndarray, is_checked: np.ndarray
) -> Iterator[list[int]]:
    """Two rows that could be one object, and the first end of each.

    Neighbours in time come first, and among those the best fits.
    """
    times = sightings.time[members]
    # The chips of a mosaic may be stamped a moment apart.
    is_new = np.diff(times, prepend=-np.inf) > sightings.exposure[members] / 2
    exposure_of = np.cumsum(is_new) - 1
    bounds = np.append(np.flatnonzero(is_new), [len(members)] * (_MAX_LAG + 1))
    for lag in range(1, _MAX_LAG + 1):
        costs, links = [], []
        for left, right in _pairs(bounds[exposure_of + lag], bounds[exposure_of + lag + 1]):
            earlier, later = _within_reach(sightings, members[left], members[right])
            cost, *first_ends = _chi_square(
                sightings[earlier], sightings[later], is_checked[earlier] & is_checked[later]
            )
            good = cost < _MAX_CHI_SQUARE
            costs.append(cost[good])
            links.append(np.column_stack([earlier, later, *first_ends])[good])
        yield from np.concatenate(links)[np.argsort(np.concatenate(costs))].tolist()


def _pairs(starts: np.ndarray, stops: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Each i with each j from starts[i] to stops[i], in batches that bound the memory."""
    counts = stops - starts
    batch = np.cumsum(counts) // _PAIRS_AT_ONCE
    for rows in np.split(np.arange(len(counts)), np.flatnonzero(np.diff(batch)) + 1):
        sizes = counts[rows]
        shifts = starts[rows] - (np.cumsum(sizes) - sizes)
        yield np.repeat(rows, sizes), np.arange(sizes.sum()) + np.repeat(shifts, sizes)


def _within_reach(
    sightings: Sightings, earlier: np.ndarray, later: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    gap = sightings.time[later] - sightings.time[earlier]
    arc = sphere.separation(sightings.middle[earlier], sightings.middle[later])
    # Two partial streaks give no rate to test, and two objects of a train would pass for one.
    has_rate = sightings.timed[earlier].all(axis=1) | sightings.timed[later].all(axis=1)
    kept = has_rate & (gap < _MAX_GAP_S) & (arc < _MAX_ARC) & (arc > 2 * sightings.pixel[earlier])
    return earlier[kept], later[kept]


def _chi_square(
    a: Sightings, b: Sightings, is_checked: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The chi-square of one object having drawn `a` and then `b`, and the first end of each.

    Each streak's heading and rate are held against those of the arc between the two. A steady
    turn or speeding up shifts the two by opposite amounts, so their mean is a strict test even
    where their difference is a weak one.
    """
    # A fixed camera draws an object's motion against the ground, so the arc is taken there too.
    b = b.turned_east(-np.nan_to_num(np.minimum(a.sky_rate, b.sky_rate)) * (b.time - a.time))
    pole = sphere.normalised(np.cross(a.middle, b.middle))
    (first_a, angle_a), (first_b, angle_b) = against_arc(a, pole), against_arc(b, pole)
    (place_a, time_a, place_err_a, slack_a) = _best_timed_point(a, first_a)
    (place_b, time_b, place_err_b, slack_b) = _best_timed_point(b, first_b)
    arc = np.maximum(sphere.separation(place_a, place_b), a.pixel)
    gap = np.maximum(time_b - time_a, 1e-6)
    # The telescope made at least that part of the arc which the object did not make in pixels.
    moved = np.abs(sphere.separation(a.middle, b.middle) - np.abs(a.pixels - b.pixels) * a.pixel)
    slip = np.where(is_checked, 0, _UNCHECKED_MOVE * moved)
    floor = np.hypot(_POSITION_FLOOR_PX * np.maximum(a.pixel, b.pixel), slip)
    shake = _TRACKING_PX * np.minimum(moved / arc, 1)
    # What the orbit may do grows with the arc that was truly flown, not that between the frames.
    flown = arc * np.where(a.on_sky, 1.0, _typical_scale(a))
    drift = _CHANGE_PER_SECOND * gap
    turn, speeding = TURN_PER_RADIAN * flown + drift, _SPEEDING_PER_RADIAN * flown + drift

    arc_angle_err = np.sqrt(a.cross_err**2 + b.cross_err**2 + floor**2) / arc
    angles = opposed_chi_square(
        (angle_a, angle_err(a, shake)), (angle_b, angle_err(b, shake)), arc_angle_err, turn
    )

    rate_a, rate_b = a.length / a.duration(first_a), b.length / b.duration(first_b)
    rate = np.where(a.complete, rate_a, rate_b)
    # A streak with neither end timed may show any part of its exposure.
    slack = np.maximum(slack_a - a.length / rate / 2, 0) + np.maximum(
        slack_b - b.length / rate / 2, 0
    )
    arc_rate = arc / np.clip(arc / rate, gap - slack, gap + slack)
    arc_rate_err = np.sqrt(
        (place_err_a**2 + place_err_b**2 + floor**2) / arc**2
        + (a.clock_jitter**2 + b.clock_jitter**2) / gap**2
        + _RATE_FLOOR**2
    )
    excess_a, excess_b = np.log(rate_a / arc_rate), np.log(rate_b / arc_rate)
    err_a, err_b = (np.linalg.norm(s.along_err, axis=1) / s.length for s in (a, b))
    both = opposed_chi_square((excess_a, err_a), (excess_b, err_b), arc_rate_err, speeding)
    # A partial streak may be shorter than its rate implies, but not longer.
    singly = sum(
        np.where(s.complete, excess, np.maximum(excess, 0)) ** 2
        / (err**2 + arc_rate_err**2 + speeding**2 / 4)
        for s, excess, err in ((a, excess_a, err_a), (b, excess_b, err_b))
    )
    return angles + np.where(a.complete & b.complete, both, singly), first_a, first_b


def _typical_scale(streak: Sightings) -> np.ndarray:
    """For a frame without a WCS, the factor from its stand-in angles to likely ones on the sky."""
    return _TYPICAL_PIXEL_ARCSEC / sphere.ARCSEC_PER_RADIAN / streak.pixel


def _best_timed_point(streak: Sightings, first_end: np.ndarray) -> tuple[np.ndarray, ...]:
    """Each streak's best-timed point, its time, its error, and how far that time may be off."""
    rows = np.arange(len(first_end))
    end = streak.timed.argmax(axis=1)
    one_end = streak.timed.sum(axis=1) == 1
    offset = np.where(end == first_end, -0.5, 0.5) * streak.exposure + streak.delay[rows, end]
    return (
        np.where(one_end[:, None], streak.ends[rows, end], streak.middle),
        np.where(one_end, streak.time + offset, streak.middle_time),
        np.where(
            one_end,
            streak.along_err[rows, end],
            np.linalg.norm(streak.along_err * streak.timed, axis=1) / 2,
        ),
        np.where(streak.timed.any(axis=1), 0, streak.exposure / 2),
    )
