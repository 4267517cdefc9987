"""What every later release must keep: names, signatures, settings, options and columns.

After a deliberate addition: `python tests/test_public_surface.py > tests/public_surface.txt`.
"""

import dataclasses
import inspect
import re
import tempfile
from functools import cached_property
from importlib import import_module
from pathlib import Path

import typer
from astropy.table import Table
from typer.testing import CliRunner

import streaks
from streaks.cli.export import Format
from streaks.cli.main import app
from streaks.frames.frame import Frame, FrameInfo, Site
from streaks.measure.streak import Event, Profiles, SkyPosition, Variability
from streaks.monitoring.options import RuleName
from streaks.result import Quality, Stages
from streaks.tables.columns import COLUMNS
from streaks.tables.ecsv import ecsv_lines
from streaks.vetting.finding import Rejected

ROOT = Path(__file__).resolve().parent.parent
MODULES = (
    "streaks",
    "streaks.changepoint",
    "streaks.simulation",
    "streaks.tracks",
    "streaks.orbits",
)
HELD_BY_A_RESULT = (
    Quality,
    Stages,
    Rejected,
    Profiles,
    SkyPosition,
    Variability,
    Event,
    Frame,
    FrameInfo,
    Site,
)
TLE = """1 99999U 25999A   25060.50000000  .00000000  00000-0  00000+0 0  9996
2 99999   0.0500   0.0000 0001234  90.0000 235.0000  1.00270000  1002"""
# A Detector and the Monte Carlo routines call these on rules and models. Users do not.
PLUMBING = {"advance", "block_capacity", "changed_theta", "diagnose", "layout"}


def parameters(function):
    signature = inspect.signature(function)
    bare = [p.replace(annotation=p.empty) for p in signature.parameters.values()]
    return str(inspect.Signature([p for p in bare if p.name != "self"]))


def members(kind):
    if dataclasses.is_dataclass(kind):
        yield from (field.name for field in dataclasses.fields(kind))
    for name, member in inspect.getmembers(kind):
        if name.startswith("_") or name in PLUMBING:
            continue
        if isinstance(member, property | cached_property):
            yield name
        elif inspect.isfunction(member) or inspect.ismethod(member):
            yield name + parameters(member)


def library():
    for module in map(import_module, MODULES):
        for name in module.__all__:
            thing, path = getattr(module, name), f"{module.__name__}.{name}"
            is_called = inspect.isfunction(thing) or inspect.isfunction(thing.__init__)
            yield path + (parameters(thing) if is_called else "")
            if inspect.isclass(thing) and (held := " ".join(members(thing))):
                yield f"    {held}"
    for kind in HELD_BY_A_RESULT:
        yield f"{kind.__name__}: {' '.join(members(kind))}"


def settings():
    for table, values in dataclasses.asdict(streaks.Config()).items():
        yield f"[{table}] {' '.join(values)}"


def commands():
    for name, command in typer.main.get_command(app).commands.items():
        for parameter in command.params:
            spellings = " ".join([*parameter.opts, *parameter.secondary_opts])
            yield f"streaks {name} {spellings}" + " (needed)" * parameter.required
    yield f"formats: {' '.join(Format)}"
    yield f"rules: {' '.join(RuleName)}"


def columns():
    for table, listed in COLUMNS.items():
        for name, kind, unit, _ in listed:
            yield f"{table}.ecsv {name} {kind.__name__} {unit}".rstrip()


def columns_of_other_commands():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "series.csv").write_text("time,a\n1,0.5\n2,0.7\n")
        (folder / "one.tle").write_text(TLE)
        for table, listed in COLUMNS.items():
            (folder / f"{table}.ecsv").write_bytes(b"".join(ecsv_lines(listed, [])))
        for words in (
            ("monitor", folder / "series.csv", "--out", folder, "--mean", 0, "--sigma", 1),
            ("identify", folder, "--tle", folder / "one.tle"),
            ("export", folder, "--format", "csv"),
        ):
            assert CliRunner().invoke(app, list(map(str, words))).exit_code == 0
        for file in (
            "statistic.ecsv",
            "changes.ecsv",
            "identities.ecsv",
            "passes.ecsv",
            "export/streaks.csv",
        ):
            yield f"{file} {' '.join(Table.read(folder / file).colnames)}"


def surface():
    return [*library(), *settings(), *commands(), *columns(), *columns_of_other_commands()]


def test_nothing_public_changes_unnoticed():
    assert surface() == (ROOT / "tests/public_surface.txt").read_text().splitlines()


def test_only_the_public_modules_list_names():
    listing = (path for path in ROOT.glob("streaks/**/*.py") if "__all__ =" in path.read_text())
    names = {".".join(path.relative_to(ROOT).with_suffix("").parts) for path in listing}
    assert names == {f"{module}.__init__" for module in MODULES}


def test_the_manual_imports_only_public_names():
    for page in (ROOT / "README.md", *ROOT.glob("docs/*.md")):
        for module, names in re.findall(r"^from (streaks\S*) import (.*)", page.read_text(), re.M):
            assert module in MODULES, page.name
            for name in re.sub(r" as \w+", "", names).split(", "):
                assert name in import_module(module).__all__ or f"{module}.{name}" in MODULES


if __name__ == "__main__":
    print(*surface(), sep="\n")
