import configparser
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import typer
from support.runs import detect, invoke, out, pool, write_frame, write_night

from streaks.cli.main import app
from streaks.config import Config
from streaks.tables.ecsv import read_tables

__all__ = ["out", "pool"]
NAMES = ["nightly", "leo", "archive"]


@pytest.mark.parametrize("name", NAMES)
def test_a_configuration_finds_the_streaks_of_a_night(name, repository, tmp_path, out, pool):
    options = ["--config", repository / f"pipelines/{name}.toml"]
    detect(write_night(tmp_path / "night", 5), out=out, options=options)
    assert list(read_tables(out).frames["n_streaks"]) == [1, 0, 1, 0, 1]
    assert (out / "pictures").exists() == (out / "report.html").exists() == (name != "archive")
    if name == "archive":
        assert invoke("export", out, "--format", "mask").exit_code == 0
        assert list(out.glob("export/masks/*000*"))


@pytest.mark.parametrize("name", NAMES)
def test_the_settings_that_are_commented_out_are_valid(name, repository, tmp_path):
    for master in "dark", "flat":
        write_frame(tmp_path / f"masters/{master}.fits")
    text = (repository / f"pipelines/{name}.toml").read_text()
    (tmp_path / "all.toml").write_text(re.sub(r"(?m)^# (\w+ = )", r"\1", text))
    assert Config.from_toml(tmp_path / "all.toml") != Config()


def test_the_service_calls_the_command_rightly(repository):
    unit = configparser.ConfigParser(interpolation=None)
    unit.read(repository / "pipelines/streaks-watch.service")
    _, name, *words = shlex.split(unit["Service"]["ExecStart"])
    given = typer.main.get_command(app).commands[name].make_context(name, words).params
    assert unit["Unit"]["RequiresMountsFor"].split() == [str(given["out"])]
    assert (repository / "pipelines" / Path(given["config"]).name).is_file()


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="systemd is not installed")
def test_systemd_accepts_the_service(repository, tmp_path):
    text = (repository / "pipelines/streaks-watch.service").read_text()
    unit = tmp_path / "streaks-watch.service"
    unit.write_text(text.replace("/opt/streaks/bin/streaks", sys.executable))
    done = subprocess.run(["systemd-analyze", "verify", unit], capture_output=True, text=True)
    assert (done.returncode, unit.name in done.stderr) == (0, False), done.stderr
