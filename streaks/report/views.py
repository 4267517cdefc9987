"""What the report keeps of one frame: small pictures, and curves for the browser to draw."""

import io
import json
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from PIL import Image

from streaks.measure.streak import Profiles, Streak
from streaks.report import INDEX, VIEWS_VERSION
from streaks.report.drawing.cutout import Cutout, as_streak, cutout
from streaks.report.drawing.images import Overview, binning_to_fit, overview, to_levels
from streaks.report.drawing.sketch import Sketch
from streaks.result import Result
from streaks.vetting.finding import Rejected

_BOARD_SIDES = (1200, 4200)  # pixels: of the whole frame on a screen, and for zooming in
_STAMP_SIDE = 96
_LONGEST_STAMPED = 400  # pixels: a longer candidate is plain in the picture of the frame
_MAX_STAMPS = 12
# A candidate this likely to be a streak is worth a reviewer's look, for which it needs a cut-out.
_DOUBTFUL_PROBABILITY = 0.01
_MAX_CANDIDATE_CUTOUTS = 3  # a frame
_MAX_LIGHT_POINTS = 240
_MAX_CURVE_POINTS = 200
_LIGHT_POINT_SNR = 2.5


def frame_views(result: Result, sketch: Sketch | None = None) -> dict[str, bytes]:
    """Named blobs for `write_report`. A frame with no streak and no candidate has none."""
    if not (result.streaks or result.rejected or result.points):
        return {}
    blobs: dict[str, bytes] = {}

    def keep(tones: np.ndarray, quality: int = 80) -> str:
        blobs[name := f"{len(blobs)}.jpg"] = as_jpeg(tones, quality)
        return name

    def strips(line: Streak, cut: Cutout) -> dict[str, Any]:
        return {
            "ends": _ends(line),
            "recorded": keep(cut.recorded),
            "enhanced": None if cut.enhanced is None else keep(cut.enhanced),
            "control": None if cut.control is None else keep(cut.control),
            "smoothing": round(cut.smoothing),
            "along": cut.along,
            "across": cut.across,
        }

    sketch = sketch or Sketch(result)
    view = sketch.frame
    index: dict[str, Any] = {
        "version": VIEWS_VERSION,
        "shape": result.stages.residual.shape,
        "frame": {
            "image": keep(view.tones, quality=60),
            "box": box_of(view, 0, 0),
        },
        "streaks": [],
        "stamps": [],
    }
    for streak, cut in zip(result.streaks, sketch.cutouts, strict=True):
        events = streak.variability.events if streak.variability else ()
        index["streaks"].append(
            strips(streak, cut)
            | {"events": [[event.kind, event.start, event.stop] for event in events]}
            | (_curves(streak, streak.profiles) if streak.profiles else {})
        )
    likeliest = sorted(result.rejected, key=lambda c: (-(c.probability or 0), -c.snr))
    index["candidates"] = [
        strips(line := as_streak(candidate), cutout(result.stages, line, result.streaks))
        for candidate in likeliest[:_MAX_CANDIDATE_CUTOUTS]
        if (candidate.probability or 0) >= _DOUBTFUL_PROBABILITY
    ]
    short = [c for c in likeliest if math.dist(_ends(c)[:2], _ends(c)[2:]) < _LONGEST_STAMPED]
    for candidate in short[:_MAX_STAMPS]:
        tones, box = _stamp(result.stages.residual, candidate)
        index["stamps"].append({"ends": _ends(candidate), "image": keep(tones), "box": box})
    for point in result.points[:_MAX_STAMPS]:
        spot = Rejected(point.x, point.y, point.x, point.y, point.fwhm, point.snr, "")
        tones, box = _stamp(result.stages.residual, spot)
        index["stamps"].append({"ends": _ends(spot), "image": keep(tones), "box": box})
    return {INDEX: json.dumps(index, separators=(",", ":")).encode(), **blobs}


def joined_views(earlier: dict[str, bytes], added: dict[str, bytes]) -> dict[str, bytes]:
    """A frame's views with those of more streaks, and with the newer picture of the frame."""
    if INDEX not in earlier:
        return added
    index, more = json.loads(earlier[INDEX]), json.loads(added[INDEX])
    names = {name: f"{len(earlier)}-{name}" for name in added if name != INDEX}
    blobs = earlier | {new: added[name] for name, new in names.items()}
    blobs[index["frame"]["image"]] = blobs.pop(names[more["frame"]["image"]])
    index["frame"]["box"] = more["frame"]["box"]
    index["streaks"] += [
        view | {key: names.get(view[key]) for key in ("recorded", "enhanced", "control")}
        for view in more["streaks"]
    ]
    return blobs | {INDEX: json.dumps(index, separators=(",", ":")).encode()}


