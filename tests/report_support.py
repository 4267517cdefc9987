"""Results built from a simulation's truth, so that drawing is tested apart from detection."""

import io

import numpy as np
from PIL import Image

from streaks.frames.frame import Frame, FrameInfo
from streaks.measure.streak import Streak
from streaks.result import Quality, Result, Stages


def true_result(scene, *, rejected=(), masked=None, file="/night/a.fits"):
    """What a perfect detector would return for a scene with the default sky, noise and PSF."""
    pixels = scene.render()
    found = [
        Streak(t.x0, t.y0, t.x1, t.y1, 1, 1, 0.1, t.fwhm, t.snr, t.flux, t.flux / t.snr, t.bow)
        for t in sorted(scene.truth, key=lambda t: -t.snr)
    ]
    stages = Stages(
        background=np.full_like(pixels, 1000),
        noise=np.full_like(pixels, 10),
        masked=np.zeros(pixels.shape, bool) if masked is None else masked,
        residual=(pixels - 1000) / 10,
    )
    frame = Frame(pixels, info=FrameInfo(file=file))
    return Result(found, list(rejected), Quality(1000, 10, 3, 0, 6), frame, stages)


def decoded(picture):
    return np.asarray(Image.open(io.BytesIO(picture)).convert("RGB")).astype(int)
