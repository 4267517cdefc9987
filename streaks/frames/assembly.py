"""From the arrays and the header of an image to the Frame that is searched."""

from dataclasses import replace

from streaks.frames.frame import Frame
from streaks.frames.header import Header
from streaks.frames.layout import colour_axis
from streaks.frames.pixels import as_float
from streaks.frames.settings import FrameSettings


def assemble(frame: Frame, header: Header, settings: FrameSettings, *, alone: bool) -> Frame:
    axis = colour_axis(frame.pixels.shape, header)
    return frame if axis is None else replace(frame, pixels=as_float(frame.pixels).sum(axis))