def drawing_board(residual: np.ndarray, fwhm: float) -> Iterator[tuple[bytes, list[int], int]]:
    """JPEGs to find a missed streak in, coarsest first, each with what it covers and its binning.

    A faint streak shows best where the pixels are binned, and its ends where they are not.
    """
    sides = {binning_to_fit(residual.shape, side): side for side in _BOARD_SIDES}
    for side in sides.values():
        view = overview(residual, fwhm, side)
        yield as_jpeg(view.tones, 85), box_of(view, 0, 0), view.binning


def as_jpeg(tones: np.ndarray, quality: int) -> bytes:
    buffer = io.BytesIO()
    Image.fromarray(to_levels(tones)).save(buffer, "JPEG", quality=quality)
    return buffer.getvalue()


def _ends(line: Streak | Rejected) -> list[float]:
    return [round(float(value), 2) for value in (line.x0, line.y0, line.x1, line.y1)]


def _stamp(residual: np.ndarray, candidate: Rejected) -> tuple[np.ndarray, list[int]]:
    """The candidate in its surroundings, and where in the frame those are."""
    x0, y0, x1, y1 = _ends(candidate)
    side = round(max(64, 1.6 * abs(x1 - x0), 1.6 * abs(y1 - y0)))
    left, bottom = (
        max(0, min(round(middle - side / 2), size - side))
        for middle, size in (((x0 + x1) / 2, residual.shape[1]), ((y0 + y1) / 2, residual.shape[0]))
    )
    # Not smoothed: sharpness is what tells a cosmic ray or a column.
    view = overview(residual[bottom : bottom + side, left : left + side], 0, _STAMP_SIDE)
    return view.tones, box_of(view, left, bottom)


def box_of(view: Overview, left: int, bottom: int) -> list[int]:
    """The left, bottom, width and height of a picture, in the frame's pixels."""
    height, width = view.tones.shape
    return [left, bottom, view.binning * width, view.binning * height]


def _curves(streak: Streak, profiles: Profiles) -> dict[str, Any]:
    along, across = profiles.along, profiles.across
    if min(along.size, across.size) < 2:
        return {}
    step = float(along[1] - along[0])
    # A point of the light curve covers enough of the streak to mean something.
    needed = streak.length * (_LIGHT_POINT_SNR / max(streak.snr, 1.0)) ** 2
    if streak.variability and streak.variability.flash_spacing:
        needed = min(needed, streak.variability.flash_spacing / 4)
    size = max(
        round(max(needed, streak.fwhm / 2) / step), math.ceil(along.size / _MAX_LIGHT_POINTS), 1
    )
    starts = np.arange(0, along.size, size)
    light, error = profiles.light.astype(float), profiles.light_err.astype(float)
    good = np.isfinite(light) & (error > 0)
    weight = np.where(good, error, np.inf) ** -2
    total = np.add.reduceat(weight, starts)
    total[total == 0] = np.nan
    mean = np.add.reduceat(np.where(good, light, 0) * weight, starts) / total
    first = along[0] + step * (size - 1) / 2
    return {
        "light": _curve(first, step * size, mean),
        "light_err": _curve(first, step * size, total**-0.5),
        "trace": _thinned(along, profiles.trace),
        "cross": _thinned(across, profiles.cross),
    }


def _thinned(positions: np.ndarray, values: np.ndarray) -> dict[str, Any]:
    every = math.ceil(positions.size / _MAX_CURVE_POINTS)
    return _curve(positions[0], every * (positions[1] - positions[0]), values[::every])


def _curve(start: float, step: float, values: np.ndarray) -> dict[str, Any]:
    """Evenly spaced values, as whole multiples of a unit: short, whatever the frame's units."""
    known = np.isfinite(values)
    values = np.where(known, values, 0).astype(float)
    unit = float(np.abs(values).max()) / 9999 or 1.0
    counts = np.rint(values / unit).astype(int).astype(object)
    counts[~known] = None
    return {"start": float(start), "step": float(step), "unit": unit, "counts": counts.tolist()}
