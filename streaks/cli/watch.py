"""`streaks watch`."""

from pathlib import Path
from typing import Annotated

import typer

from streaks.cli import run_options
from streaks.cli.options import option


def command(
    context: typer.Context,
    folder: Annotated[
        Path, typer.Argument(metavar="FOLDER", help="Where the frames arrive.", show_default=False)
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
    stars: run_options.Stars = None,
    solve: run_options.Solve = False,
    gaia: run_options.Gaia = False,
    on_event: run_options.OnEvent = None,
    tle: Annotated[
        list[Path] | None,
        option("FILE", "Orbital elements to name streaks by, read again when changed.", "--tle"),
    ] = None,
    no_report: run_options.NoReport = False,
    overwrite: run_options.Overwrite = False,
) -> None:
    """Search each frame as it arrives in a folder.

    Takes the frames already there, then each new one once it is completely written, and keeps the
    tables and the report current. Ctrl-C or SIGTERM stops it; started again, it picks up where it
    left off.

    \b
    Example:
      streaks watch /data/camera --out results/ --config pipelines/nightly.toml
    """
    from streaks.cli.progress import WatchLog
    from streaks.cli.summary import show_summary
    from streaks.runs.watch.loop import watch

    request = run_options.request(context.params)
    with run_options.supervised() as stop, WatchLog() as log:
        summary = watch(folder, request, log, stop, tle or ())
    show_summary(summary, out)
