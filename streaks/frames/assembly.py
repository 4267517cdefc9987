"""From the arrays and the header of an image to the Frame that is searched."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from streaks.frames.companions import either
from streaks.frames.fits.header import Header
from streaks.frames.fits.layout import colour_axis
from streaks.frames.fits.pixels import sum_colours
from streaks.frames.frame import Frame, FrameInfo
from streaks.frames.masters import apply_masters
from streaks.frames.metadata.saturation import find_saturation
from streaks.frames.metadata.sections import read_section
from streaks.frames.settings import FrameSettings
from streaks.frames.wcs.from_header import WcsError, read_wcs, solved_at_other_size
from streaks.frames.wcs.sidecar import read_wcs_file

if TYPE_CHECKING:
    from astropy.wcs import WCS

STALE_WCS = "the WCS may be off: by IMAGEW, the frame was cut after its solve"


def assemble(
    frame: Frame, header: Header, settings: FrameSettings, wcs_file: Path | None = None
) -> Frame:
    """`frame` comes with its arrays as stored, and with what `describe` found."""
    axis = colour_axis(frame.pixels.shape, header)
    saturation = settings.saturation
    if saturation is None:
        grey = frame.pixels if axis is None else frame.pixels.max(axis)
        saturation = find_saturation(header, grey)
    frame = replace(frame, saturation=saturation)
    if axis is not None:
        frame = _combine_colours(frame, axis)
    if settings.use_sections:
        section, notes = read_section(header, frame.pixels)
        frame = with_warnings(replace(frame, section=section), *notes)
    return _locate(apply_masters(frame, settings), header, settings, wcs_file)


def with_warnings(frame: Frame, *notes: str) -> Frame:
    return replace(frame, info=replace(frame.info, warnings=frame.info.warnings + notes))


def with_wcs(frame: Frame, wcs: WCS, source: str) -> Frame:
    return replace(frame, info=located(frame.info, wcs, source))


def located(info: FrameInfo, wcs: WCS, source: str) -> FrameInfo:
    calibration = replace(info.calibration, wcs_source=source, wcs_stars=None, wcs_scatter=None)
    warnings = tuple(warning for warning in info.warnings if warning != STALE_WCS)
    return replace(info, wcs=wcs, calibration=calibration, warnings=warnings)


def _combine_colours(frame: Frame, axis: int) -> Frame:
    variance, mask = frame.variance, frame.mask
    if variance is not None:
        variance = variance.sum(axis) if variance.ndim == 3 else 3 * variance
    if mask is not None and mask.ndim == 3:
        mask = either(None, np.asarray(mask.any(axis)))
    saturation = None if frame.saturation is None else 3 * frame.saturation
    pixels = sum_colours(frame.pixels, axis)
    return replace(frame, pixels=pixels, variance=variance, mask=mask, saturation=saturation)


def stated_wcs(
    header: Header,
    shape: tuple[int, ...],
    settings: FrameSettings,
    wcs_file: Path | None,
    plane: int = 0,
) -> tuple[WCS | None, list[str]]:
    """The WCS of the .wcs file, or else of the header, and why either was passed over."""
    notes = []
    if wcs_file is not None:
        try:
            return read_wcs_file(wcs_file, shape), []
        except WcsError as error:
            notes.append(f"the .wcs file is not used: {error}")
    other_chip = plane > 0 and header.text("CTYPE3").upper().startswith("GROUP")
    if settings.header_wcs != "ignore" and not other_chip:
        try:
            wcs = read_wcs(header, shape, check=settings.header_wcs == "check")
        except WcsError as error:
            notes.append(f"the header's WCS is not used: {error}")
        else:
            if wcs is not None and solved_at_other_size(header, shape):
                notes.append(STALE_WCS)
            return wcs, notes
    return None, notes


def _locate(frame: Frame, header: Header, settings: FrameSettings, wcs_file: Path | None) -> Frame:
    if frame.info.wcs is not None:
        return with_wcs(frame, frame.info.wcs, "header")
    wcs, notes = stated_wcs(header, frame.pixels.shape, settings, wcs_file, frame.info.plane)
    # A .wcs file that was passed over has left the first note.
    is_from_file = wcs_file is not None and not notes
    if wcs is not None:
        frame = with_wcs(frame, wcs, "wcs_file" if is_from_file else "header")
    return with_warnings(frame, *notes)
