"""Time `streaks detect` on a folder of raw 26-megapixel colour frames, through to its report.

The reference reads the same files and runs sep's background and source extraction on them. Each
has two workers. A folder of two frames is timed too, which tells the start from a frame's cost.
"""

import argparse
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import sep
from astropy.io import fits
from timing import timed

SHAPE = 4176, 6248  # Sony's IMX571, which is in many astronomical colour cameras
RESPONSE = [[0.6, 1.0], [1.0, 0.7]]  # of the red, green and blue pixels
BIAS = 500
WORKERS = 2


def write_frames(folder: Path, count: int) -> list[Path]:
    """Uncalibrated Bayer mosaics of one field, mirrored. Every other one has a streak."""
    from streaks.simulation import Scene

    scene = Scene(SHAPE, seed=0, sky=900, noise=30, moffat_beta=3.5, vignetting=0.2)
    scene.add_stars(15_000)
    scene.add_hot_pixels(4000)
    scene.add_cosmic_rays(250)
    skies = [scene.render()]
    scene.add_streak(900, 700, 4700, 3100, snr=150)
    skies.append(scene.render())
    response = np.tile(np.float32(RESPONSE), np.floor_divide(SHAPE, 2))
    paths = [folder / f"{number:03}.fits" for number in range(count)]
    for number, path in enumerate(paths):
        sky = np.flip(skies[number % 2], [(), 0, 1, (0, 1)][number // 2 % 4])
        start = np.datetime64("2025-03-01T23:00:00") + 32 * number
        header = fits.Header({"DATE-OBS": str(start), "EXPTIME": 30.0, "BAYERPAT": "RGGB"})
        fits.writeto(path, (sky * response + BIAS).clip(0, 65535).astype(np.uint16), header)
    return paths


def extract_sources(path: Path) -> int:
    image = fits.getdata(path).astype(np.float32)
    background = sep.Background(image)
    return len(sep.extract(image - background.back(), 1.5, err=background.globalrms))


def both_timed(paths: list[Path]) -> np.ndarray:
    """[streaks or sep, wall or CPU] seconds."""
    with tempfile.TemporaryDirectory() as out:
        detect = "-m", "streaks", "detect", *paths, "--out", out, "--workers", WORKERS
        return np.array([timed(*detect), timed(__file__, "--sep", *paths)])


def compare(count: int, runs: int) -> None:
    with tempfile.TemporaryDirectory() as folder:
        paths = write_frames(Path(folder), count)
        both_timed(paths[:WORKERS])  # This compiles, if need be.
        times = [[both_timed(paths[:WORKERS]), both_timed(paths)] for _ in range(runs)]
    few, whole = np.median(times, axis=0)
    cases = {f"{count} frames": whole, "Each further frame": (whole - few) / (count - WORKERS)}
    print("| Case | streaks, s | sep, s | Ratio | Ratio of CPU time |\n|---|---|---|---|---|")
    for name, (ours, theirs) in cases.items():
        figures = ours[0], theirs[0], *ours / theirs
        print(f"| {name} |", *(f"{figure:.2f} |" for figure in figures))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=int, default=24, help="more than two")
    parser.add_argument("--runs", type=int, default=2)
    parser.add_argument("--sep", type=Path, nargs="+", help="only run the reference, on these")
    arguments = parser.parse_args()
    if arguments.sep:
        with ProcessPoolExecutor(WORKERS) as pool:
            print(sum(pool.map(extract_sources, arguments.sep)), "sources", file=sys.stderr)
    else:
        compare(arguments.frames, arguments.runs)


if __name__ == "__main__":
    main()
