"""Each stage's image of one frame, as FITS and as PNG."""

import io

import numpy as np
from astropy.io import fits

from streaks.report.pictures import stage_pictures
from streaks.result import Result
from streaks.runs.folder import STAGE_INSTRUMENT


def stage_files(result: Result) -> dict[str, bytes]:
    """By file name. The FITS images have the frame's shape and WCS, to blink against it."""
    stages, wcs = result.stages, result.frame.info.wcs
    images = {
        "background.fits": np.asarray(stages.background, np.float32),
        "noise.fits": np.asarray(stages.noise, np.float32),
        "mask.fits": np.asarray(stages.masked, np.uint8),
        "residual.fits": np.asarray(stages.residual, np.float32),
    }
    header = fits.Header() if wcs is None else wcs.to_header(relax=True)
    header["INSTRUME"] = STAGE_INSTRUMENT
    files = stage_pictures(result)
    for name, image in images.items():
        buffer = io.BytesIO()
        fits.PrimaryHDU(image, header).writeto(buffer, output_verify="silentfix+ignore")
        files[name] = buffer.getvalue()
    return files
