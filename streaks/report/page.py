"""Write report.html. The page holds the tables as data, and the browser draws them.

A small run is one file. A large one keeps each frame's views in a script of its own, written once
and loaded on demand, so that rewriting the page does not touch the pictures again.
"""

from __future__ import annotations

import base64
import hashlib
import json
import os
from collections.abc import Callable, Iterable
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import quote

import numpy as np

import streaks as package
from streaks.common.files import write_atomically
from streaks.export.comparisons import read_comparisons
from streaks.report import INDEX, VIEWS_VERSION
from streaks.tables.columns import POINTS
from streaks.tables.ecsv import Tables, TablesError
from streaks.tables.rows import build_table

if TYPE_CHECKING:
    from astropy.table import Column, Table


Address = tuple[str, int, int]
LoadViews = Callable[[str, int, int], dict[str, bytes]]

PAGE = "report.html"
VIEWS_FOLDER = "report_files"
MAX_FRAMES_IN_PAGE = 60
MAX_STREAKS_IN_PAGE = 250

_SCRIPTS = (
    *("dom", "format", "explanations", "data", "state", "list", "lists"),
    *("plots", "timeline", "sky", "detail", "census", "overview", "main"),
)
_REVIEW_SCRIPTS = ("server", "board", "review")
_STREAK_COLUMNS = (
    *("id", "x0", "y0", "x1", "y1", "along0_err", "along1_err", "length", "angle", "bow", "fwhm"),
    *("snr", "flux", "flux_err", "flags", "ra_mid", "dec_mid", "position_angle", "rate", "mag"),
    *("flash_spacing", "flash_period", "verdict", "track_snr", "probability"),
)
_POINT_COLUMNS = (
    *("id", "x", "y", "x_err", "fwhm", "snr", "flux", "flux_err", "flags", "ra", "dec", "mag"),
    *("rate", "trail_length", "verdict", "track_snr"),
)
_IDENTITY_COLUMNS = ("trail", "track", "first_end", "status", "norad_id", "name", "note")
_FRAME_COLUMNS = (
    *("file", "hdu", "plane", "status", "message", "n_streaks", "sky", "noise", "fwhm", "n_stars"),
    *("limiting_snr", "flags", "time_mid", "exposure", "camera", "filter"),
    *("wcs_source", "wcs_stars"),
)
_REJECTED_COLUMNS = (
    *("x0", "y0", "x1", "y1", "fwhm", "snr"),
    *("reason", "evidence", "verdict", "probability"),
)
_ALARM_COLUMNS = (
    *("file", "hdu", "plane", "raised_file", "raised_time", "ended_file"),
    *("n_frames", "message"),
)
_NEEDS_DOUBLE = ("ra_mid", "dec_mid", "ra", "dec", "flux", "flux_err", "sky", "noise", "norad_id")
# Searching a frame again changes these, and with them the name of its views.
_VIEW_KEY_COLUMNS = ("seconds", "n_streaks", "sky", "noise", "limiting_snr")


def write_report(
    out_dir: str | os.PathLike[str],
    frames: Table,
    streaks: Table,
    rejected: Table,
    alarms: Table,
    load_views: LoadViews,
    points: Table | None = None,
) -> Path:
    """Write the report of these tables into `out_dir`, and return the page's path.

    `load_views(file, hdu, plane)` returns what `frame_views` made of that frame.
    """
    points = build_table(POINTS, []) if points is None else points
    tables = Tables(streaks=streaks, frames=frames, rejected=rejected, alarms=alarms, points=points)
    data, wanted = page_data(Path(out_dir), tables)
    folder = Path(out_dir) / VIEWS_FOLDER
    in_page = len(wanted) <= MAX_FRAMES_IN_PAGE and len(streaks) <= MAX_STREAKS_IN_PAGE
    stored = _stored_keys(folder)
    views = []
    if in_page:
        views = [views_script(key, load_views(*address)) for key, address in wanted.items()]
    else:
        folder.mkdir(exist_ok=True)
        for key in wanted.keys() - stored:
            if script := views_script(key, load_views(*wanted[key])):
                write_atomically({folder / f"{key}.views.js": [script]})

    page = Path(out_dir) / PAGE
    data["viewsFolder"] = None if in_page else VIEWS_FOLDER
    write_atomically({page: _page(data, views)})
    for key in stored - wanted.keys():
        (folder / f"{key}.views.js").unlink(missing_ok=True)
    return page


def review_page(data: dict[str, Any]) -> bytes:
    """The page for a server, with the code that takes verdicts."""
    return b"".join(_page(data, [], is_review=True))


