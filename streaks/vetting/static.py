"""What the neighbouring frames show in the very same place is no moving object."""

from collections.abc import Sequence

import numpy as np

from streaks.clutter.flags import DEFECT, NO_DATA
from streaks.clutter.residual import Residual
from streaks.clutter.series.neighbours import Neighbour
from streaks.search.cutouts import with_all_light
from streaks.search.exact import bins_along, fit_segment
from streaks.search.segment import Segment
from streaks.vetting.finding import Finding
from streaks.vetting.reasons import Reason, Verdict

_TOO_FAINT_TO_FIT = 9.0  # SNR: below it, light in the same place is all that can be asked
_SEEN_SIGMAS = 3.5  # of one test at a known place
_FITTED_SIGMAS = 4.0  # the same for a fit, which is free to move
_NEW_END_SIGMAS = 4.0  # the same for a stretch at an end, whose length is free
_DIMMEST = 0.4  # of its SNR: cloud and seeing change a fixed source no more
_UNEVEN = 0.5  # of the sigma by which it is broad: the middle of a wisp is no better defined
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
            sum(_is_there(finding, residual, *view) for view in views)
            >= max(min(2, len(views)), len(views) / 3, 1)
            for views in (on_detector, on_sky)
        )

    return [
        finding.rejected(Verdict(Reason.STATIC))
        if not finding.reason and repeats(finding)
        else finding
        for finding in findings
    ]


def _is_there(finding: Finding, own: Residual, other: Residual, matrix: np.ndarray) -> bool:
    """Its fitted ends have no say: those of a rim or of a ray that fades differ in every frame."""
    segment = finding.segment
    x0, y0, x1, y1 = segment.ends()
    ends = (*(matrix @ (x0, y0, 1)).tolist(), *(matrix @ (x1, y1, 1)).tolist())
    moved = Segment.between(ends, segment.sigma)._replace(bend=segment.bend).shifted(segment.bow)
    if finding.snr < _TOO_FAINT_TO_FIT:
        bins = bins_along(other, moved, -segment.half, segment.half, segment.length)
        return bool(bins.signal[0] > _SEEN_SIGMAS * np.sqrt(bins.weight[0]))
    fit = fit_segment(other, moved, shortest=0, free_ends=False)
    if fit.snr < max(_FITTED_SIGMAS, _DIMMEST * finding.snr):
        return False
    _, v = moved.locate(fit.segment.x, fit.segment.y)
    across = _REGISTRATION + _ASIDE_SIGMAS * segment.sigma / min(fit.snr, finding.snr)
    across += _UNEVEN * max(segment.sigma - own.filtered.sigma, 0)
    tilt = fit.segment.turn_from(moved.angle) * segment.half  # An end is half as well placed.
    is_on_line = abs(v) < across and tilt < 2 * across + segment.sigma
    return is_on_line and not _has_a_new_end(own, segment, other, moved)


def _has_a_new_end(own: Residual, segment: Segment, other: Residual, moved: Segment) -> bool:
    """Whether a stretch at either end is lit in this frame and dark in the other."""
    here, there = (
        bins_along(frame, line, -segment.half, segment.half, segment.sigma, NO_DATA | DEFECT)
        for frame, line in ((own, segment), (with_all_light(other, moved), moved))
    )
    weight = np.minimum(here.weight, there.weight)
    surplus = weight * (_DIMMEST * here.light - there.light)
    return any(
        np.any(np.cumsum(surplus[way]) > _NEW_END_SIGMAS * np.sqrt(np.cumsum(weight[way])))
        for way in (slice(None), slice(None, None, -1))
    )
