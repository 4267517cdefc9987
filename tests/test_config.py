import re
from dataclasses import fields

import pytest

from streaks.config import Config, ConfigError

TEXT = """# Café observatory
[frames]
site = [44.26, 11, 785]
dark = "masters/dark é.fits"
time_marks = "end"

[search]
window = [50, 3.0]

[run]
neighbours = 4
"""


def load(tmp_path, text, encoding="utf-8"):
    (tmp_path / "masters").mkdir(exist_ok=True)
    (tmp_path / "masters" / "dark é.fits").touch()
    (tmp_path / "c.toml").write_bytes(text.encode(encoding))
    return Config.from_toml(tmp_path / "c.toml")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_values_arrive_typed_however_the_file_was_saved(tmp_path, encoding, newline):
    config = load(tmp_path, TEXT.replace("\n", newline), encoding)
    assert repr(config.frames.site) == "(44.26, 11.0, 785.0)"
    assert repr(config.search.window) == "(50, 3)"
    assert config.frames.dark == tmp_path / "masters" / "dark é.fits"
    assert (config.frames.time_marks, config.run.neighbours) == ("end", 4)
    assert config.clutter == Config().clutter


def test_a_code_page_is_harmless_in_a_comment_and_refused_in_a_value(tmp_path):
    assert load(tmp_path, "# Café", "cp1252") == Config()
    with pytest.raises(ConfigError, match="dark is in an unknown encoding"):
        load(tmp_path, TEXT, "cp1252")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[run]\nneighbors = 2", "unknown key 'neighbors' in [run]; did you mean 'neighbours'?"),
        ("[search]\nfwhm = 2", "it belongs in [clutter]"),
        ("[frame]", "unknown table [frame]; did you mean 'frames'?"),
        ("fwhm = 2", "outside a table; it belongs in [clutter]"),
        ("[clutter]\nfwhm = '2'", "[clutter] fwhm must be a finite number, not '2'"),
        ("[clutter]\nfwhm = true", "must be a finite number"),
        ("[frames]\nclock_offset_s = nan", "must be a finite number"),
        ("[clutter]\nfwhm = 0.1", "[clutter] fwhm must be between"),
        ("[run]\nworkers = 1.5", "must be a whole number"),
        ("[frames]\nsolve = 1", "must be true or false"),
        ("[frames]\nsite = [1, 2]", "a list of 3 numbers"),
        ("[frames]\nsite = [100, 2, 0]", "latitude"),
        ("[frames]\ntime_marks = 'mid'", '"start" or "middle" or "end"'),
        ("[frames]\nflat = 'absent.fits'", "flat: no such file"),
        ("[clutter]\nfwhm = 2,5", "line 2, column 9): fwhm = 2,5; write numbers with a decimal"),
        ('[frames]\ndark = "C:\\data"', "single quotes"),
        ("#" * 2**21, "too large"),
    ],
    ids=lambda text: text[:30],
)
def test_a_mistake_is_named(tmp_path, text, message):
    with pytest.raises(ConfigError, match=rf"c\.toml: .*{re.escape(message)}"):
        load(tmp_path, text)


def test_an_absent_file_is_named(tmp_path):
    with pytest.raises(ConfigError, match=r"none\.toml: cannot be read"):
        Config.from_toml(tmp_path / "none.toml")


def test_every_setting_takes_its_default_and_is_in_the_manual(repository):
    manual = (repository / "docs" / "configuration.md").read_text()
    tables = {part.name: vars(getattr(Config(), part.name)) for part in fields(Config)}
    assert Config.from_dict(tables) == Config()
    assert [key for table in tables.values() for key in table if f"`{key}`" not in manual] == []


def test_an_argument_of_the_wrong_kind_says_what_was_expected():
    with pytest.raises(ConfigError, match="expected a dict of tables"):
        Config.from_dict("a.toml")
    with pytest.raises(ConfigError, match="expected the path of a TOML file"):
        Config.from_toml({"clutter": {"fwhm": 3}})
    with pytest.raises(ConfigError, match="clutter must be that part of a Config"):
        Config(clutter={"fwhm": 3})
