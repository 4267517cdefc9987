"""The configuration: one part for each stage, read from TOML and checked."""

from __future__ import annotations

import difflib
import math
import os
import re
import shlex
import tomllib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields, is_dataclass
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, Literal, Union, get_args, get_origin, get_type_hints

from streaks.clutter.settings import ClutterSettings
from streaks.common.files import read_whole
from streaks.common.text import decode
from streaks.frames.settings import FrameSettings
from streaks.search.settings import SearchSettings
from streaks.vetting.settings import VettingSettings

_MAX_BYTES = 1 << 20
_EXPECTED = {
    bool: "true or false",
    int: "a whole number",
    float: "a finite number",
    str: "text in quotes",
    Path: "a path in quotes",
}


class ConfigError(ValueError):
    """A configuration cannot be used. The message names the file, the key and the cause.

    Example:
        >>> streaks.Config.from_dict({"clutter": {"fwmh": 3}})
        Traceback (most recent call last):
        streaks.config.ConfigError: unknown key 'fwmh' in [clutter]; did you mean 'fwhm'?
    """


@dataclass(frozen=True, kw_only=True)
class RunSettings:
    neighbours: int = 0  # frames nearest in time that show what is static
    stack: int = 0  # frames of one field that are searched together for what moves
    workers: int | None = None  # local processes; one for each available core if not given
    timeout_s: float = 600.0  # a frame that takes longer has failed
    pictures: bool = True  # a PNG for each frame with a streak, and the report's pictures
    report: bool = True
    settle_s: float = 2.0  # how long a watched file must stay unchanged before it is read
    on_event: str | None = None  # a command that is told of each streak, alarm and failure

    @property
    def is_of_series(self) -> bool:
        """Whether frames have to be sorted into fields."""
        return bool(self.neighbours or self.stack)

    def __post_init__(self) -> None:
        if not 0 <= self.neighbours <= 100:
            raise ValueError(f"neighbours must be between 0 and 100, not {self.neighbours}")
        if self.stack and not 3 <= self.stack <= 64:
            raise ValueError(f"stack must be 0, or between 3 and 64, not {self.stack}")
        if self.workers is not None and not 1 <= self.workers <= 1024:
            raise ValueError(f"workers must be between 1 and 1024, not {self.workers}")
        if not 0 < self.timeout_s <= 86400:
            raise ValueError(f"timeout_s must be above 0 and at most 86400, not {self.timeout_s}")
        if not 0 < self.settle_s <= 86400:
            raise ValueError(f"settle_s must be above 0 and at most 86400, not {self.settle_s}")
        if self.on_event is not None:
            _check_command(self.on_event)


def _check_command(command: str) -> None:
    try:
        if "\0" in command or not shlex.split(command, posix=os.name == "posix"):
            raise ValueError("it names no program")
    except ValueError as error:
        raise ValueError(f"on_event must be a command line, not {command!r}: {error}") from None


@dataclass(frozen=True, kw_only=True)
class Config:
    """Every setting, by its table. The manual's page Configuration lists the keys and units.

    Attributes:
        frames: How frames are read, timed and solved.
        clutter: The width of the PSF.
        search: The rate of false alarms, and where to search.
        vetting: The judge's weights, and the least probability of a reported streak.
        run: What the commands do. `detect` does not read it.

    Example:
        >>> streaks.Config.from_dict({"clutter": {"fwhm": 3}}).clutter.fwhm
        3.0
        >>> streaks.Config.from_toml("pipelines/nightly.toml").search.false_alarms
        0.001
    """

    frames: FrameSettings = field(default_factory=FrameSettings)
    clutter: ClutterSettings = field(default_factory=ClutterSettings)
    search: SearchSettings = field(default_factory=SearchSettings)
    run: RunSettings = field(default_factory=RunSettings)
    vetting: VettingSettings = field(default_factory=VettingSettings)

    def __post_init__(self) -> None:
        for part in fields(self):
            if not is_dataclass(value := getattr(self, part.name)):
                raise ConfigError(
                    f"{part.name} must be that part of a Config, not {_shown(repr(value))}; "
                    f"Config.from_dict({{{part.name!r}: {{...}}}}) takes plain values"
                )

    @classmethod
    def from_toml(cls, path: str | os.PathLike[str]) -> Config:
        """Read the settings of a TOML file, or raise `ConfigError`.

        Args:
            path: The file. Paths in it are relative to its folder.

        Returns:
            Those settings, and the defaults for the rest.
        """
        if not isinstance(path, str | os.PathLike):
            raise ConfigError(f"expected the path of a TOML file, not {_shown(repr(path))}")
        path = Path(path)
        try:
            return cls._from_tables(_read_toml(path), path.absolute().parent)
        except ConfigError as error:
            raise ConfigError(f"{path}: {error}") from None

    @classmethod
    def from_dict(cls, tables: Mapping[str, Mapping[str, Any]]) -> Config:
        """Take settings from plain values, or raise `ConfigError`.

        Args:
            tables: What a TOML file would hold: a dict of keys for each table.

        Returns:
            Those settings, and the defaults for the rest.
        """
        if not isinstance(tables, Mapping):
            raise ConfigError(
                f"expected a dict of tables, not {_shown(repr(tables))}; from_toml reads a file"
            )
        return cls._from_tables(tables, Path.cwd())

    @classmethod
    def _from_tables(cls, tables: Mapping[str, Any], folder: Path) -> Config:
        parts = get_type_hints(cls)
        keys = {name: get_type_hints(part) for name, part in parts.items()}
        built = {}
        for name, table in tables.items():
            if name not in parts and isinstance(table, Mapping):
                raise ConfigError(f"unknown table [{_shown(name)}]; {_suggest(name, parts)}")
            if not isinstance(table, Mapping):
                hint = _right_table(name, keys) or f"the tables are {', '.join(parts)}"
                raise ConfigError(f"the key {name!r} stands outside a table; {hint}")
            values = {}
            for key, value in table.items():
                if key not in keys[name]:
                    hint = _right_table(key, keys) or _suggest(key, keys[name])
                    raise ConfigError(f"unknown key {key!r} in [{name}]; {hint}")
                values[key] = _convert(value, keys[name][key], f"[{name}] {key}", folder)
            try:
                built[name] = parts[name](**values)
            except ValueError as error:
                raise ConfigError(f"[{name}] {error}") from None
        return cls(**built)


