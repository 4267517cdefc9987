"""The images that a frame's PNG and its views in the report have in common."""

from functools import cached_property

from streaks.report.drawing.cutout import Cutout, cutout
from streaks.report.drawing.images import Overview, overview
from streaks.result import Result

FRAME_SIDE = 640


class Sketch:
    """Makes each image once, when it is first asked for."""

    def __init__(self, result: Result) -> None:
        self._result = result

    @cached_property
    def frame(self) -> Overview:
        result = self._result
        side = FRAME_SIDE if result.streaks or result.points else FRAME_SIDE // 2
        return overview(result.stages.residual, result.quality.fwhm, side)

    @cached_property
    def cutouts(self) -> list[Cutout]:
        streaks = self._result.streaks
        return [cutout(self._result.stages, streak, streaks) for streak in streaks]
