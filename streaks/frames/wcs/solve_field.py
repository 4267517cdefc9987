"""Plate solving with astrometry.net's solve-field."""

from __future__ import annotations

import math
import shutil
import subprocess
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from streaks.common.processes import kill_session
from streaks.frames.fits.pixels import level_and_spread
from streaks.frames.frame import Frame
from streaks.frames.settings import FrameSettings
from streaks.frames.wcs.from_header import WcsError
from streaks.frames.wcs.sidecar import read_wcs_file

if TYPE_CHECKING:
    from astropy.wcs import WCS

_PROGRAM = "solve-field"
_POINTING_RADIUS_DEG = 10
_MOST_PIXELS = 4e6  # for the search for stars; a larger frame is binned


def is_installed() -> bool:
    return shutil.which(_PROGRAM) is not None


def solve(frame: Frame, settings: FrameSettings) -> WCS:
    """The WCS of the stored array. Raises WcsError or TimeoutError."""
    with tempfile.TemporaryDirectory(prefix="streaks-solve-") as scratch:
        folder = Path(scratch)
        _write_image(frame, folder / "frame.fits")
        command = [_PROGRAM, *_options(frame, settings), "frame.fits"]
        if pointing := frame.info.pointing_deg:
            near = [f"--ra={pointing[0]}", f"--dec={pointing[1]}"]
            near.append(f"--radius={_POINTING_RADIUS_DEG}")
            # A mount that has lost its place is common, so half of the time is kept for the
            # whole sky.
            attempts = [command + near, command]
        else:
            attempts = [command]
        for attempt in attempts:
            cause = _run(attempt, folder, settings.solve_timeout_s / len(attempts))
            if (folder / "frame.solved").exists() and (folder / "frame.wcs").exists():
                return read_wcs_file(folder / "frame.wcs", frame.pixels.shape)
    raise WcsError(cause) if cause else TimeoutError


def _write_image(frame: Frame, path: Path) -> None:
    """In units of the noise, and blank where there is no sky."""
    from astropy.io import fits

    section = frame.section or (slice(None), slice(None))
    level, spread = level_and_spread(frame.pixels[section])
    if not spread > 0:
        raise WcsError("the frame has no stars")
    image = np.full(frame.pixels.shape, np.nan, np.float32)
    image[section] = (frame.pixels[section] - level) / spread
    blank = np.isnan(image) if frame.mask is None else np.isnan(image) | frame.mask
    # A constant there would make the solver underrate the noise.
    image[blank] = np.random.default_rng(0).standard_normal(np.count_nonzero(blank))
    # Hot pixels would crowd the stars out of the solver's list. A star has bright neighbours.
    padded = np.pad(image, 1)
    beside = np.maximum(padded[1:-1, :-2], padded[1:-1, 2:])
    above = np.maximum(padded[:-2, 1:-1], padded[2:, 1:-1])
    support = np.minimum(beside, above)
    fits.writeto(path, np.where(image > 5 + 8 * np.abs(support), support, image))


def _options(frame: Frame, settings: FrameSettings) -> list[str]:
    options = ["--overwrite", "--fits-image", "--no-plots", "--no-verify", "--crpix-center"]
    options += ["--temp-dir=.", "--new-fits=none", "--objs=200"]
    options += ["--no-remove-lines", "--uniformize=0"]  # these two would need the system's Python
    options.append(f"--cpulimit={math.ceil(settings.solve_timeout_s)}")
    if frame.pixels.size > _MOST_PIXELS:
        options.append(f"--downsample={math.ceil(math.sqrt(frame.pixels.size / _MOST_PIXELS))}")
    if scale := settings.solve_scale_arcsec:
        options += ["--scale-units=app", f"--scale-low={scale[0]}", f"--scale-high={scale[1]}"]
    return options


def _run(command: list[str], folder: Path, timeout_s: float) -> str:
    """Run the solver. Returns the cause, should there be no solution: none if time ran out."""
    with subprocess.Popen(
        command,
        cwd=folder,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        start_new_session=True,  # so that the engine that it starts can be stopped with it
    ) as process:
        try:
            output = process.communicate(timeout=timeout_s)[0].decode(errors="replace")
        except BaseException as error:
            kill_session(process)
            if isinstance(error, subprocess.TimeoutExpired):
                return ""
            raise
    if "at least one index" in output:
        return "it has no index files"
    if process.returncode:
        return f"it failed with exit status {process.returncode}"
    return "the stars match none of its index files"
