"""The settings that shape results, so that one store never mixes two sets of them."""

import hashlib
import json
from dataclasses import asdict
from pathlib import Path

from streaks.config import Config, ConfigError
from streaks.runs.records import SetupError, Stale
from streaks.runs.store.database import Store
from streaks.tables import Row

_LIMITS = ("frames.max_megapixels", "frames.solve_timeout_s")  # may be raised for another try
# A change to one of these needs no new search, but only the step that it is listed under.
_REDONE = {
    Stale.HEADER: (
        "time_key time_marks clock_offset_s readout_s tracking site zero_point "
        "zero_point_per_second"
    ),
    Stale.SOLUTION: "header_wcs stars solve solve_scale_arcsec gaia_query gaia_url",
}
_STALE_BY = {f"frames.{name}": level for level in _REDONE for name in _REDONE[level].split()}


def shaping_settings(config: Config) -> Row:
    """By dotted name, as JSON values. A calibration file counts by its content."""
    parts = asdict(config) | {
        "run": {"neighbours": config.run.neighbours, "stack": config.run.stack}
    }
    named = {f"{part}.{key}": value for part in parts for key, value in parts[part].items()}
    shaping = {name: value for name, value in named.items() if name not in _LIMITS}
    return json.loads(json.dumps(shaping, default=_as_text))


def _as_text(value: object) -> str:
    if not isinstance(value, Path):
        return str(value)
    try:
        with value.open("rb") as file:
            return f"the file of SHA-256 {hashlib.file_digest(file, 'sha256').hexdigest()[:16]}"
    except OSError as error:
        raise SetupError(f"{value}: {error.strerror}") from None


def differences(stored: Row, current: Row) -> dict[Stale | None, list[str]]:
    """A phrase for each, under what it makes stale, or under None if it takes a new search.

    A setting that is newer than the store had its default value.
    """
    earlier = shaping_settings(Config()) | stored
    found: dict[Stale | None, list[str]] = {}
    for name, value in current.items():
        if earlier[name] != value:
            phrase = f"{name} was {_spelled(earlier[name])} and is now {_spelled(value)}"
            found.setdefault(_STALE_BY.get(name), []).append(phrase)
    return found


def _spelled(value: object) -> str:
    return "unset" if value is None else str(value)


def as_tables(config: Config) -> Row:
    """The settings that a review needs to read and measure frames as the run did."""
    tables = asdict(config) | {"run": {"pictures": config.run.pictures}}
    return json.loads(json.dumps(tables, default=lambda path: str(path.absolute())))


def stored_config(store: Store) -> Config:
    tables = store.noted("config")
    if not tables:  # the first release kept these alone, with digests in place of paths
        for name, value in store.noted("settings").items():
            part, key = name.split(".")
            tables.setdefault(part, {})[key] = value
    try:
        return Config.from_dict(tables)
    except ConfigError as error:
        raise SetupError(
            f"the settings of the run cannot be used: {error}. Repeat the run's command first"
        ) from None
