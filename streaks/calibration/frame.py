"""A frame with all that its stars can tell."""

from streaks.frames.frame import Frame
from streaks.frames.settings import FrameSettings
from streaks.vetting.field_stars import FieldStars


def calibrated(frame: Frame, stars: FieldStars, settings: FrameSettings, is_needed: bool) -> Frame:
    """`is_needed` says that the frame holds something to measure."""
    return frame
