"""What the commands' parameters have in common."""

from pathlib import Path
from typing import Annotated, Any

import typer

from streaks.cli.terminal import fail

RunFolder = Annotated[
    Path, typer.Argument(metavar="DIR", help="The --out folder of streaks detect or watch.")
]


def option(metavar: str | None, help: str, *names: str, **limits: Any) -> Any:
    """An option whose `help` states its default, if it has one."""
    return typer.Option(*names, metavar=metavar, help=help, show_default=False, **limits)


def parse_site(text: str) -> tuple[float, float, float]:
    from streaks.frames.settings import checked_site

    try:
        latitude, longitude, elevation = map(float, text.split(","))
    except ValueError:
        fail(f"--site takes LAT,LON,METRES such as 44.2592,11.3344,785, not {text!r}")
    try:
        return checked_site((latitude, longitude, elevation))
    except ValueError as error:
        fail(f"--{error}")
