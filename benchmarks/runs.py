"""Whole runs of the command on simulated frames. Each measure prints one line of JSON.

flat     time a frame and memory, for a tenth of --frames and for all, in detect
watch    CPU time a frame and the tables' delay, after 100 frames and after --frames
workers  two workers against one single-threaded worker
batch    a batch from disk against the summed detect() times, and one sample frame
kills    kill -9 at random moments, then the tables against those of an undisturbed run
"""

import argparse
import json
import os
import random
import re
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import psutil
from astropy.io import fits

import streaks
from streaks.runs.records import SetupError
from streaks.runs.store.database import Store
from streaks.simulation import Observation, Scene
from streaks.tables.ecsv import read_tables

COMMAND = [sys.executable, "-m", "streaks"]
SAMPLE = Path(__file__).parent.parent / "fits_samples" / "star_field.fits"
SILENT = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
SMALL, LARGE = 128, 1700
ARRIVING, CADENCE_S = 121, 0.5  # for a minute, so that a long run writes its report once


def write_frames(folder: Path, count: int, side: int, streak_every: int) -> list[Path]:
    """Raw 16-bit star fields: ten images in turn, each time with a later header."""
    images = []
    for seed in range(10):
        scene = Scene((side, side), seed=seed)
        scene.add_stars(side**2 // 2000, seed=0)
        if seed % streak_every == 0:
            ends = side * np.array([0.3, 0.2 + seed / 40, 0.5, 0.45 + seed / 50])
            scene.add_streak(*ends, snr=15)
        images.append(scene.render().clip(0, 65535).astype(np.uint16))
    header = Observation().header((side, side))
    folder.mkdir()
    paths = [folder / f"{number:06}.fits" for number in range(count)]
    for number, path in enumerate(paths):
        header["DATE-OBS"] = (datetime(2025, 3, 1) + timedelta(seconds=12 * number)).isoformat()
        fits.writeto(path, images[number % len(images)], header)
    return paths


def memory_mb(process: psutil.Process) -> float:
    """Of a run and its workers together."""
    total = 0
    with suppress(psutil.NoSuchProcess):
        for member in process, *process.children():
            total += member.memory_info().rss
    return total / 1e6


def run_detect(source: Path, work: Path, *options: str, **environment: str) -> tuple[float, float]:
    """The seconds and the peak memory of one run into a new folder."""
    command = [*COMMAND, "detect", source, "--out", tempfile.mkdtemp(dir=work), *options]
    start, peak = time.perf_counter(), 0.0
    process = psutil.Popen(command, env=os.environ | environment, **SILENT)
    while process.poll() is None:
        peak = max(peak, memory_mb(process))
        time.sleep(0.05)
    if process.returncode:
        sys.exit(f"streaks detect exited with {process.returncode}")
    return time.perf_counter() - start, peak


def flat(work: Path, frames: int = 10_000) -> dict:
    paths = write_frames(work / "all", frames, SMALL, streak_every=10)
    few = frames // 10
    link(paths[:few], work / "few")
    link(paths[:2], work / "two")
    start_up = run_detect(work / "two", work)[0]
    runs = {few: run_detect(work / "few", work), frames: run_detect(work / "all", work)}
    return {
        "frames": list(runs),
        "detect_ms_a_frame": [1e3 * (seconds - start_up) / n for n, (seconds, _) in runs.items()],
        "detect_peak_mb": [peak for _, peak in runs.values()],
    }


def link(paths: list[Path], folder: Path, pause_s: float = 0) -> None:
    folder.mkdir(exist_ok=True)
    for path in paths:
        (folder / path.name).hardlink_to(path)
        time.sleep(pause_s)


def watch(work: Path, frames: int = 10_000) -> dict:
    paths = write_frames(work / "all", frames + ARRIVING, SMALL, streak_every=10)
    early, late = (_watched(work / str(n), paths[:n], paths[frames:]) for n in (100, frames))
    return {
        "frames_before": [100, frames],
        "cpu_ms_a_frame": [early[0], late[0]],
        "cpu_ratio": late[0] / early[0],
        "most_tables_behind_s": [early[1], late[1]],
    }


def _watched(work: Path, done: list[Path], arriving: list[Path]) -> tuple[float, float]:
    """The CPU time a frame, workers included, and the longest wait from the log to the table."""
    work.mkdir()
    link(done, camera := work / "camera")
    options = [camera, "--out", work / "out", "--workers", "1"]
    subprocess.run([*COMMAND, "detect", *options], check=True, **SILENT)
    with psutil.Popen([*COMMAND, "watch", *options], **SILENT | {"stderr": subprocess.PIPE}) as run:
        try:
            logged = (line for line in run.stderr if b"Z ok: " in line)
            link(arriving[:1], camera)
            next(logged)
            time.sleep(10)  # for the report with which it starts
            before, behind_s = _cpu_s(run), []
            feeder = threading.Thread(target=link, args=(arriving[1:], camera, CADENCE_S))
            feeder.start()
            with ThreadPoolExecutor(ARRIVING) as waiters:
                for _ in arriving[1:]:
                    name = re.search(rb"\d+\.fits", next(logged))[0]
                    behind_s.append(waiters.submit(_wait_for_row, work / "out/frames.ecsv", name))
            spent = _cpu_s(run) - before
        finally:
            run.terminate()
            run.communicate()
    return 1e3 * spent / len(behind_s), max(wait.result() for wait in behind_s)


def _cpu_s(run: psutil.Process) -> float:
    return sum(sum(member.cpu_times()[:2]) for member in (run, *run.children()))


def _wait_for_row(table: Path, name: bytes) -> float:
    start = time.perf_counter()
    while True:
        with table.open("rb") as file:
            file.seek(max(table.stat().st_size - 50_000, 0))
            if name in file.read():
                return time.perf_counter() - start
        time.sleep(0.05)


def workers(work: Path, frames: int = 400) -> dict:
    write_frames(work / "frames", frames, LARGE, streak_every=10)
    one, two = (
        run_detect(work / "frames", work, "--workers", count, STREAKS_THREADS="1")[0]
        for count in "12"
    )
    return {"frames": frames, "one_worker_s": one, "two_workers_s": two, "speed_up": one / two}


def batch(work: Path, frames: int = 100) -> dict:
    """Every frame has a streak, so every frame is drawn."""
    summed = 0.0
    paths = write_frames(work / "frames", frames, LARGE, streak_every=1)
    streaks.detect(fits.getdata(paths[0]))
    for path in paths:
        image = fits.getdata(path)
        start = time.perf_counter()
        streaks.detect(image)
        summed += time.perf_counter() - start
    seconds = statistics.median(run_detect(work / "frames", work)[0] for _ in range(3))
    return {
        "frames": frames,
        "summed_detect_s": summed,
        "batch_s": seconds,
        "ratio": seconds / summed,
        "one_sample_s": statistics.median(run_detect(SAMPLE, work)[0] for _ in range(3)),
    }


def kills(work: Path, frames: int = 3000, count: int = 20) -> dict:
    write_frames(work / "frames", frames, SMALL, streak_every=2)
    chance, progress = random.Random(0), []
    command = [*COMMAND, "detect", work / "frames", "--out"]
    start = time.perf_counter()
    subprocess.run([*command, work / "undisturbed"], check=True, **SILENT)
    whole_s = time.perf_counter() - start
    start_up_s = run_detect(work / "frames" / "000000.fits", work)[0]
    # Long enough for the kills to spread over the start, the search and the export.
    longest_s = start_up_s + 1 + 2 * whole_s / count
    while len(progress) < count:
        with subprocess.Popen([*command, work / "killed"], **SILENT) as process:
            try:
                process.wait(chance.uniform(0, longest_s))
            except subprocess.TimeoutExpired:
                process.kill()
                progress.append(_stored(work / "killed"))
    subprocess.run([*command, work / "killed"], check=True, **SILENT)
    same = _contents(work / "killed") == _contents(work / "undisturbed")
    return {"frames": frames, "stored_at_each_kill": progress, "same_tables_and_pictures": same}


def _stored(out: Path) -> int:
    with suppress(SetupError), closing(Store(out)) as store:
        return store.counts().get("ok", 0)
    return 0


def _contents(out: Path) -> list:
    tables = read_tables(out)
    tables.frames.remove_column("seconds")
    pictures = {path.name: path.read_bytes() for path in out.glob("pictures/*/*")}
    return [pictures, *(table.as_array().tolist() for table in tables)]


def _rounded(value: object) -> object:
    if isinstance(value, list):
        return [_rounded(item) for item in value]
    return round(value, 2) if isinstance(value, float) else value


def main() -> None:
    measures = {measure.__name__: measure for measure in (flat, watch, workers, batch, kills)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("measures", nargs="+", choices=measures)
    parser.add_argument("--frames", type=int, help="in place of each measure's full size")
    arguments = parser.parse_args()
    size = {"frames": arguments.frames} if arguments.frames else {}
    for name in arguments.measures:
        with tempfile.TemporaryDirectory() as work:
            run_detect(SAMPLE, Path(work))  # compiles, if that is still to do
            figures = measures[name](Path(work), **size)
        print(json.dumps({"measure": name} | {k: _rounded(v) for k, v in figures.items()}))


if __name__ == "__main__":
    main()
