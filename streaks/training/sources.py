"""The real frames to learn from: their cameras, their folds, and the verdicts given on them."""

import os
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from streaks.config import Config
from streaks.frames.discovery import find_files
from streaks.frames.frame import Frame, FrameError
from streaks.frames.reader import ImageFile, list_images
from streaks.tables.ecsv import read_tables
from streaks.tables.rows import path_of

FOLDS = 4

Address = tuple[Path, int, int]  # the file, the HDU and the plane


class Source(NamedTuple):
    path: Path
    hdu: int
    plane: int
    camera: str
    verdicts: np.ndarray  # rows of x0, y0, x1, y1 and whether the line is a streak

    def read(self, config: Config) -> Frame:
        with ImageFile(self.path, config.frames) as file:
            return file.read(self.hdu, self.plane)


def list_sources(
    paths: Iterable[Path], verdicts: Path | None, config: Config, warn: Callable[[str], None]
) -> list[Source]:
    """The frames of the sky under `paths`, and those on which the run `verdicts` has a verdict."""
    judged = _read_verdicts(verdicts) if verdicts else {}
    files = dict.fromkeys([*map(_real, find_files(paths)), *(address[0] for address in judged)])
    sources = []
    for path in files:
        try:
            entries = list_images(path, config.frames)
        except FrameError as error:
            warn(str(error))
            continue
        for entry in entries:
            info, (rows, columns) = entry.info, entry.shape
            lines = np.reshape(judged.get((path, info.hdu, info.plane), ()), (-1, 5))
            if not entry.skip_reason:
                camera = info.camera or f"unnamed, {columns} x {rows}"
                sources.append(Source(path, info.hdu, info.plane, camera, lines))
    if not sources:
        raise ValueError("there is no frame of the sky among the paths given")
    return sources


def _real(path: Path) -> Path:
    return Path(os.path.realpath(path))


def _read_verdicts(folder: Path) -> dict[Address, list[list[float]]]:
    tables, judged = read_tables(folder), defaultdict(list)
    for table in (tables.streaks, tables.rejected):
        for row in table[np.isin(np.ma.filled(table["verdict"], ""), ("true", "false"))]:
            address = _real(path_of(str(row["file"]))), int(row["hdu"]), int(row["plane"])
            ends = [float(row[name]) for name in ("x0", "y0", "x1", "y1")]
            judged[address].append([*ends, row["verdict"] == "true"])
    if not judged:
        raise ValueError(f"{folder} holds no verdicts: give some with streaks review")
    return judged


def folds_of(sources: Sequence[Source]) -> tuple[np.ndarray, str]:
    """The fold of each source, and what is held out whole: a "camera", a "file" or a "frame"."""
    groupings = {
        "camera": [source.camera for source in sources],
        "file": [str(source.path) for source in sources],
        "frame": [str(number) for number in range(len(sources))],
    }
    unit = next((unit for unit, names in groupings.items() if len(set(names)) >= FOLDS), "frame")
    sizes, fold_of = np.zeros(FOLDS), {}
    for name, count in Counter(groupings[unit]).most_common():
        fold_of[name] = int(sizes.argmin())
        sizes[fold_of[name]] += count**0.5
    return np.array([fold_of[name] for name in groupings[unit]]), unit


def share_out(scenes: int, sources: list[Source], rng: np.random.Generator) -> np.ndarray:
    """How many scenes each source gets. One camera's files are alike, so each counts for less."""
    files = Counter(camera for camera, _ in {(source.camera, source.path) for source in sources})
    frames = Counter(source.camera for source in sources)
    shares = np.array([files[s.camera] ** 0.4 / frames[s.camera] for s in sources])
    shares *= [1 + bool(len(source.verdicts)) for source in sources]
    return rng.multinomial(scenes, shares / shares.sum())
