"""What the commands' parameters have in common."""

from pathlib import Path
from typing import Annotated, Any

import typer

RunFolder = Annotated[
    Path, typer.Argument(metavar="DIR", help="The --out folder of streaks detect or watch.")
]


def option(metavar: str | None, help: str, *names: str, **limits: Any) -> Any:
    """An option whose `help` states its default, if it has one."""
    return typer.Option(*names, metavar=metavar, help=help, show_default=False, **limits)
