"""Time `streaks.detect` on simulated star fields, beside sep's background and source extraction.

Each has one thread unless the case says two. sep has its default pixel buffer, which it clears on
every call. Cases take turns, so that their ratios hold on a machine whose speed drifts.
"""

import argparse
import cProfile
import os
import pstats
import re
import resource
import subprocess
import sys
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np
import sep

import streaks
from streaks.kernels.jit import KERNELS
from streaks.runs.tasks.compiling import signatures
from streaks.search import pyramid
from streaks.search.spread import top_level
from streaks.simulation import Scene

STAGES = {
    "Input checks": "as_frame",
    "Noise, background and banding": "scale_by_noise",
    "Hot pixels": "flag_defects",
    "Filtering": "filter_with_psf",
    "Finding peaks": "find_sources",
    "Measuring the PSF": "measure_psf",
    "Fitting stars": "subtract_stars",
    "Halos and galaxies": "subtract_rings",
    "Whitening, or finding no need": "find_structure",
    "Noise at the PSF's scale": "even_out",
    "Coarse search": "window_candidates",
    "Exact fits": "fits_of",
    "The judge": "_log_odds",
    "Ends and photometry": "measure_streaks",
    "All of detect()": "detect",
}
PIXEL_KERNELS = (
    "clutter.sky.background._noise_of_cells",
    "clutter.mesh._sum_cells",
    "clutter.mesh._standardise_rows",
    "clutter.detector.banding._sum_lines",
    "clutter.detector.defects._find_defects",
    "clutter.filtering._filter_rows",
    "clutter.sky.structure._bin",
    "search.pyramid.scan_windows",
    "search.exact.sum_profile",
)
PACKED = re.compile(r"\bv(?:(?:add|mul|cmp\w*|fn?m\w+)ps|paddw)\b")  # of x86-64, with AVX


def star_field(shape: tuple[int, int], seed: int, density: int = 600, count: int = 1) -> np.ndarray:
    """`density` stars a megapixel, the usual defects, and `count` streaks of 400 px."""
    scene = Scene(shape, seed=seed, sky=900, noise=30, moffat_beta=3.5, vignetting=0.2)
    megapixels = shape[0] * shape[1] / 1e6
    scene.add_stars(int(density * megapixels))
    scene.add_hot_pixels(int(150 * megapixels))
    scene.add_cosmic_rays(int(10 * megapixels))
    rng = np.random.default_rng(seed)
    for i in range(count):
        y, x = rng.uniform(210, np.subtract(shape, 210))
        angle = rng.uniform(0, np.pi)
        dx, dy = 200 * np.cos(angle), 200 * np.sin(angle)
        scene.add_streak(x - dx, y - dy, x + dx, y + dy, snr=(15, 60)[i % 2])
    return scene.render().astype(np.float32)


def extract_sources(image: np.ndarray) -> None:
    background = sep.Background(image)
    sep.extract(image - background.back(), 1.5, err=background.globalrms)


def find_line_segments(image: np.ndarray) -> None:
    """OpenCV's detector after a PSF filter, with the settings that `peers.py` found best."""
    import cv2  # Only this case needs it.

    cv2.setNumThreads(1)
    sample = image[::16, ::16]
    sky = np.median(sample)
    gain = 16 / (1.48 * np.median(np.abs(sample - sky)))  # grey levels a sigma
    smooth = cv2.GaussianBlur(image, (0, 0), 3 / 2.355)
    grey = np.clip((smooth - sky) * gain + 64, 0, 255).astype(np.uint8)
    cv2.createLineSegmentDetector(cv2.LSD_REFINE_ADV, 0.35, 0.9, 2.0, 35, 0, 0.4).detect(grey)


