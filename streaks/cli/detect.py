"""`streaks detect`."""

from pathlib import Path
from typing import Annotated

import typer

from streaks.cli import running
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
    out: running.Out,
    config: running.ConfigFile = None,
    neighbours: running.Neighbours = None,
    workers: running.Workers = None,
    scheduler: running.Scheduler = None,
    fwhm: running.Fwhm = None,
    false_alarms: running.FalseAlarms = None,
    stages: Annotated[
        bool,
        typer.Option(
            "--stages",
            help="Save each stage's image under DIR/stages, to see why a streak was missed. "
            "Meant for a frame or two.",
        ),
    ] = False,
    no_report: running.NoReport = False,
    overwrite: running.Overwrite = False,
) -> None:
    """Find and measure the streaks in FITS files.

    Writes streaks.ecsv, frames.ecsv, rejected.ecsv, alarms.ecsv, report.html and a picture of each
    frame with a streak. Run again with the same DIR, it does only new, changed and failed files.

    \b
    Examples:
      streaks detect tonight/ --out results/
      streaks detect tonight/ --out results/ --neighbours 4
      streaks detect tonight/m31_017.fits --out why/ --stages
    """
    from streaks.cli.progress import BatchProgress
    from streaks.cli.summary import show_summary
    from streaks.runs.batch import run_batch
    from streaks.runs.folder import STAGES

    request = running.request(context.params)
    with running.supervised() as stop, BatchProgress() as progress:
        summary = run_batch(paths, request, progress, stop)
    show_summary(summary, out)
    if stages:
        say(f"Stages in {out / STAGES}")
    if progress.failures or summary.stopped:
        raise typer.Exit(SOME_FAILED)
