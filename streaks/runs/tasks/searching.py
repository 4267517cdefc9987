"""What a worker does with a file or a frame. It reads, and writes nothing."""

import time
import traceback
from collections.abc import Sequence
from dataclasses import asdict, replace

import streaks
from streaks.common.derived import fingerprint
from streaks.config import Config
from streaks.detection import detect
from streaks.frames.frame import FrameError, FrameInfo
from streaks.frames.reader import ImageEntry
from streaks.report.drawing.sketch import Sketch
from streaks.report.pictures import frame_picture
from streaks.report.views import frame_views
from streaks.result import Result
from streaks.runs.folder import STAGE_INSTRUMENT, is_stage_image
from streaks.runs.records import FrameAddress, InputFile, Outcome, Stale, placement
from streaks.runs.tasks.calibrating import pack_stars, with_notes
from streaks.runs.tasks.frame_cache import FrameReader
from streaks.runs.tasks.listing import Listing
from streaks.tables.rows import frame_row, point_rows, rejected_rows, streak_rows

_FEWEST_FALSE_ALARMS = 1e-9  # the lowest rate that the settings accept
_reader = FrameReader()


def list_frames(file: InputFile, config: Config, stages: bool) -> Listing:
    try:
        entries = _reader.entries(file, config.frames, headers_only=config.run.is_of_series)
    except FrameError as error:
        failure = _failed(FrameAddress(file), error)
        return Listing(settled=[failure], damage=failure.message)
    damage = next((entry.damage for entry in entries if entry.damage), "")
    listing = Listing(fingerprint=fingerprint(file.path), damage=damage)
    alone = len(entries) == 1 and not config.run.is_of_series
    for entry in entries:
        address = FrameAddress(file, entry.info.hdu, entry.info.plane)
        if reason := _why_unwanted(entry, file):
            row = frame_row(entry.info, version=streaks.__version__)
            listing.settled.append(Outcome(address, "skipped", reason, row))
        elif alone:
            listing.settled.append(search(address, config, stages))
        else:
            listing.waiting[address] = placement(entry)
    return listing


def _why_unwanted(entry: ImageEntry, file: InputFile) -> str:
    if entry.info.camera == STAGE_INSTRUMENT or is_stage_image(file.path):
        return "an image that --stages wrote"
    return "" if file.named or entry.damage else entry.skip_reason


def for_each_search(config: Config) -> Config:
    """A stack searches its frames a second time, so the two searches share the false alarms."""
    if not config.run.stack:
        return config
    half = max(config.search.false_alarms / 2, _FEWEST_FALSE_ALARMS)
    return replace(config, search=replace(config.search, false_alarms=half))


def search(
    address: FrameAddress, config: Config, stages: bool, nearest: Sequence[FrameAddress] = ()
) -> Outcome:
    start, config = time.perf_counter(), for_each_search(config)

    def row(info: FrameInfo, **measures: object) -> dict[str, object]:
        seconds = round(time.perf_counter() - start, 6)
        return frame_row(info, seconds=seconds, version=streaks.__version__, **measures)

    try:
        frame, neighbours = _reader.frames(address, nearest, config)
    except FrameError as error:
        return _failed(address, error)
    try:
        # Solving without a hint is slow, and waits until other frames' stars have been tried.
        hinted = replace(config, frames=replace(config.frames, solve=False))
        result = detect(frame, config=hinted, neighbours=filter(None, neighbours))
    except FrameError as error:  # read well, but constant, empty or tiny: no retry would help
        return Outcome(address, "skipped", _cause(error, address.file), row(frame.info))
    info = result.frame.info
    is_unsolved = config.frames.solve and not info.calibration.wcs_stars
    counts = {"n_streaks": len(result.streaks), "n_neighbours": len(neighbours)}
    counts["height"], counts["width"] = frame.pixels.shape
    outcome = Outcome(
        address,
        "ok",
        "; ".join(info.warnings),
        row(info, **asdict(result.quality), **counts),
        streak_rows(result.streaks, info),
        rejected_rows(result.rejected, info),
        info.warnings,
        points=point_rows(result.points, info, len(result.streaks) + 1),
        stars=pack_stars(result),
        stale=Stale.SOLUTION if is_unsolved or info.calibration.is_unfinished else Stale.NOTHING,
    )
    return _illustrated(with_notes(outcome), result, config, stages)


def _illustrated(outcome: Outcome, result: Result, config: Config, stages: bool) -> Outcome:
    if config.run.pictures:
        sketch = Sketch(result)
        picture = frame_picture(result, sketch) if result.streaks else None
        outcome = replace(outcome, picture=picture, views=frame_views(result, sketch))
    if stages:
        from streaks.runs.tasks.stage_files import stage_files

        outcome = replace(outcome, stages=stage_files(result))
    return outcome


def _failed(address: FrameAddress, error: FrameError) -> Outcome:
    trace = "".join(traceback.format_exception(error))
    return Outcome(address, "failed", _cause(error, address.file), traceback=trace)


def _cause(error: FrameError, file: InputFile) -> str:
    return str(error).removeprefix(f"{file.path}: ")
