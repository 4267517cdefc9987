"""`streaks report`: rebuild a run's report.html."""

from pathlib import Path
from typing import Annotated

import typer

from streaks.cli.terminal import fail, say


def command(
    folder: Annotated[
        Path, typer.Argument(metavar="DIR", help="The --out folder of streaks detect or watch.")
    ],
) -> None:
    """Rebuild report.html from a run's stored results.

    The frames are not read again. The page opens in a browser, with no server or network.

    Example: streaks report results/
    """
    from streaks.export.report.page import PAGE
    from streaks.runs.outputs import rebuild_report
    from streaks.runs.records import RunError

    try:
        rebuild_report(folder)
    except RunError as error:
        fail(error)
    say(f"Wrote {folder / PAGE}")