def as_config(config: Config | str | os.PathLike[str] | None) -> Config:
    """Whatever a caller hands over as `config`."""
    if isinstance(config, str | os.PathLike):
        return Config.from_toml(config)
    if config is None or isinstance(config, Config):
        return config or Config()
    raise ConfigError(
        f"config must be a Config or the path of a TOML file, not {_shown(repr(config))}; "
        "Config.from_dict takes plain values"
    )


def _read_toml(path: Path) -> dict[str, Any]:
    content = read_whole(path, _MAX_BYTES, ConfigError)
    # No code page is guessed: its bytes are harmless in a comment, and refused in a value.
    text = decode(content, code_page="ascii")
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise ConfigError("is not valid TOML: it is nested too deeply") from None
    except ValueError as error:
        raise ConfigError(f"is not valid TOML: {error}{_faulty_line(text, str(error))}") from None


def _faulty_line(text: str, message: str) -> str:
    """The line that a TOML error points at, and the usual cause."""
    place = re.search(r"line (\d+)", message)
    if not place:
        return ""
    line = text.split("\n")[int(place[1]) - 1].strip()
    causes = {
        r"\\": "put a Windows path in single quotes",
        r"= *-?\d+,\d+": "write numbers with a decimal point",
        "[\u201c\u201d\u2018\u2019]": "use straight quotes",
        "\u00a0": "replace the no-break space with a plain one",
        r"= *(True|False)": "write true and false in lower case",
    }
    cause = next((f"; {fix}" for sign, fix in causes.items() if re.search(sign, line)), "")
    return f": {_shown(line)}{cause}"


def _convert(value: Any, kind: Any, name: str, folder: Path) -> Any:
    """A value as the annotated type of its setting."""
    origin, options = get_origin(kind), get_args(kind)
    if origin in (Union, UnionType):
        (given,) = (option for option in options if option is not NoneType)
        return None if value is None else _convert(value, given, name, folder)
    if origin is tuple:
        if isinstance(value, list | tuple) and len(value) == len(options):
            return tuple(
                _convert(item, option, f"each item of {name}", folder)
                for item, option in zip(value, options, strict=True)
            )
        expected = f"a list of {len(options)} numbers"
    elif origin is Literal:
        if value in options:
            return value
        expected = " or ".join(f'"{option}"' for option in options)
    else:
        if isinstance(value, str) and "\ufffd" in value:
            raise ConfigError(f"{name} is in an unknown encoding; save the file as UTF-8")
        if kind is Path and isinstance(value, str | os.PathLike):
            return _existing_file(folder, value, name)
        if _is_a(value, kind):
            return kind(value)
        expected = _EXPECTED[kind]
    raise ConfigError(f"{name} must be {expected}, not {_shown(repr(value))}")


def _is_a(value: Any, kind: type) -> bool:
    if kind not in (int, float):
        return isinstance(value, kind)
    if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) < 1e300:
        return False
    return kind is float or value == math.floor(value)


def _existing_file(folder: Path, value: str | os.PathLike[str], name: str) -> Path:
    path = folder / os.path.expanduser(value)  # noqa: PTH111 (Path's raises for an unknown user)
    if not os.path.isfile(path):  # noqa: PTH113 (Path's raises for an overlong name)
        raise ConfigError(f"{name}: no such file: {_shown(str(path), 300)}")
    return path


def _right_table(key: str, keys: Mapping[str, Mapping[str, Any]]) -> str:
    return next((f"it belongs in [{name}]" for name, known in keys.items() if key in known), "")


def _suggest(word: str, known: Iterable[str]) -> str:
    close = difflib.get_close_matches(str(word).lower(), list(known), n=1)
    return f"did you mean {close[0]!r}?" if close else f"known are {', '.join(known)}"


def _shown(text: str, most: int = 80) -> str:
    plain = "".join(letter if letter.isprintable() else "?" for letter in str(text)[:most])
    return plain + "..." * (len(str(text)) > most)
