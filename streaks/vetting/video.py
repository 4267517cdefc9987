"""In a video summary, what moves shows in the peak of the frames and hardly in their mean."""

import numpy as np

from streaks.vetting.candidate import Candidate
from streaks.vetting.reasons import Reason, Verdict
from streaks.vetting.tolerances import TOLERANCES as T


def video_still(c: Candidate) -> Verdict | None:
    """It was there throughout: a contrail, a wire or a cloud's edge."""
    share = _share_in_mean(c)
    return Verdict(Reason.STATIC) if share is not None and share > T.dark_share else None


def has_moved(c: Candidate) -> bool:
    """Whether a video shows that it is made of no stars or galaxies."""
    return c.snr > 2 * c.threshold and _share_in_mean(c) is not None and not video_still(c)


def _share_in_mean(c: Candidate) -> float | None:
    if c.residual.video is None:
        return None
    segment, (height, width) = c.segment, c.residual.values.shape
    u = np.linspace(-segment.half, segment.half, int(segment.half) + 2)
    x, y = np.rint(segment.grid(u, 2 * segment.fwhm * np.array([-1, 0, 1]))).astype(int)
    cuts = (plane[y.clip(0, height - 1), x.clip(0, width - 1)] for plane in c.residual.video)
    # The brightest fifth may be stars on its way.
    peak, mean = (np.sort(cut @ [-0.5, 1, -0.5])[: 4 * len(u) // 5].mean() for cut in cuts)
    return mean / peak if peak > 0 else None
