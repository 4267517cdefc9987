"""Measure how deep a frame is searched, by adding streaks to it and counting those found."""

from __future__ import annotations

import math
import os
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from astropy.stats import binom_conf_interval
from scipy.special import expit, logit, softmax

from streaks.clutter.removal import remove_clutter
from streaks.clutter.residual import Residual
from streaks.config import Config, as_config
from streaks.detection import detect, found_segments
from streaks.frames.adapters import as_frame
from streaks.frames.frame import Frame
from streaks.search.depth import STATED_LENGTH_FWHM
from streaks.search.segment import Segment
from streaks.simulation.brush import Brush
from streaks.tables.columns import Column
from streaks.tables.rows import build_table, plain_row

if TYPE_CHECKING:
    from astropy.table import Table

    from streaks.frames.adapters import Source

SHARES = (
    Column("length", float, "pix"),
    Column("snr", float),
    Column("mag", float, "mag"),
    Column("added", int),
    Column("found", int),
    *(Column(name, float) for name in ("share", "share_low", "share_high")),
)
_OTHER_LENGTHS_FWHM = 8, 120  # each gets half as many streaks as the stated length
_LONGEST = 0.8  # of the frame's short side
_MOST_AT_ONCE = 12  # streaks in a megapixel: many more would raise each other's limit
_SNR_STEP = 1.2  # from one level of the table to the next
_STEPS = np.array([-2, -1, -1, 0, 0, 0, 1, 1, 2, 2, 3, 4, 6])  # about the limit as known so far
_PLACINGS = 30  # tries for each streak, to find a place with data and clear of the others
_CLEAR_WIDTHS = 8  # between two added streaks
_ON_WIDTHS = 1.5  # within which a report runs along a streak
_COVERED = 1 / 3  # of a streak, along which reports must run for it to be found

# The share found is ceiling * expit((log SNR - middle) / softness), on a grid of all three.
_MIDDLES = np.log(np.geomspace(3, 3000, 350))[:, None, None]
_SOFTNESSES = np.geomspace(0.05, 0.8, 10)[:, None]
_CEILINGS = np.array([0.6, 0.7, 0.8, 0.87, 0.92, 0.95, 0.97, 0.985, 0.995, 0.999])
_FLUKES = 0.002  # of the streaks, which are found whatever their SNR as they meet some clutter


@dataclass(frozen=True)
class Completeness:
    """How deep one frame is searched. An SNR is that of the whole streak, over the pixel noise.

    Attributes:
        snr50, snr90: At which half and nine tenths of the streaks 30 FWHM long are found. None
            where so many never are.
        snr50_err, snr90_err: Their standard errors.
        mag50: The magnitude at `snr50`, if the frame has a zero point.
        limiting_snr: The estimate of `snr50` that `detect` gives.
        shares: A row for each length and SNR, with `mag`, how many were `added` and `found`, their
            `share`, and its 68% interval from `share_low` to `share_high`.
    """

    snr50: float | None
    snr50_err: float | None
    snr90: float | None
    snr90_err: float | None
    mag50: float | None
    limiting_snr: float
    shares: Table


class _Trial(NamedTuple):
    level: int  # its SNR is `_SNR_STEP` to this power
    flux_per_snr: float
    is_found: bool


def completeness(
    frame: Source,
    *,
    config: Config | str | os.PathLike[str] | None = None,
    count: int = 200,
    seed: int = 0,
) -> Completeness:
    """Add streaks with the frame's own PSF to copies of it, a few at a time, and search each copy.

    Args:
        frame: Anything that `detect` takes.
        config: The settings, or the path of a TOML file of them.
        count: How many streaks 30 FWHM long are added. Half as many are 8, and 120, FWHM long.
        seed: The same one gives the same result.

    Returns:
        The limits, and the share found by SNR, magnitude and length.

    Raises:
        FrameError: If the frame cannot be read, or holds nothing to search.
        ValueError: If `count` is under 10.

    Example:
        >>> depth = streaks.completeness("fits_samples/faint.fits", count=30)
        >>> 4 < depth.snr50 < 9
        True
    """
    if count < 10:
        raise ValueError(f"count must be at least 10, not {count}")
    config = as_config(config)
    plain = detect(as_frame(frame, settings=config.frames), config=config)
    frame, stated = plain.frame, plain.quality.limiting_snr
    residual, rng = remove_clutter(frame, config.clutter), np.random.default_rng(seed)
    present = [Segment.between((s.x0, s.y0, s.x1, s.y1), 0) for s in plain.streaks]
    zero_point, longest = frame.info.zero_point, _LONGEST * min(frame.pixels.shape)

    def magnitude(snr: float | None, trials: list[_Trial]) -> float | None:
        if zero_point is None or snr is None:
            return None
        return zero_point - 2.5 * math.log10(snr * np.median([t.flux_per_snr for t in trials]))

    by_length: dict[float, list[_Trial]] = {}
    for widths in (STATED_LENGTH_FWHM, *_OTHER_LENGTHS_FWHM):
        length, trials = min(widths * residual.fwhm, longest), list[_Trial]()
        wanted = count // 2 if by_length else count
        while length not in by_length and len(trials) < wanted:
            lines = _placed(length, wanted - len(trials), present, residual, rng)
            if not lines:
                break
            middle = round(math.log(_likeliest(trials, stated), _SNR_STEP))
            levels = middle + rng.choice(_STEPS, len(lines))
            trials += _searched(frame, residual, lines, levels.tolist(), config)
        by_length.setdefault(length, trials)

    rows = []
    for length, trials in sorted(by_length.items()):
        for level in sorted({trial.level for trial in trials}):
            found, snr = [t.is_found for t in trials if t.level == level], _SNR_STEP**level
            low, high = binom_conf_interval(sum(found), len(found))
            values = length, snr, magnitude(snr, trials), len(found), sum(found), np.mean(found)
            names = (column.name for column in SHARES)
            rows.append(plain_row(SHARES, dict(zip(names, (*values, low, high), strict=True))))
    trials = next(iter(by_length.values()))
    half, most = (_snr_at(share, trials) for share in (0.5, 0.9))
    return Completeness(*half, *most, magnitude(half[0], trials), stated, build_table(SHARES, rows))


