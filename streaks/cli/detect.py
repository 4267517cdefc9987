"""`streaks detect`."""

from pathlib import Path
from typing import Annotated

import typer

from streaks.cli import run_options
from streaks.cli.terminal import SOME_FAILED, say


def command(
    context: typer.Context,
    paths: Annotated[
        list[Path],
        typer.Argument(
            metavar="PATH",
            help="FITS files, and folders to search for them.",
            show_default=False,
            readable=False,
        ),
    ],
    out: run_options.Out,
    config: run_options.ConfigFile = None,
    neighbours: run_options.Neighbours = None,
    stack: run_options.Stack = None,
    workers: run_options.Workers = None,
    scheduler: run_options.Scheduler = None,
    fwhm: run_options.Fwhm = None,
    false_alarms: run_options.FalseAlarms = None,
    model: run_options.Model = None,
    min_probability: run_options.MinProbability = None,
    stages: Annotated[
        bool,
        typer.Option(
            "--stages",
            help="Save each stage's image under DIR/stages, to see why a streak was missed. "
            "Meant for a frame or two.",
        ),
    ] = False,
    stars: run_options.Stars = None,
    solve: run_options.Solve = False,
    gaia: run_options.Gaia = False,
    on_event: run_options.OnEvent = None,
    no_report: run_options.NoReport = False,
    overwrite: run_options.Overwrite = False,
) -> None:
    """Find and measure the streaks in FITS files.

    Writes streaks.ecsv, points.ecsv, frames.ecsv, rejected.ecsv, alarms.ecsv, report.html and a
    picture of each frame with a streak. Run again with the same DIR, it does only new, changed and
    failed files.

    \b
    Examples:
      streaks detect tonight/ --out results/
      streaks detect tonight/ --out results/ --neighbours 4
      streaks detect tonight/ --out results/ --stack 8
      streaks detect tonight/m31_017.fits --out why/ --stages
    """
    from streaks.cli.progress import BatchProgress
    from streaks.cli.summary import show_summary
    from streaks.runs.batch import run_batch
    from streaks.runs.folder import STAGES

    request = run_options.request(context.params)
    with run_options.supervised() as stop, BatchProgress() as progress:
        summary = run_batch(paths, request, progress, stop)
    show_summary(summary, out)
    if stages:
        say(f"Stages in {out / STAGES}")
    if progress.failures or summary.stopped:
        raise typer.Exit(SOME_FAILED)