def floor(image: np.ndarray) -> None:
    """The least that this search could take: one read of the frame, and the windows' additions."""
    image.max()
    counts = np.zeros([n // 2 for n in image.shape], np.int16)
    top = top_level(len(counts))
    spreads, hits = np.ones((top + 1, 2 * 2**top + 1)), np.empty((1, 5))
    for _ in "down", "across":
        pyramid.scan_windows(counts, np.zeros(top + 1), spreads, 1.0, hits)


def on_two_threads(image: np.ndarray) -> None:
    os.environ["STREAKS_THREADS"] = "2"
    streaks.detect(image)
    os.environ["STREAKS_THREADS"] = "1"


def threads(runs: int) -> None:
    """Beside what two threads gain on this machine for work that needs no lock at all."""
    usual, large = star_field((1700, 1700), 0), star_field((6388, 9576), 4)
    with ThreadPoolExecutor(2) as pool:
        cases = {
            "1700 x 1700": (on_two_threads, streaks.detect, usual, runs),
            "9576 x 6388": (on_two_threads, streaks.detect, large, 3),
            "The floor's kernels alone": (
                lambda image: list(pool.map(floor, [image] * 20)),
                lambda image: list(map(floor, [image] * 20)),
                usual,
                runs,
            ),
        }
        print("\n| Case | Two threads over one |\n|---|---|")
        for name, (two, one, image, count) in cases.items():
            ratios = [seconds(two, image) / seconds(one, image) for _ in range(count)]
            print(f"| {name} | {np.median(ratios):.2f} |")


def vector_instructions() -> None:
    """Numba shows the machine code only of what it has just compiled, so this compiles anew."""
    print("\n| Kernel | Packed arithmetic instructions |\n|---|---|")
    for name in PIXEL_KERNELS:
        kernel = KERNELS[f"streaks.{name}"]
        fresh = numba.jit(kernel.py_func, **kernel.targetoptions)
        fresh.compile(types := signatures(kernel)[0])
        print(f"| {name} | {len(PACKED.findall(fresh.inspect_asm(types)))} |")


def seconds(work: Callable[[np.ndarray], object], image: np.ndarray) -> float:
    start = time.perf_counter()
    work(image)
    return time.perf_counter() - start


def compare(runs: int) -> None:
    usual = star_field((1700, 1700), 0)
    cases = {
        "Usual frame, 1700 x 1700": (streaks.detect, usual),
        "sep on that frame": (extract_sources, usual),
        "OpenCV's line segment detector on it": (find_line_segments, usual),
        "The floor": (floor, usual),
        "Ten times the pixels": (streaks.detect, star_field((5376, 5376), 1)),
        "Twenty times the stars": (streaks.detect, star_field((1700, 1700), 2, density=12_000)),
        "50 streaks": (streaks.detect, star_field((1700, 1700), 3, count=50)),
    }
    times = np.array([[seconds(*case) for case in cases.values()] for _ in range(runs + 1)])[1:]
    print("| Case | ms | Over the usual frame |\n|---|---|---|")
    for name, column in zip(cases, times.T, strict=True):
        print(f"| {name} | {1e3 * np.median(column):.0f} | {np.median(column / times[:, 0]):.2f} |")


def stages(runs: int) -> None:
    image = star_field((1700, 1700), 0)
    streaks.detect(image)
    with cProfile.Profile() as profile:
        for _ in range(runs):
            streaks.detect(image)
    timed = pstats.Stats(profile).get_stats_profile().func_profiles
    print("\n| Stage | ms |\n|---|---|")
    for name, function in STAGES.items():
        print(f"| {name} | {1e3 * timed[function].cumtime / runs:.1f} |")


def memory() -> None:
    """In a process of its own, whose peak holds nothing but the frame and its search."""
    script = (
        "import sys, numpy as np, streaks\n"
        "streaks.detect(np.frombuffer(sys.stdin.buffer.read(), 'u2').reshape(6388, 9576))"
    )
    with subprocess.Popen([sys.executable, "-c", script], stdin=subprocess.PIPE) as child:
        child.communicate(star_field((6388, 9576), 4).clip(0, 65535).astype("u2").tobytes())
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1e6
    print(f"Peak memory on 9576 x 6388 pixels: {peak:.2f} GB")


PARTS: dict[str, Callable[[int], None]] = {
    "memory": lambda runs: memory(),
    "compare": compare,
    "threads": threads,
    "vectors": lambda runs: vector_instructions(),
    "stages": stages,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=15)
    parser.add_argument("--only", choices=PARTS)
    arguments = parser.parse_args()
    os.environ["STREAKS_THREADS"] = "1"
    for name in [arguments.only] if arguments.only else PARTS:
        PARTS[name](arguments.runs)


if __name__ == "__main__":
    main()
