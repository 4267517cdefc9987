"""The columns of the tables, in order. Later versions may add columns at the end."""

from dataclasses import fields
from typing import NamedTuple

from streaks.measure.streak import SkyPosition, Variability


class Column(NamedTuple):
    name: str
    kind: type  # int, float or str
    unit: str = ""  # none for flux, sky and noise, which are in the frame's units
    is_later: bool = False  # the first release did not write it, so a table may lack it


def _each(names: str, kind: type = float, unit: str = "") -> tuple[Column, ...]:
    return tuple(Column(name, kind, unit) for name in names.split())


def _later(*columns: Column) -> tuple[Column, ...]:
    return tuple(column._replace(is_later=True) for column in columns)


def _scalars(record: type) -> tuple[Column, ...]:
    return tuple(
        Column(field.name, int if field.type == "int" else float, field.metadata["unit"])
        for field in fields(record)
        if "unit" in field.metadata
    )


_ADDRESS = (*_each("file", str), *_each("hdu plane", int))
_MAIN_STREAK_COLUMNS = (
    *_ADDRESS,
    *_each("id", int),
    *_each("x0 y0 x1 y1 along0_err along1_err cross_err length", unit="pix"),
    *_each("angle", unit="deg"),
    *_each("fwhm", unit="pix"),
    *_each("snr flux flux_err"),
    *_each("flags", str),
    *_each("ra0 dec0 ra1 dec1 ra_mid dec_mid", unit="deg"),
    *_each("time_mid", str),
    *_each("rate", unit="arcsec / s"),
    *_each("mag", unit="mag"),
    *_each("bow", unit="pix"),
    *_each("exposure", unit="s"),
)
_STACK_COLUMNS = _later(
    *_each("track_snr"), *_each("stack_track", str), *_each("stack_first_end", int)
)
STREAKS = (
    *dict.fromkeys((*_MAIN_STREAK_COLUMNS, *_scalars(SkyPosition), *_scalars(Variability))),
    *_later(*_each("verdict", str)),
    *_STACK_COLUMNS,
    *_later(*_each("probability"), *_each("row_delay0 row_delay1", unit="s")),
    *_later(*_each("trail", int), *_each("trail_flux"), *_each("trail_mag", unit="mag")),
)
POINTS = (
    *_ADDRESS,
    *_each("id", int),
    *_each("x y x_err y_err", unit="pix"),
    *_each("snr flux flux_err"),
    *_each("flags", str),
    *_each("ra dec", unit="deg"),
    *_each("time_mid", str),
    *_each("mag", unit="mag"),
    *_each("ra_err dec_err", unit="arcsec"),
    *_each("exposure", unit="s"),
    *_each("fwhm trail_length", unit="pix"),
    *_each("trail_angle position_angle", unit="deg"),
    *_each("rate", unit="arcsec / s"),
    *_later(*_each("verdict", str), *_each("row_delay", unit="s")),
    *_STACK_COLUMNS,
    *_later(*_each("stack_group", str)),
)
FRAMES = (
    *_ADDRESS,
    *_each("status message", str),
    *_each("n_streaks", int),
    *_each("sky noise"),
    *_each("fwhm", unit="pix"),
    *_each("limiting_snr"),
    *_each("seconds", unit="s"),
    *_each("n_stars", int),
    *_each("flags time_mid time_keys", str),
    *_each("exposure", unit="s"),
    *_each("camera filter", str),
    *_each("site_lat site_lon", unit="deg"),
    *_each("site_elevation", unit="m"),
    *_each("pointing_ra pointing_dec", unit="deg"),
    *_each("n_neighbours", int),
    *_each("picture version", str),
    *_later(
        *_each("object wcs_source", str),
        *_each("wcs_stars", int),
        *_each("wcs_scatter", unit="arcsec"),
        *_each("zero_point", unit="mag"),
        *_each("zero_point_source", str),
        *_each("zero_point_stars", int),
        *_each("zero_point_scatter", unit="mag"),
        *_each("wcs", str),
        *_each("n_stacked", int),
        *_each("model fingerprint", str),
        *_each("centre_ra centre_dec", unit="deg"),
        *_each("tracking", str),
        *_each("readout_s", unit="s"),
        *_each("width height", int, unit="pix"),
        *_each("outline", str),
    ),
)
REJECTED = (
    *_ADDRESS,
    *_each("x0 y0 x1 y1 fwhm", unit="pix"),
    *_each("snr"),
    *_each("reason", str),
    *_later(*_each("evidence"), *_each("verdict", str), *_each("probability")),
)
ALARMS = (
    *_ADDRESS,
    *_each("time_mid raised_file raised_time ended_file", str),
    *_each("n_frames", int),
    *_each("camera filter", str),
    *_each("exposure", unit="s"),
    *_each("measures cause message", str),
)


COLUMNS = {
    "streaks": STREAKS,
    "frames": FRAMES,
    "rejected": REJECTED,
    "alarms": ALARMS,
    "points": POINTS,
}
EMPTY_IS_KNOWN = ("flags", "message")  # other text is masked where it is empty
