"""Every sunlit object that a catalogue puts in a frame, whether it was seen or not."""

from collections import Counter
from collections.abc import Iterator

import numpy as np
from astropy.table import Table

from streaks.common.text import counted
from streaks.frames.frame import FIXED
from streaks.frames.settings import checked_site
from streaks.search.threshold import SHORTEST_FWHM
from streaks.tables import Row
from streaks.tables.rows import storable
from streaks.tracks import columns
from streaks.tracks.brightness import limiting_mags
from streaks.tracks.catalogue import Catalogue, Orbit
from streaks.tracks.crossings import Crossing, sunlit_crossings
from streaks.tracks.exposures import exposures_of
from streaks.tracks.outlines import Outline
from streaks.tracks.sightings import Sightings

FORMAT_VERSION = 1

_IDENTITY = ("norad_id", "name", "designator")
_NUMBERS = {"limiting_mag": "mag", "mag": "mag", "range": "km", "phase_angle": "deg"}
_NO_SKY = ("slew", "spectrum")  # the flags of frames that are no image of one field


def find_passes(
    streaks: Table,
    identities: Table,
    catalogue: Catalogue,
    frames: Table,
    *,
    site: tuple[float, float, float] | None = None,
    tolerance: float = 1.0,
) -> Table:
    """List the catalogue's sunlit objects in each frame, with a limit on those that were not seen.

    Args:
        streaks: As given to `identify`.
        identities: What `identify` returned.
        catalogue: From `read_catalogue`.
        frames: The run's frames.ecsv.
        site: Latitude, east longitude and metres, in place of that of `frames`.
        tolerance: A factor on the errors that the orbits are allowed.

    Returns:
        A row for each object in each frame, with the columns and units of passes.ecsv. Its
        `meta["warnings"]` counts the frames for which only what was seen can be listed.

    Example:
        >>> results = [streaks.detect("fits_samples/star_field.fits")]
        >>> found, frames = tabulate(results)
        >>> catalogue = read_catalogue("fits_samples/simulated.tle")
        >>> passes = find_passes(found, identify(found, catalogue, frames), catalogue, frames)
        >>> passes.colnames[3:7]
        ['norad_id', 'name', 'seen', 'limiting_mag']
    """
    if len(identities) != len(streaks):
        raise ValueError(f"there are {len(identities)} identities for {len(streaks)} streaks")
    sites = columns.sites(frames)
    exposures = {row: n for n, members in enumerate(exposures_of(frames)) for row in members}
    sites[:] = sites if site is None else checked_site(site)
    sites[:, 2] = np.nan_to_num(sites[:, 2])
    index = {key: row for row, key in enumerate(columns.keys(frames, columns.FRAME_KEY))}
    frame_of = np.array([index[key] for key in columns.keys(streaks, columns.FRAME_KEY)], int)
    rows = _seen(identities, frame_of)
    # Where an object went is known once it is seen, so it is not missed on other chips.
    places = np.nan_to_num(sites).tolist()
    seen = {(exposures[row["frame"]], *places[row["frame"]], *row["identity"]) for row in rows}
    is_unnamed = np.array(
        [status != "identified" for status in columns.texts(identities, "status")], bool
    )
    is_unnamed &= ~columns.has_verdict(streaks, False)
    unnamed = Sightings.from_table(streaks)[is_unnamed]
    outlines, warnings = _outlines(frames, sites)
    crossings = [
        each
        for each in sunlit_crossings(catalogue, frames, sites, outlines, unnamed, tolerance)
        if (exposures[each.frame], *places[each.frame], *_identity(each.orbit)) not in seen
    ]
    rows += _unseen(crossings, frames)
    table = _tabulate(sorted(rows, key=lambda row: row["frame"]), frames)
    table.meta.update(format_version=FORMAT_VERSION, warnings=warnings * bool(len(catalogue)))
    return table


def _identity(orbit: Orbit) -> tuple[str, str, str]:
    return str(orbit.norad_id or ""), storable(orbit.name), orbit.designator


