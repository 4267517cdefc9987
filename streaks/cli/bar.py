"""A progress bar for work that is counted in steps. Away from a terminal, a line at each tenth."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import Progress

from streaks.cli.terminal import warn


@contextmanager
def progress_bar(title: str, total: int) -> Iterator[Callable[[int], None]]:
    """Gives a function to call with the number of steps just done, from any thread."""
    is_shown = sys.stderr.isatty()
    with Progress(console=Console(stderr=True), disable=not is_shown) as progress:
        task, tenths = progress.add_task(title, total=total), 0

        def advance(steps: int) -> None:
            nonlocal tenths
            progress.advance(task, steps)
            done = int(progress.tasks[0].percentage // 10)
            if not is_shown and done > tenths:
                tenths = done
                warn(f"{title}: {10 * done}%")

        yield advance