def page_data(folder: Path, tables: Tables) -> tuple[dict[str, Any], dict[str, Address]]:
    """A run's tables as the page's code takes them, and the frames that have views, by key."""
    from streaks.report.census import census_data  # Workers import this module, and make no page.

    streaks, frames, rejected, alarms, points = tables
    addresses = _addresses(frames)
    row_of = {address: row for row, address in enumerate(addresses)}
    streak_frames = [row_of[address] for address in _addresses(streaks)]
    rejected_frames = [row_of[address] for address in _addresses(rejected)]
    point_frames = [row_of[address] for address in _addresses(points)]
    keys = _view_keys(frames, addresses, {*streak_frames, *rejected_frames, *point_frames})

    def named(table: Table, names: tuple[str, ...]) -> dict[str, Any]:
        return _columns(table, [*names, *(n for n in _IDENTITY_COLUMNS if n in table.colnames)])

    data = {
        "version": package.__version__,
        "viewsVersion": VIEWS_VERSION,
        "frames": _columns(frames, _FRAME_COLUMNS) | {"key": keys},
        "streaks": named(streaks, _STREAK_COLUMNS) | {"frame": streak_frames},
        "points": named(points, _POINT_COLUMNS) | {"frame": point_frames},
        "rejected": _columns(rejected, _REJECTED_COLUMNS) | {"frame": rejected_frames},
        "alarms": _columns(alarms, _ALARM_COLUMNS),
        "census": census_data(tables),
        "cleaned": _cleaned_copies(folder, row_of),
    }
    return data, {key: address for key, address in zip(keys, addresses, strict=True) if key}


def _cleaned_copies(folder: Path, row_of: dict[Address, int]) -> list[dict[str, Any]]:
    """Their pictures are large, so the page holds only their addresses."""
    try:
        comparisons = read_comparisons(folder)
    except TablesError:  # Without the tables, nothing says that a copy is still current.
        return []
    return [
        {
            "frame": row_of[address],
            "picture": quote(comparison.picture.relative_to(folder.absolute()).as_posix()),
            "copy": Path(comparison.copy).name,
            "changed": comparison.changed,
            "problem": comparison.problem,
        }
        for address, comparison in comparisons.items()
        if address in row_of
    ]


def _page(data: dict[str, Any], views: list[bytes], is_review: bool = False) -> list[bytes]:
    head, middle, tail = _template(is_review)
    return [head, _safe_json(data), middle, *views, tail]


def _addresses(table: Table) -> list[Address]:
    parts = (np.asarray(table[name]).tolist() for name in ("file", "hdu", "plane"))
    return list(zip(*parts, strict=True))


def _view_keys(frames: Table, addresses: list[Address], with_views: set[int]) -> list[str]:
    """The name of each frame's views, or "" where it has none."""
    marks = np.column_stack([_numbers(frames[name]) for name in _VIEW_KEY_COLUMNS])
    return [
        hashlib.blake2s(ascii(address).encode() + mark.tobytes(), digest_size=10).hexdigest()
        if row in with_views
        else ""
        for row, (address, mark) in enumerate(zip(addresses, marks, strict=True))
    ]


def _stored_keys(folder: Path) -> set[str]:
    names = os.listdir(folder) if folder.is_dir() else []  # noqa: PTH208 (a Path each is slow)
    return {name.removesuffix(".views.js") for name in names if name.endswith(".views.js")}


def views_script(key: str, blobs: dict[str, bytes]) -> bytes:
    """Scripts, unlike data files, can be loaded by a page that was opened from disk."""
    if INDEX not in blobs:
        return b""
    images = b",".join(
        b'%s:"%s"' % (_safe_json(name), base64.b64encode(blob))
        for name, blob in blobs.items()
        if name != INDEX
    )
    index = blobs[INDEX].replace(b"<", rb"\u003c")
    return b'receiveViews("%s",%s,{%s});\n' % (key.encode(), index, images)


def _columns(table: Table, names: Iterable[str]) -> dict[str, Any]:
    """Text as lists, and numbers in binary, which is far quicker to write than decimals."""
    columns: dict[str, Any] = {}
    for name in names:
        column = table[name]
        if column.dtype.kind in "US":
            known = ~np.ma.getmaskarray(column)
            columns[name] = np.where(known, np.asarray(column, dtype=str), "").tolist()
        else:
            kind = "f8" if name in _NEEDS_DOUBLE else "f4"
            packed = _numbers(column).astype(f"<{kind}").tobytes()
            columns[name] = {kind: base64.b64encode(packed).decode()}
    return columns


def _numbers(column: Column) -> np.ndarray:
    return np.where(np.ma.getmaskarray(column), np.nan, np.asarray(column, dtype=float))


def _safe_json(value: object) -> bytes:
    """JSON that cannot close the script element that holds it."""
    return json.dumps(value, separators=(",", ":")).encode().replace(b"<", rb"\u003c")


@cache
def _template(is_review: bool) -> list[bytes]:
    """The page with its style and code, cut where the data and the views go."""
    assets = files(__package__) / "assets"
    scripts = _SCRIPTS + _REVIEW_SCRIPTS * is_review
    code = b"\n".join((assets / f"{name}.js").read_bytes() for name in scripts)
    page = (assets / "page.html").read_bytes()
    if is_review:
        page = page.replace(b"default-src 'none';", b"default-src 'none'; connect-src 'self';")
        page = page.replace(b"start();", b"startReview();")
    page = page.replace(b"/*STYLE*/", (assets / "page.css").read_bytes())
    return page.replace(b"/*CODE*/", code).split(b"/*INSERT*/")
