"""What a worker does with a file or a frame. It reads, and writes nothing."""

import time
from dataclasses import asdict, replace

import numpy as np

import streaks
from streaks.detection import detect
from streaks.export.drawing.sketch import Sketch
from streaks.export.pictures import frame_picture
from streaks.export.report.views import frame_views
from streaks.export.tables import frame_row, rejected_rows, streak_rows
from streaks.frames.frame import FrameError, FrameInfo
from streaks.frames.reader import ImageEntry
from streaks.result import Result
from streaks.runs.inputs import fingerprint
from streaks.runs.jobs import Listing, Search, Survey
from streaks.runs.neighbours import placement
from streaks.runs.reading import FrameReader
from streaks.runs.records import FrameAddress, InputFile, Outcome

_reader = FrameReader()


def survey(job: Survey) -> Listing:
    file, config = job.file, job.config
    try:
        entries = _reader.entries(file, config.frames, headers_only=config.run.neighbours > 0)
    except FrameError as error:
        cause = _cause(error, file)
        return Listing(settled=[Outcome(FrameAddress(file), "failed", cause)], damage=cause)
    damage = next((entry.damage for entry in entries if entry.damage), "")
    listing = Listing(fingerprint=fingerprint(file.path), damage=damage)
    alone = len(entries) == 1 and not config.run.neighbours
    for entry in entries:
        address = FrameAddress(file, entry.info.hdu, entry.info.plane)
        if _is_unwanted(entry, file):
            row = frame_row(entry.info, version=streaks.__version__)
            listing.settled.append(Outcome(address, "skipped", entry.skip_reason, row))
        elif alone:
            listing.settled.append(search(Search(address, config, job.stages)))
        else:
            listing.waiting[address] = placement(entry)
    return listing


def _is_unwanted(entry: ImageEntry, file: InputFile) -> bool:
    return bool(entry.skip_reason) and not file.named and not entry.damage


def search(job: Search) -> Outcome:
    start = time.perf_counter()
    address, config = job.address, job.config

    def row(info: FrameInfo, **measures: object) -> dict[str, object]:
        seconds = round(time.perf_counter() - start, 6)
        return frame_row(info, seconds=seconds, version=streaks.__version__, **measures)

    try:
        frame, neighbours = _reader.frames(address, job.neighbours, config.frames)
    except FrameError as error:
        return Outcome(address, "failed", _cause(error, address.file))
    try:
        result = detect(frame, config=config, neighbours=neighbours)
    except FrameError as error:  # read well, but constant, empty or tiny: no retry would help
        return Outcome(address, "skipped", _cause(error, address.file), row(frame.info))
    info = result.frame.info
    counts = {"n_streaks": len(result.streaks), "n_neighbours": len(neighbours)}
    outcome = Outcome(
        address,
        "ok",
        "; ".join(info.warnings),
        row(info, **asdict(result.quality), **counts),
        streak_rows(result.streaks, info),
        rejected_rows(result.rejected, info),
        info.warnings,
    )
    return _illustrated(outcome, result, job)


def _illustrated(outcome: Outcome, result: Result, job: Search) -> Outcome:
    if job.config.run.pictures:
        sketch = Sketch(result)
        picture = frame_picture(result, sketch) if result.streaks else None
        outcome = replace(outcome, picture=picture, views=frame_views(result, sketch))
    if job.stages:
        from streaks.runs.stage_files import stage_files

        outcome = replace(outcome, stages=stage_files(result))
    return outcome


def _cause(error: FrameError, file: InputFile) -> str:
    return str(error).removeprefix(f"{file.path}: ")


def rehearse() -> None:
    """Search a small simulated frame with work for every kernel, to compile and cache them."""
    from streaks.simulation import Scene

    scene = Scene((256, 256))
    scene.add_stars(30)
    scene.add_streak(40, 30, 200, 220, snr=40)
    scene.add_streak(110, 20, 240, 70, snr=8)  # faint enough to be weighed against the stars
    scene.add_light(np.random.default_rng(0).normal(0, 0.4, (256, 1)))  # banding
    detect(scene.render())
