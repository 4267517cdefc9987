"""Whether a frame's lines are trailed stars: those follow one motion of the sky, and few are round.

Lines and sources are passed about as tables of the type `LINE`, brightest first.
"""

import math
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.special import bdtrc

from streaks.clutter.stars.sources import Sources
from streaks.common.order_statistics import median

# `peak` is that in the filtered image. A line `is_cut` if it runs into the edge of the data.
LINE = np.dtype(
    [*((name, float) for name in ("x", "y", "angle", "length", "fwhm", "peak")), ("is_cut", bool)]
)

FEWEST_TRAILS = 3  # two lines may be parallel by chance
MANY_TRAILS = 12  # more than a train of satellites leaves in a frame without stars
STRETCH = 1.35  # the ratio by which a lens and drift may change the lengths of one motion's trails
SHORTEST_FWHM = 3.5  # a shorter line may be a pair of stars
MOST_LINES = 150  # the brightest, which are enough to decide
CLEAR_PEAK = 10.0  # sigma, from which the shape of a source can be told

_DISTORTION = math.radians(4)  # by which a lens and drift may turn them
_SCATTERS = 4  # times the scatter of the trails' directions: none of them is turned further
_ROUND = 1.25  # length over width, up to which a source has not trailed
_ELONGATED = 1.45  # length over width: more than noise makes of a clear star
_LENGTH_PER_CHORD = 1.3  # a trail's length, over the difference of its chords in quadrature
_NARROWEST_STAR = 0.75  # of the lines' width: a narrower round source is a hot pixel
_LONG_FWHM = 12.0  # no blend of stars is longer
_SURE_STAR_PEAK = 30.0  # sigma: clumps of hot pixels are round too, but fainter
_PROPOSERS = 9  # the brightest lines, each of which proposes a shift, and each pair a turn
_POLE_SINE = 0.07  # of the angle between two lines, from which they point to a pole
_CHANCE = 0.05  # the highest probability that lines in random directions pass for one motion
_MOST_IN_FORMATION = 40  # parallel lines all over a frame: more than the belt puts in one
_MOST_BRIGHT_DOTS = 9  # followed objects and cosmic rays that may outshine the trails
_SKY_LINE_PEAK = 9.0  # sigma: fainter lines do not show that a frame is a spectrum
_SLIT_TILT = math.radians(4)  # of a spectrum's lines from an axis of the chip
_SLIT_SLACK = 0.1  # of their length, by which the middles of sky lines may differ
_LEVEL_SHARE = 0.2  # of the lines: of stars that trail along an axis, a few are level by chance


