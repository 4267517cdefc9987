"""The manual's commands and examples run, its links lead somewhere, and the reference is whole."""

import doctest
import inspect
import re
import shlex
import shutil
import subprocess
import sys
from dataclasses import fields, is_dataclass
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest
from astropy.table import Table
from typer.main import get_command
from typer.testing import CliRunner

import streaks
from streaks import changepoint, orbits, simulation, tracks
from streaks.cli.main import COMMANDS, app

ROOT = Path(__file__).resolve().parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
GUIDES = [
    ROOT / f"docs/{name}.md"
    for name in ("first-night", "observation", "missed-or-false", "recovery")
]
REFERENCE = "".join(page.read_text() for page in ROOT.glob("docs/reference/*.rst"))
PUBLIC = {
    name: getattr(module, name)
    for module in (streaks, changepoint, simulation, tracks, orbits)
    for name in module.__all__
}
HELD = {
    name: getattr(import_module(module), name)
    for module, name in re.findall(r"autoclass:: (\S+)\.(\w+)", REFERENCE)
}
UNLISTED = re.search(r":exclude-members: (.*)", REFERENCE)[1].split(", ")


def blocks(page, languages):
    return re.findall(rf"^```({languages})\n(.*?)^```", page.read_text(), re.M | re.S)


@pytest.fixture
def clone(tmp_path, monkeypatch):
    for folder in ("fits_samples", "pipelines"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    monkeypatch.chdir(tmp_path)


def run(script):
    for line in script.replace("\\\n", "").splitlines():
        program, *words = shlex.split(line, comments=True)
        if program == "python":
            subprocess.run([sys.executable, "-W", "error", *words], check=True)
        else:
            assert program == "streaks"
            done = CliRunner().invoke(app, words + ["--workers", "1"] * (words[0] == "detect"))
            assert done.exit_code == 0, f"{line}\n{done.output}"


def test_the_guides_do_what_they_say(clone):
    for guide in GUIDES:
        for language, code in blocks(guide, "sh|python"):
            run(code) if language == "sh" else exec(code, {})

    assert list(Table.read("results/frames.ecsv")["wcs_source"]) == ["gaia"] * 8
    names = Table.read("results/identities.ecsv")
    is_stacked = ["stacked" in str(flags) for flags in Table.read("results/streaks.ecsv")["flags"]]
    named, faint = names[names["status"] == "identified"], names[is_stacked]
    assert list(named["name"]) == ["SIMULATED SATELLITE"] * 8
    assert len(faint) >= 6
    assert len({*named["track"]}) == len({*faint["track"]}) == 1
    assert len(Path("results/export/streaks.iod").read_text().splitlines()) >= 16

    recovered = Table.read("survey/identities.ecsv")
    assert recovered["name"].tolist().count("MY FIND") == 16
    assert float(Path("find.tle").read_text().splitlines()[-1][52:63]) == pytest.approx(
        2.0056, abs=1e-3
    )

    assert Table.read("why/rejected.ecsv")["reason"][0] == "cosmic_ray"
    assert len(list(Path("why/stages").rglob("candidates.png"))) == 1
    reviewed = Table.read("why/streaks.ecsv")
    assert reviewed["verdict"].tolist() == [None, "false", "true"]


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if page not in GUIDES and blocks(page, "python")],
    ids=lambda page: page.name,
)
def test_the_other_pages_examples_run(page, clone):
    exec("\n".join(code for _, code in blocks(page, "python")), {})


def test_commands_have_the_options_that_the_pages_show():
    commands = {name: get_command(app).get_command(None, name) for name in COMMANDS}
    code = "".join(code for page in PAGES for _, code in blocks(page, "sh|console|text"))
    calls = re.findall(r"^(?:\$ )?streaks (\w+)([^#\n]*)", code.replace("\\\n", ""), re.M)
    unknown = [
        (name, option)
        for name, words in calls
        for option in re.findall(r" (--[\w-]+)", words)
        if not any(option in each.opts + each.secondary_opts for each in commands[name].params)
    ]
    assert (len(calls) > 20, unknown) == (True, [])


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)[^)]*\)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_readme_lists_every_page():
    table = PAGES[0].read_text().partition("\n## Docs\n")[2]
    pages = [*PAGES[1:], *ROOT.glob("docs/reference/*.rst")]
    assert [page for page in pages if f"({page.relative_to(ROOT).as_posix()})" not in table] == []


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_has_an_example_that_holds(name, clone):
    imported = {"streaks": streaks, "np": np, "cp": changepoint}
    imported |= {
        name: PUBLIC[name] for name in (*simulation.__all__, *tracks.__all__, *orbits.__all__)
    }
    example = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, imported, name, None, 0)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert (failed, attempted > 0) == (0, True)


def gaps(thing, names, has_result=False):
    text = inspect.getdoc(thing) or ""
    described = ", ".join(re.findall(r"^    \*?([\w, ]+): ", text, re.M)).split(", ")
    missing = [name for name in names if name not in (*described, "self")]
    return missing + ["the result"] * (has_result and not re.search("Returns:|Yields:", text))


def gaps_of_function(function):
    signature = inspect.signature(function)
    return gaps(function, signature.parameters, signature.return_annotation not in (None, "None"))


@pytest.mark.parametrize("name", PUBLIC | HELD)
def test_every_parameter_attribute_and_result_is_described(name):
    thing = (PUBLIC | HELD)[name]
    if inspect.isfunction(thing):
        assert gaps_of_function(thing) == []
        return
    if is_dataclass(thing):
        assert gaps(thing, [field.name for field in fields(thing)]) == []
    elif name in PUBLIC and inspect.isfunction(thing.__init__):
        assert gaps(thing, inspect.signature(thing).parameters) == []
    for method, member in inspect.getmembers(thing, inspect.isroutine):
        is_ours = str(getattr(member, "__module__", "")).startswith("streaks")
        if is_ours and not method.startswith("_") and method not in UNLISTED:
            assert gaps_of_function(member) == [], method