def _seen(identities: Table, frame_of: np.ndarray) -> list[Row]:
    """The rows of the objects that an orbit has named, even one that passes outside the frame."""
    numbers = {name: columns.numbers(identities, name) for name in _NUMBERS}
    keys, rows = columns.keys(identities, _IDENTITY), {}
    for row in np.flatnonzero(np.isfinite(columns.numbers(identities, "cross_track")))[::-1]:
        identity = tuple(map(storable, keys[row]))
        values = {"frame": frame_of[row], "identity": identity, "seen": True, "note": ""}
        rows[frame_of[row], identity] = values | {name: numbers[name][row] for name in _NUMBERS}
    return list(rows.values())[::-1]


def _outlines(frames: Table, sites: np.ndarray) -> tuple[dict[int, Outline], list[str]]:
    """The outlines of the frames in which objects can be placed, and warnings on the others."""
    is_searched = np.array([status == "ok" for status in columns.texts(frames, "status")], bool)
    is_timed = np.isfinite(columns.mid_times(frames)) & (columns.numbers(frames, "exposure") > 0)
    texts, outlines, lacks = columns.texts(frames, "outline"), {}, Counter[str]()
    for row in np.flatnonzero(is_searched & ~columns.has_flag(frames, *_NO_SKY)).tolist():
        if not (is_timed[row] and np.isfinite(sites[row]).all()):
            lacks["a time, an exposure time or a site"] += 1
        elif outline := Outline.parse(texts[row]):
            outlines[row] = outline
        else:
            lacks["an outline on the sky, which detect --solve gives to frames without a WCS"] += 1
    return outlines, [
        f"unseen objects cannot be listed for {counted(count, 'frame')}, for lack of {lack}"
        for lack, count in lacks.items()
    ]


def _unseen(crossings: list[Crossing], frames: Table) -> Iterator[Row]:
    """The rows of objects that were not seen, each with a limit or the reason why it has none."""
    own = frames[np.array([each.frame for each in crossings], int)]
    lengths = np.array([each.lengths_px for each in crossings]).reshape(-1, 4).T
    shares = np.array([each.shares for each in crossings]).reshape(-1, 4).T
    limits = limiting_mags(own, lengths, shares).min(axis=0)
    is_fixed = np.array([word == FIXED for word in columns.texts(own, "tracking")], bool)
    faults = {
        "an unnamed streak may be this object": [each.is_near_unnamed for each in crossings],
        "the stars are trailed, and the camera's motion is unknown": (
            columns.has_flag(own, "trailed_stars") & ~is_fixed
        ),
        "its elements' error allows it to have missed the frame": ~shares.all(axis=0),
        "its streak would be too short to tell from a star": (
            lengths.min(axis=0) < SHORTEST_FWHM * columns.numbers(own, "fwhm")
        ),
        "the frame has no zero point: detect --solve gives one where it can": np.isnan(limits),
    }
    for n, each in enumerate(crossings):
        note = next((fault for fault, applies in faults.items() if applies[n]), "")
        yield {
            "frame": each.frame,
            "identity": _identity(each.orbit),
            "seen": None if each.is_near_unnamed else False,
            "limiting_mag": np.nan if note else limits[n],
            "mag": np.nan,
            "range": each.range_km,
            "phase_angle": each.phase_angle_deg,
            "note": note,
        }


def _tabulate(rows: list[Row], frames: Table) -> Table:
    own = frames[np.array([row["frame"] for row in rows], int)]
    numbers, names, designators = np.array([row["identity"] for row in rows], str).reshape(-1, 3).T
    table = Table([own[name] for name in columns.FRAME_KEY])
    table["norad_id"] = columns.number_column([float(n or "nan") for n in numbers], dtype=int)
    table["name"] = columns.text_column(names.tolist())
    table["seen"] = columns.number_column([row["seen"] for row in rows], dtype=bool)
    for name, unit in _NUMBERS.items():
        table[name] = columns.number_column([row[name] for row in rows], unit)
    table["designator"] = columns.text_column(designators.tolist())
    table["time_mid"] = own["time_mid"]
    table["note"] = columns.text_column([row["note"] for row in rows])
    return table
