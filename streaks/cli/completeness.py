"""`streaks completeness`: measure how faint a streak is found in the user's own frames."""

from pathlib import Path
from typing import Annotated

import typer

from streaks.cli import run_options
from streaks.cli.options import option
from streaks.cli.terminal import SOME_FAILED, fail, frame_label, say, warn


def command(
    paths: Annotated[
        list[Path], typer.Argument(metavar="PATH...", help="Frames, or folders of them.")
    ],
    out: Annotated[Path, option("DIR", "The folder for the tables and the plot.", "--out")],
    config: run_options.ConfigFile = None,
    model: run_options.Model = None,
    count: Annotated[
        int,
        option(
            "N", "Streaks 30 FWHM long to add to each frame. Default: 200.", min=10, max=100_000
        ),
    ] = 200,
    seed: Annotated[int, option("N", "The same seed gives the same result.", min=0)] = 0,
) -> None:
    """Add streaks to copies of your frames, and count how many are found.

    \b
    Example:
      streaks completeness tonight/frame_001.fits --out depth/
    """
    from streaks.cli.bar import progress_bar
    from streaks.frames.frame import FrameError
    from streaks.training.completeness import completeness
    from streaks.training.completeness_files import write_completeness
    from streaks.training.sources import list_sources

    faults: list[str] = []

    def report(fault: str) -> None:
        faults.append(fault)
        warn(f"failed: {fault}")

    try:
        settings = run_options.with_model(config, model)
        sources = list_sources(paths, None, settings, report)
        out.mkdir(parents=True, exist_ok=True)
    except (ValueError, OSError) as error:
        fail(error)
    measured = []
    with progress_bar("Searching", len(sources)) as advance:
        for source in sources:
            label = frame_label(source.path, source.hdu, source.plane)
            try:
                depth = completeness(source.read(settings), config=settings, count=count, seed=seed)
            except FrameError as error:
                report(str(error))
            else:
                measured.append((source, depth))
                half = _limit(depth.snr50, depth.snr50_err)
                most = _limit(depth.snr90, depth.snr90_err)
                say(f"{label}: half are found {half}, nine tenths {most}")
            advance(1)
    if not measured:
        fail("no frame could be measured", SOME_FAILED)
    try:
        write_completeness(out, measured)
    except OSError as error:
        fail(f"{out}: cannot be written: {error.strerror}", SOME_FAILED)
    say(f"Tables and a plot in {out}")
    raise typer.Exit(SOME_FAILED if faults else 0)


def _limit(snr: float | None, error: float | None) -> str:
    return "at no SNR that was tried" if snr is None else f"at SNR {snr:.1f} +- {error:.1f}"
