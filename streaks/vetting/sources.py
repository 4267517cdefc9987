"""Stars and galaxies that happen to look like a line."""

import math

import numpy as np
from scipy.special import ndtr

from streaks.constants import FWHM_PER_SIGMA
from streaks.search.exact import Bins, bins_along
from streaks.vetting.evidence import Evidence


def compact(e: Evidence) -> bool:
    """It is too short for its width: a star, a close pair, a galaxy or a halo."""
    # A broad streak is a near one, and so fast that it is long, unless the frame cuts it short.
    widest = ((12.0, 7.0, 4.0) if e.is_glaring else (25.0, 10.0, 4.0))[e.open_ends]
    if "assumed_fwhm" in e.residual.notes:
        widest = min(widest, 7.0)
    if e.breadth > 1.3 and e.is_glaring and e.share_of_brightest > 0.8:
        widest = min(widest, 6.0)  # saturation has widened it
    needed = np.interp(e.breadth, (1.3, 1.7, 2.6), (3.5, min(5, widest), widest)) * e.width
    unmasked = (e.fit.snr / e.fit.amplitude) ** 2 / (math.sqrt(math.pi) * e.segment.sigma)
    return bool(e.segment.length < needed or unmasked < 0.7 * needed)


def star_chain(e: Evidence) -> bool:
    """Stars and warm pixels, as common as they are in this frame, explain it."""
    if e.is_broad:
        return False
    _, seen, shape = e.as_points
    tails, strength = e.depth.tails, e.snr / e.threshold
    if e.snr * tails.ranked_share(seen, shape) > 1.25 * e.threshold:
        return False  # its light may vary, but it is everywhere too bright for the sky
    share = tails.steady_share(seen, shape)
    if e.segment.length > 15 * e.width:
        # Stars and galaxies cluster, so the more they explain, the wider the margin must be.
        return strength * share < 0.995 + np.clip(1.5 * (0.98 - share), 0, 0.15)
    peaks = np.array([height for _, height in e.spots(6)]) * e.snr / e.matched.snr
    if strength < 1.9 and e.snr**2 - tails.explained(peaks) < e.threshold**2:
        return True
    # The threshold allows for the many ways to fit noise; a bright streak fits in only one.
    is_clean = strength > 5 and e.breadth < 1
    calm = np.interp(tails.ceiling, (1.7, 2.3, 3.1), (1.0, 0.92, 0.85))
    leeway = np.interp(
        e.segment.length / e.width, (4.5, 6.5), (calm if is_clean else max(calm, 0.995), calm)
    )
    return bool(strength * share < np.interp(strength, (1.4, 2.0), (0.995, leeway)))


def patch(e: Evidence) -> bool:
    """One short stretch is far brighter than the rest, and the rest alone is not significant."""
    signal, weight = (np.concatenate([[0], part.cumsum()]) for part in e.along[1:3])
    count, size = len(signal) - 1, 4
    while size <= count / 3:
        inner, held = signal[size:] - signal[:-size], weight[size:] - weight[:-size]
        left = np.maximum(weight[-1] - held, 1e-9)
        outer = (signal[-1] - inner) / np.sqrt(left)
        gain = np.maximum(inner, 0) ** 2 / np.maximum(held, 1e-9) + outer**2
        best = gain.argmax()
        is_brighter = inner[best] / weight[-1] > held[best] * signal[-1] / weight[-1] ** 2
        stands_out = gain[best] - signal[-1] ** 2 / weight[-1] > 11
        # The rest may be little else than noise that the fit has picked.
        if is_brighter and stands_out and outer[best] * e.snr < 0.92 * e.threshold * e.fit.snr:
            return held[best] < 0.7 * weight[-1]
        size *= 2
    return False


def galaxy(e: Evidence) -> bool:
    """A soft-edged oval fits it better than a line of even light with sharp ends."""
    residual, segment = e.residual, e.matched.segment
    if (
        segment.length > (22 if e.breadth > 1.3 else 14) * e.width
        or len(residual.sources.x) < 5
        or e.open_ends == 2
    ):
        return False
    usual = residual.filtered.sigma
    widths = [1.7 * usual, 2.8 * usual]
    if e.breadth > 1.15 or (
        e.snr > 20 and (e.segment.fwhm > 1.25 * residual.fwhm or segment.length < 6 * e.width)
    ):
        widths.append(segment.sigma)

    def view(sigma: float) -> Bins:
        half = segment.half + 4 * sigma
        size = max(sigma / 2, segment.length / 60)
        return bins_along(
            residual.values, residual.flags, segment._replace(sigma=sigma), -half, half, size
        )

    def best(bins: Bins, shapes: np.ndarray) -> float:
        return np.max(shapes @ bins.signal / np.sqrt(np.maximum(shapes**2 @ bins.weight, 1e-9)))

    line = view(segment.sigma)
    trims = segment.half - segment.sigma * np.arange(-1, 3.1, 0.5)[:, None]
    blur = min(usual, 1.1 * residual.fwhm / FWHM_PER_SIGMA)
    rise, fall = ndtr((line.u + trims) / blur), ndtr((trims - line.u) / blur)
    flat = best(line, rise[:, None] * fall)
    centres = np.linspace(-segment.half, segment.half, 17)[:, None, None]
    for sigma in widths:
        bins = view(sigma)
        lengths = sigma * np.array([1.2, 2, 3])
        if sigma == segment.sigma:
            lengths = segment.half * np.array([0.35, 0.5, 0.65])
        if (
            best(bins, np.exp(-0.5 * ((bins.u - centres) / lengths[:, None]) ** 2)) ** 2
            > flat**2 - 2
        ):
            return True
    return False
