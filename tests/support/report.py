"""Results built from a simulation's truth, so that drawing is tested apart from detection."""

import io
import threading
from contextlib import contextmanager
from types import SimpleNamespace

import numpy as np
from astropy.table import MaskedColumn
from PIL import Image

from streaks.frames.frame import Frame, FrameInfo
from streaks.measure.streak import Streak
from streaks.report.page import write_report
from streaks.report.views import frame_views
from streaks.result import Quality, Result
from streaks.review.server import ReviewServer
from streaks.simulation import Scene
from streaks.tables.columns import COLUMNS
from streaks.tables.rows import build_table

MARKUP = "<img src=x onerror=document.title='run'>&amp;\"<!--<script>"


def true_result(scene, *, rejected=(), masked=None, file="/night/a.fits"):
    """What a perfect detector would return for a scene with the default sky, noise and PSF."""
    pixels = scene.render()
    found = [
        Streak(t.x0, t.y0, t.x1, t.y1, 1, 1, 0.1, t.fwhm, t.snr, t.flux, t.flux / t.snr, t.bow)
        for t in sorted(scene.truth, key=lambda t: -t.snr)
    ]
    stages = SimpleNamespace(
        background=np.full_like(pixels, 1000),
        noise=np.full_like(pixels, 10),
        masked=np.zeros(pixels.shape, bool) if masked is None else masked,
        residual=(pixels - 1000) / 10,
    )
    stages.searched = stages.residual
    frame = Frame(pixels, info=FrameInfo(file=file))
    return Result(found, list(rejected), Quality(1000, 10, 3, 0, 6), frame, stages)


def decoded(picture):
    return np.asarray(Image.open(io.BytesIO(picture)).convert("RGB")).astype(int)


def night_rows(n_frames, streaks_per_frame=1):
    """Rows of the frames and streaks of a made-up night. The SNRs are 7, 8, 9 and so on."""
    frames, streaks = [], []
    for n in range(n_frames):
        address = {"file": f"/night/f{n}.fits", "hdu": 0, "plane": 0}
        time = str(np.datetime64("2025-03-01T22:00:00.000") + np.timedelta64(10 * n, "s"))
        measures = {"sky": 1000.0 + n, "noise": 10.0, "fwhm": 3.0, "limiting_snr": 6.0}
        frames.append(
            address
            | measures
            | {"status": "ok", "n_streaks": streaks_per_frame, "time_mid": time, "seconds": 0.1}
        )
        for number in range(1, streaks_per_frame + 1):
            ends = {"x0": 100.0, "y0": 100.0, "x1": 400.0, "y1": 200.0, "length": 316.2}
            snr = 7.0 + len(streaks)
            streaks.append(address | ends | {"id": number, "fwhm": 3.0, "snr": snr})
    return frames, streaks


def write_rows(folder, frames, streaks=(), rejected=(), alarms=(), load_views=lambda *_: {}):
    tables = {"frames": frames, "streaks": streaks, "rejected": rejected, "alarms": alarms}
    built = [build_table(COLUMNS[name], rows) for name, rows in tables.items()]
    return write_report(folder, *built, load_views)


def named_night(folder, last_time=None):
    """The report of six frames. The first three hold a track of the ISS."""
    frames, streaks = night_rows(6)
    frames[-1]["time_mid"] = last_time or frames[-1]["time_mid"]
    streaks[0]["flags"] = "end0_outside,end1_faded,saturated,curved,broad,flashing"
    streaks[5] |= {"mag": 13.7, "rate": 120.0, "probability": 0.8, "verdict": "true"}
    rows = {"frames": frames, "streaks": streaks, "rejected": [], "alarms": []}
    tables = {name: build_table(COLUMNS[name], rows[name]) for name in rows}
    named = tables["streaks"]
    named["track"] = MaskedColumn([1] * 6, mask=[False] * 3 + [True] * 3)
    named["status"] = ["identified"] * 4 + ["uncorrelated"] * 2
    named["norad_id"] = [25544] * 3 + [7, 0, 0]
    named["name"] = ["ISS (ZARYA)"] * 3 + [MARKUP, "", ""]
    views = one_streak_views()
    return write_report(folder, *tables.values(), lambda file, *_: views if "f0" in file else {})


@contextmanager
def served(folder):
    """The review's server, in this process."""
    with ReviewServer(folder) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()


def one_streak_views():
    """Views that fit the streaks of `night_rows`."""
    scene = Scene()
    scene.add_streak(100, 100, 400, 200, snr=12)
    return frame_views(true_result(scene))
