"""Measuring a trail on a chip where it is too faint to be found by itself.

The search of a frame tries billions of lines, and this tries some hundreds, so a far lower
threshold gives as few false alarms.
"""

from dataclasses import replace

import numpy as np
from astropy.coordinates import SkyCoord
from astropy.wcs import WCS
from scipy import ndimage

from streaks.clutter.removal import remove_clutter
from streaks.clutter.residual import Residual
from streaks.common.constants import FWHM_PER_SIGMA
from streaks.config import Config
from streaks.detection import measure_line
from streaks.frames.frame import Frame, FrameError
from streaks.measure.footprints import spoilt_radius
from streaks.measure.streak import Streak
from streaks.result import Result
from streaks.search.depth import Depth
from streaks.search.passes import begin_search
from streaks.search.segment import Segment
from streaks.search.state import SearchState
from streaks.search.strip import cut_strip
from streaks.search.threshold import SHORTEST_FWHM
from streaks.tracks.seeking import SOUGHT, Continuation

_THRESHOLD = 4.5  # Noise passes this SNR on about one chip in a thousand.
_SEARCH_SIGMAS = 3.0  # of the line's error, that are searched to either side
_PROFILE_SIGMAS = 3.0  # of the trail's width, that are added to the strip for its wings
_MOST_STRETCHES = 12  # The line is cut into stretches, after any of which the trail may stop.
_STOP_COST = 4.0  # the chi-square that stopping within the chip must gain
_MOST_SHARE = 0.5  # If one stretch has more of the signal, it is a star's or a crossing streak's.
_EDGE_FWHM = 2.0  # An end that is this near to where the line leaves the chip is outside.


def faint_pieces(
    frame: Frame, wcs: WCS, lines: list[Continuation], known: list[Streak], config: Config
) -> list[Result]:
    """A result of one streak, in pixels, for each line along which there is new light."""
    residual = remove_clutter(frame, config.clutter)
    state, results = begin_search(residual, config.search), []
    depth, others = state.depth, [_claim(streak, state) for streak in known]
    for line in lines:
        ends = np.ravel(
            wcs.world_to_pixel(SkyCoord(list(line.ra), list(line.dec), unit="deg")), "F"
        )
        expected = Segment.between(
            ends, max(line.fwhm_px / FWHM_PER_SIGMA, residual.filtered.sigma)
        )
        if not (found := _best_line(residual, depth, expected, line.err_px)):
            continue
        try:
            result = measure_line(frame, found.ends(), config=config)
        except FrameError:
            continue
        if result.streaks and not any(_is_along(found, other) for other in others):
            results.append(_as_sought(result, expected, depth.threshold))
            others.append(_claim(result.streaks[0], state))
    return results


def _claim(streak: Streak, state: SearchState) -> Segment:
    """Take a known streak's pixels out of the search, so that it adds no light to a line."""
    segment = Segment.between(
        (streak.x0, streak.y0, streak.x1, streak.y1), streak.fwhm / FWHM_PER_SIGMA
    )
    reach = spoilt_radius(streak, state.residual.pixel_noise) + abs(streak.bow)
    state.claim(segment, reach, state.residual.filtered)
    return segment


def _is_along(line: Segment, other: Segment) -> bool:
    return bool((abs(line.locate_ends_of(other)[1]) < other.fwhm).all())


def _best_line(
    residual: Residual, depth: Depth, expected: Segment, err_px: tuple[float, float]
) -> Segment | None:
    """The brightest line near the expected one, from where that enters the chip."""
    step, best, most = expected.sigma / 2, None, _THRESHOLD**2
    count = int(np.clip(expected.length / (SHORTEST_FWHM * expected.fwhm), 1, _MOST_STRETCHES))
    reach, slack = _SEARCH_SIGMAS * np.mean(err_px), _SEARCH_SIGMAS * abs(err_px[1] - err_px[0]) + 1
    for tilt in np.arange(-slack // step, slack // step + 1) * step:
        line = expected._replace(angle=expected.angle + tilt / expected.length)
        strip = cut_strip(residual, line, reach + _PROFILE_SIGMAS * line.sigma, step, count)
        taps = np.exp(-0.5 * (strip.v / line.sigma) ** 2)
        signal = ndimage.convolve1d(strip.total, taps, mode="constant")
        weight = ndimage.convolve1d(strip.pixels, taps**2, mode="constant").cumsum(axis=0)
        total = signal.cumsum(axis=0).clip(0)
        chi_square = total**2 / np.maximum(weight, 1) / depth.excess(line) ** 2
        chi_square[:-1] -= _STOP_COST
        is_uneven = np.maximum.accumulate(signal) > _MOST_SHARE * total
        is_uneven[:2] = count > 2  # So few stretches cannot show that the light is even.
        chi_square[is_uneven | (abs(strip.v) > reach)] = 0
        last, across = np.unravel_index(chi_square.argmax(), chi_square.shape)
        if chi_square[last, across] > most:
            stop = line.length * (last + 1) / count - line.half
            best, most = line.shifted(strip.v[across]).spanning(-line.half, stop), chi_square.max()
    return best


def _as_sought(result: Result, expected: Segment, threshold: float) -> Result:
    """Flag the streak as sought, and its ends as untimed where they cannot be trusted.

    The trail comes in from another chip, and may be too faint to show a shutter's sharp end.
    """
    streak = result.streaks[0]
    along, _ = expected.locate(np.array([streak.x0, streak.x1]), np.array([streak.y0, streak.y1]))
    flags = list(streak.flags)
    for end in (0, 1):
        is_flagged = any(flag.startswith(f"end{end}") for flag in flags)
        if not is_flagged and abs(along[end]) > expected.half - _EDGE_FWHM * streak.fwhm:
            flags.append(f"end{end}_outside")
        elif not is_flagged and (streak.snr < threshold or along[end] == along.min()):
            flags.append(f"end{end}_faded")
    return replace(result, streaks=[replace(streak, flags=(*flags, SOUGHT))])
