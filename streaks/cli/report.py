"""`streaks report`: rebuild a run's report.html."""

from streaks.cli.options import RunFolder
from streaks.cli.terminal import fail, say


def command(folder: RunFolder) -> None:
    """Rebuild report.html from a run's stored results.

    The frames are not read again. The page opens in a browser, with no server or network.

    \b
    Example:
      streaks report results/
    """
    from streaks.report.page import PAGE
    from streaks.runs.output.tables import rebuild_report
    from streaks.runs.records import RunError

    try:
        rebuild_report(folder)
    except RunError as error:
        fail(error)
    say(f"Wrote {folder / PAGE}")
