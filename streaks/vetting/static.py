"""What the neighbouring frames show in the very same place is no moving object."""

from collections.abc import Sequence

import numpy as np

from streaks.clutter.residual import Residual
from streaks.clutter.series.neighbours import Neighbour
from streaks.search.exact import bins_along, fit_segment
from streaks.search.segment import Segment
from streaks.vetting.finding import Finding
from streaks.vetting.reasons import Reason, Verdict

_TOO_FAINT_TO_FIT = 9.0  # SNR: below it, light in the same place is all that can be asked
_SEEN_SIGMAS = 3.5  # of one test at a known place
_FITTED_SIGMAS = 4.0  # the same for a fit, which is free to move
_DIMMEST = 0.4  # of its SNR: cloud and seeing change a fixed source no more
_SLIDE = 25  # chi-square of its light, over which noise may move a fit along it
_REGISTRATION = 0.25  # pixels: the error of the map between two frames
_ASIDE_SIGMAS = 5  # of the fit's error across it


def without_repeats(
    findings: list[Finding], residual: Residual, neighbours: Sequence[Neighbour]
) -> list[Finding]:
    """Turn down what is fixed to the detector or to the sky.

    A satellite that the telescope follows from frame to frame comes back to nearly the same
    pixels, but not to within the errors of the fit, and so it stays.
    """
    if not neighbours or all(finding.reason for finding in findings):
        return findings
    on_detector = [(n.residual, np.eye(2, 3)) for n in neighbours]
    on_sky = [
        (n.residual, matrix)
        for n, matrix in zip(neighbours, residual.to_neighbours, strict=True)
        if matrix is not None
    ]

    def repeats(finding: Finding) -> bool:
        return any(
            sum(_is_there(finding, *view) for view in views)
            >= max(min(2, len(views)), len(views) / 3, 1)
            for views in (on_detector, on_sky)
        )

    return [
        finding.rejected(Verdict(Reason.STATIC))
        if not finding.reason and repeats(finding)
        else finding
        for finding in findings
    ]


def _is_there(finding: Finding, other: Residual, matrix: np.ndarray) -> bool:
    x0, y0, x1, y1 = finding.segment.ends()
    ends = (*(matrix @ (x0, y0, 1)).tolist(), *(matrix @ (x1, y1, 1)).tolist())
    segment = finding.segment
    moved = Segment.between(ends, segment.sigma)._replace(bend=segment.bend)
    moved = moved.shifted(segment.bow)
    if finding.snr < _TOO_FAINT_TO_FIT:
        bins = bins_along(other, moved, -segment.half, segment.half, segment.length)
        return bool(bins.signal[0] > _SEEN_SIGMAS * np.sqrt(bins.weight[0]))
    fit = fit_segment(other, moved, shortest=0.5 * segment.length)
    if fit.snr < max(_FITTED_SIGMAS, _DIMMEST * finding.snr):
        return False
    u, v = moved.locate(fit.segment.x, fit.segment.y)
    doubt = 1 / min(fit.snr, finding.snr)
    along = 1.0 + 2 * segment.sigma + _SLIDE * segment.length * doubt**2
    across = _REGISTRATION + _ASIDE_SIGMAS * segment.sigma * doubt
    tilt = fit.segment.turn_from(moved.angle) * segment.half  # an end is half as well placed
    return abs(v) < across and tilt < 2 * across + segment.sigma and abs(u) < along
