"""What a header says about a frame, short of its WCS."""

from streaks.frames.frame import FrameInfo
from streaks.frames.header import Header
from streaks.frames.settings import FrameSettings


def describe(origin: FrameInfo, header: Header, settings: FrameSettings) -> FrameInfo:
    return origin
