"""The `streaks` command."""

import gc
import sys
from collections.abc import Iterable
from contextlib import AbstractContextManager, nullcontext
from importlib import import_module
from typing import Annotated

import typer

import streaks

COMMANDS = (
    "detect",
    "watch",
    "report",
    "review",
    "identify",
    "export",
    "orbit",
    "predict",
    "completeness",
    "train",
    "simulate",
    "monitor",
)

_INTERRUPTED = 130  # the exit status after Ctrl-C


def _show_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"streaks {streaks.__version__}")
        raise typer.Exit


def _overview(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Find and measure faint streaks of satellites, debris and fast asteroids in FITS frames.

    \b
    Example:
      streaks detect tonight/ --out results/

    Exit status: 0 all done, 1 some frames failed and the rest are written, 2 the call was wrong.
    """


def _app_of(commands: Iterable[str]) -> typer.Typer:
    app = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    app.callback()(_overview)
    for name in commands:
        app.command(name)(import_module(f"streaks.cli.{name}").command)
    return app


app = _app_of(COMMANDS)


def _first_worker(words: list[str]) -> AbstractContextManager[None]:
    """A small frame waits mostly for its worker's imports, so those begin before the parsing."""
    options = {word.partition("=")[0] for word in words}
    if words[:1] != ["detect"] or options & {"-h", "--help", "--scheduler"}:
        return nullcontext()
    from streaks.runs.pool.local import head_start

    return head_start()


def main() -> None:
    words = sys.argv[1:]
    named = set(words[:1]) & set(COMMANDS)  # Typer would prepare the options of every command.
    try:
        with _first_worker(words):
            _app_of(named or COMMANDS)(prog_name="streaks")
    except KeyboardInterrupt:  # It came before Typer could take it.
        sys.exit(_INTERRUPTED)
    finally:
        gc.freeze()  # spares a last sweep over all that was imported, which takes 0.3 s
