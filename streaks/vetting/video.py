"""In a video summary, what moves shows in the peak of the frames and hardly in their mean."""

import numpy as np

from streaks.vetting.candidate import Candidate

_STILL_SHARE = 0.15  # of its peak light: a mover leaves less in the mean of even a short video
_CLEAR_SNR = 2.0  # times the threshold, from which that share is known well enough to trust


def was_still(candidate: Candidate) -> bool:
    """Whether it was there throughout, as a contrail, a wire or a cloud's edge is."""
    share = share_in_mean(candidate)
    return share is not None and share > _STILL_SHARE


def has_moved(candidate: Candidate) -> bool:
    """Whether a video shows that it is made of no stars or galaxies."""
    share = share_in_mean(candidate)
    is_clear = candidate.snr > _CLEAR_SNR * candidate.depth.threshold
    return is_clear and share is not None and share <= _STILL_SHARE


def share_in_mean(candidate: Candidate) -> float | None:
    """Its light in the mean over that in the peak. None for a frame that is no video summary."""
    video, segment = candidate.cutout.video, candidate.segment
    if video is None:
        return None
    height, width = video[0].shape
    u = np.linspace(-segment.half, segment.half, int(segment.half) + 2)
    x, y = np.rint(segment.grid(u, 2 * segment.fwhm * np.array([-1, 0, 1]))).astype(int)
    cuts = (plane[y.clip(0, height - 1), x.clip(0, width - 1)] for plane in video)
    # The brightest fifth may be stars on its way.
    peak, mean = (np.sort(cut @ [-0.5, 1, -0.5])[: 4 * len(u) // 5].mean() for cut in cuts)
    return mean / peak if peak > 0 else None