class Motion(NamedTuple):
    """During the exposure a star at (x, y) moves by (dx - turn * y, dy + turn * x)."""

    dx: float
    dy: float
    turn: float = 0.0
    scatter: float = 0.0  # radians, of the trails' directions about it

    def at(self, x: np.ndarray | float, y: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
        """The direction and the length of a trail."""
        dx, dy = self.dx - self.turn * y, self.dy + self.turn * x
        return np.arctan2(dy, dx), np.hypot(dx, dy)

    @property
    def most_turn(self) -> float:
        """The angle by which a star's trail may miss that direction."""
        return max(_DISTORTION, _SCATTERS * self.scatter)


class Census(NamedTuple):
    """A frame's lines and round sources, and the motion that most of the lines follow."""

    lines: np.ndarray
    dots: np.ndarray
    motion: Motion
    is_aligned: np.ndarray  # the lines that have the direction of the motion
    followers: np.ndarray  # those of them that have its length too

    @property
    def is_long(self) -> np.ndarray:
        return self.lines["length"] > _LONG_FWHM * self.lines["fwhm"]

    @property
    def is_starless(self) -> bool:
        return bool(np.sum(self.dots["peak"] > _SURE_STAR_PEAK) < self.is_long.sum() / 4)

    @property
    def is_chance(self) -> bool:
        """Arcs of defocused stars point every way, so some always agree with one of the motions."""
        count, proposers = len(self.lines), min(len(self.lines), _PROPOSERS)
        share = min(_angle_allowed(self.lines).mean() / (math.pi / 2), 1.0)
        tried = proposers * (proposers + 1) / 2 if count >= MANY_TRAILS else 1
        # One line agrees because it proposed the motion.
        return bool(tried * bdtrc(self.is_aligned.sum() - 2, count - 1, share) > _CHANCE)

    @property
    def are_stars_trailed(self) -> bool:
        """Stars lie all over the frame and differ in brightness. A train's members do neither."""
        trails = self.followers
        if len(trails) < FEWEST_TRAILS or self.is_chance:
            return False
        across = trails["y"] * np.cos(trails["angle"][0]) - trails["x"] * np.sin(trails["angle"][0])
        lanes = 1 + np.sum(np.diff(np.sort(across)) > 2 * median(trails["fwhm"]))
        is_whole = ~trails["is_cut"] & (trails["length"] > SHORTEST_FWHM * trails["fwhm"])
        is_multitude = lanes > MANY_TRAILS and is_whole.sum() > _MOST_IN_FORMATION
        if self._has_round_stars and not is_multitude:
            return False
        is_varied = trails["peak"][0] > 2 * trails["peak"][-1]
        # A few lines right across an empty frame are likelier to be satellites.
        has_ends = np.sum(~trails["is_cut"]) >= 2 or len(trails) >= MANY_TRAILS
        return bool(lanes >= FEWEST_TRAILS and is_varied and has_ends)

    @property
    def _has_round_stars(self) -> bool:
        """Cosmic rays are round too, but the brightest things in a frame are its stars."""
        expected = self.motion.at(self.dots["x"], self.dots["y"])[1]
        dots = self.dots["peak"][expected > median(self.followers["length"]) / 2]  # not at a pole
        lines = self.lines["peak"][self.is_aligned & ~self.lines["is_cut"]]
        lines_lead = np.searchsorted(-dots, -lines) <= np.arange(len(lines))
        are_many = np.sum(dots > self.followers["peak"][-1]) >= len(self.followers)
        return bool(are_many and not lines_lead[_MOST_BRIGHT_DOTS:].any())

    @property
    def spectrum_axis(self) -> float | None:
        """The direction of a spectrum's sky lines: many, along one axis, and across the slit."""
        long = self.lines[self.is_long]
        for axis, along in ((0.0, "x"), (math.pi / 2, "y")) if self.is_starless else ():
            is_along = _angle_between(long["angle"], axis) < _SLIT_TILT
            lines = long[is_along & (long["peak"] > _SKY_LINE_PEAK)]
            is_level = np.abs(lines[along] - median(lines[along])) < _SLIT_SLACK * lines["length"]
            is_slit = is_level.sum() > max(FEWEST_TRAILS, _LEVEL_SHARE * len(lines))
            if is_slit and is_along.mean() > 0.5:
                return axis
        return None


def take_census(lines: np.ndarray, dots: np.ndarray, filter_fwhm: float) -> Census | None:
    """None if the lines are too few."""
    if len(lines) < FEWEST_TRAILS:
        return None
    lines = lines[np.argsort(-lines["peak"], kind="stable")][:MOST_LINES]
    dots = dots[dots["fwhm"] > _NARROWEST_STAR * min(median(lines["fwhm"]), filter_fwhm)]
    return Census(lines, dots, *_best_motion(lines))


def compact_sources(sources: Sources, filter_fwhm: float) -> tuple[np.ndarray, np.ndarray]:
    """The elongated sources and the round ones, of those that are clear and are no ridge."""
    clear = np.flatnonzero(~sources.is_ridge & ~sources.is_blend & (sources.peak > CLEAR_PEAK))
    major, minor = sources.major[clear], sources.minor[clear]
    table = np.zeros(len(clear), LINE)
    for name in ("x", "y", "angle", "peak"):
        table[name] = getattr(sources, name)[clear]
    table["length"] = _LENGTH_PER_CHORD * np.sqrt(np.maximum(major**2 - minor**2, 0))
    table["fwhm"] = np.sqrt(np.maximum(minor**2 - filter_fwhm**2, 1))
    return table[major > _ELONGATED * minor], table[major < _ROUND * minor]


def _best_motion(lines: np.ndarray) -> tuple[Motion, np.ndarray, np.ndarray]:
    """The shift or turn that most lines follow, which have its direction, and its followers."""
    x, y, angle, length, fwhm = (lines[name] for name in ("x", "y", "angle", "length", "fwhm"))
    cos, sin = np.cos(angle), np.sin(angle)
    first = np.argsort(lines["is_cut"], kind="stable")[:_PROPOSERS].tolist()
    motions = [(length[i] * cos[i], length[i] * sin[i], 0.0) for i in first]
    for i, j in combinations(first if len(lines) >= MANY_TRAILS else (), 2):
        if abs(crossing := cos[i] * sin[j] - sin[i] * cos[j]) > _POLE_SINE:
            to_pole = ((x[j] - x[i]) * cos[j] + (y[j] - y[i]) * sin[j]) / crossing
            turn = length[i] / (to_pole or 1.0)
            motions.append(
                (length[i] * cos[i] + turn * y[i], length[i] * sin[i] - turn * x[i], turn)
            )
    direction, expected = Motion(*np.array(motions).T[..., None]).at(x, y)
    misses = _angle_between(angle, direction)
    is_aligned = misses < _angle_allowed(lines)
    follows = is_aligned & (length < STRETCH * expected + fwhm)
    follows &= (length > expected / STRETCH - fwhm) | lines["is_cut"]
    best = int(follows.sum(axis=1).argmax())
    motion = Motion(*motions[best], median(misses[best, follows[best]]))
    return motion, is_aligned[best], lines[follows[best]]


def _angle_between(angle: np.ndarray, other: np.ndarray | float) -> np.ndarray:
    return np.abs((angle - other + np.pi / 2) % np.pi - np.pi / 2)


def _angle_allowed(lines: np.ndarray) -> np.ndarray:
    return _DISTORTION + lines["fwhm"] / lines["length"] / 2
