"""`streaks watch`."""

from pathlib import Path
from typing import Annotated

import typer

from streaks.cli import running


def command(
    context: typer.Context,
    folder: Annotated[
        Path, typer.Argument(metavar="FOLDER", help="Where the frames arrive.", show_default=False)
    ],
    out: running.Out,
    config: running.ConfigFile = None,
    neighbours: running.Neighbours = None,
    workers: running.Workers = None,
    scheduler: running.Scheduler = None,
    fwhm: running.Fwhm = None,
    false_alarms: running.FalseAlarms = None,
    no_report: running.NoReport = False,
    overwrite: running.Overwrite = False,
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
    from streaks.runs.watching import watch

    request = running.request(context.params)
    with running.supervised() as stop, WatchLog() as log:
        summary = watch(folder, request, log, stop)
    show_summary(summary, out)