def _placed(
    length: float, most: int, present: list[Segment], residual: Residual, rng: np.random.Generator
) -> list[Segment]:
    """Lines that lie on data, apart from each other and from the middle of the frame's streaks."""
    (height, width), along = residual.values.shape, np.linspace(-length / 2, length / 2, 25)
    most = min(most, math.ceil(_MOST_AT_ONCE * height * width / 1e6))
    lines: list[Segment] = []
    for x, y, angle in rng.random((_PLACINGS * most, 3)) * (width, height, math.pi):
        line = Segment(x, y, angle, length / 2, residual.filtered.sigma)
        clear = _CLEAR_WIDTHS * line.fwhm
        is_blank = any(residual.is_blank_at(*line.point(u)) for u in along[::12])
        is_alone = not any(_is_near(other, *line.point(along), clear).any() for other in lines)
        if is_alone and not is_blank and not any(_is_near(s, x, y, clear) for s in present):
            lines.append(line)
        if len(lines) == most:
            break
    return lines


def _is_near(segment: Segment, x: np.ndarray, y: np.ndarray, reach: float) -> np.ndarray:
    u, v = np.abs(segment.locate(x, y))
    return (u < segment.half + reach) & (v < reach)


def _searched(
    frame: Frame, residual: Residual, lines: list[Segment], levels: list[int], config: Config
) -> list[_Trial]:
    pixels, psf, fluxes = (
        frame.pixels.astype(np.result_type(frame.pixels, np.float32)),
        residual.psf,
        [],
    )
    for line, level in zip(lines, levels, strict=True):
        brush = Brush(psf.stamp_at(line.x, line.y), psf.nodes_per_pixel, psf.fwhm)
        ends, reach = np.reshape(line.ends(), (2, 2)), len(brush.stamp) / psf.nodes_per_pixel
        left, top = (ends.min(axis=0) - reach).clip(0).astype(int).tolist()
        right, bottom = (ends.max(axis=0) + reach).astype(int).tolist()
        window = pixels[top:bottom, left:right]
        light = np.zeros(window.shape, np.float32)
        brush.stroke(light, ends - (left, top), 1.0)
        light *= residual.pixel_noise / math.sqrt(np.sum(light**2))
        window += _SNR_STEP**level * light
        fluxes.append(float(light.sum()))
    if frame.saturation is not None:
        np.minimum(pixels, np.maximum(frame.pixels, frame.saturation), out=pixels)
    reports = found_segments(replace(frame, pixels=pixels), config)
    return [
        _Trial(level, flux, _is_covered(line, reports))
        for line, level, flux in zip(lines, levels, fluxes, strict=True)
    ]


def _is_covered(line: Segment, reports: list[Segment]) -> bool:
    x, y = line.point(np.linspace(-line.half, line.half, 30))
    is_covered = np.zeros(len(x), bool)
    for report in reports:
        u, v = np.abs(report.locate(x, y))
        is_covered |= (u < report.half) & (v < _ON_WIDTHS * line.fwhm)
    return bool(is_covered.mean() >= _COVERED)


def _posterior(trials: list[_Trial]) -> np.ndarray:
    """Of the curve's middle, softness and ceiling."""
    log_likelihood = np.zeros((len(_MIDDLES), len(_SOFTNESSES), len(_CEILINGS)))
    for level in {trial.level for trial in trials}:
        found = [trial.is_found for trial in trials if trial.level == level]
        rise = expit((level * math.log(_SNR_STEP) - _MIDDLES) / _SOFTNESSES)
        share = np.maximum(_CEILINGS * rise, _FLUKES)
        log_likelihood += sum(found) * np.log(share) + found.count(False) * np.log1p(-share)
    return softmax(log_likelihood)


def _likeliest(trials: list[_Trial], stated: float) -> float:
    """Where half are found, by the trials so far and, loosely, by the stated limit."""
    odds = _posterior(trials).sum(axis=(1, 2)) * np.exp(
        -((_MIDDLES.ravel() - math.log(stated)) ** 2)
    )
    return math.exp(odds @ _MIDDLES.ravel() / odds.sum())


def _snr_at(share: float, trials: list[_Trial]) -> tuple[float | None, float | None]:
    """The SNR at which `share` is found, and its error. Nothing is said beyond those tried."""
    reaches = share < _CEILINGS
    odds = _posterior(trials)[..., reaches]
    if not trials or odds.sum() < 0.5:
        return None, None
    log_snr = _MIDDLES + _SOFTNESSES * logit(share / _CEILINGS[reaches])
    mean = np.average(log_snr, weights=odds)
    error = math.sqrt(np.average((log_snr - mean) ** 2, weights=odds))
    is_tried = mean < max(trial.level for trial in trials) * math.log(_SNR_STEP)
    return (math.exp(mean), math.exp(mean) * error) if is_tried else (None, None)
