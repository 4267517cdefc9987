"""IOD, the 80-column format of amateur satellite trackers."""

import math
import re
from collections import Counter

from sgp4.alpha5 import to_alpha5

from streaks.export.observations import ExportError, Position, Target
from streaks.tracks.columns import utc

_CONDITIONS = ("E", "G", "F", "P", "B", "T")
_ANGLE_FORMAT_AND_EQUINOX = "25"  # HHMMmmm+DDMMmm with errors in arcmin, J2000
_ROUNDING_ARCSEC = 0.3  # the RMS error of that format's last digit
_FIRST_UNKNOWN, _LAST_UNKNOWN = 90000, 99999
_LAST_ALPHA5 = 339999
_PIECE_LETTERS = "ABCDEFGHJKLMNPQRSTUVWXYZ"  # designators have no I or O


def to_iod(
    targets: list[Target], *, station: str, conditions: str, time_err_s: float | None
) -> bytes:
    if not re.fullmatch(r"[0-9]{1,4}", station):
        raise ExportError(
            f"--station must be a number of up to four digits for IOD, not {station!r}"
        )
    if conditions.upper() not in _CONDITIONS:
        raise ExportError(
            f"--conditions must be one of {' '.join(_CONDITIONS)}, not {conditions!r}"
        )
    taken = {target.norad_id for target in targets}
    free = (n for n in range(_FIRST_UNKNOWN, _LAST_UNKNOWN + 1) if n not in taken)
    lines: list[str] = []
    unknowns: Counter[str] = Counter()  # of each day so far
    for target in targets:
        number = target.norad_id
        if number is None or number > _LAST_ALPHA5:
            number = next(free, None)
        if number is None:
            raise ExportError("IOD has numbers for 10,000 unnamed objects; export fewer nights")
        designator = _designator(target, unknowns)
        head = f"{to_alpha5(number)} {designator:<9} {station:0>4} {conditions.upper()}"
        for position in target.positions:
            time = f"{utc(position.time, 3):%Y%m%d%H%M%S%f}"[:-3]
            time_err = _mantissa_exponent(time_err_s or position.clock_jitter)
            error = math.hypot(position.error, _ROUNDING_ARCSEC)
            line = (
                f"{head} {time} {time_err} {_ANGLE_FORMAT_AND_EQUINOX} {_angles(position)} "
                f"{_mantissa_exponent(error / 60)} {_brightness(position)}"
            )
            lines.append(line.rstrip() + "\n")
    return "".join(lines).encode("ascii")


def _designator(target: Target, unknowns: Counter[str]) -> str:
    if target.designator:
        return f"{target.designator[2:4]} {target.designator[5:]}"
    # Trackers give an unknown object a launch number that none has: 500 plus the day of the year.
    first = utc(target.positions[0].time)
    launch = f"{first:%y} {500 + first.timetuple().tm_yday}"
    unknowns[launch] += 1
    return launch + _piece(unknowns[launch])


def _piece(number: int) -> str:
    """A, B, ... Z, AA, AB, ... for 1, 2, 3 and on."""
    rest, last = divmod(number - 1, len(_PIECE_LETTERS))
    return (_piece(rest) if rest else "") + _PIECE_LETTERS[last]


def _angles(position: Position) -> str:
    """Rounded to the last digit before they are split, so that 60 minutes never appears."""
    hours, milliminutes = divmod(round(position.ra / 15 * 60_000) % (24 * 60_000), 60_000)
    degrees, centiminutes = divmod(round(abs(position.dec) * 6000), 6000)
    sign = "-" if position.dec < 0 else "+"
    return f"{hours:02}{milliminutes:05}{sign}{degrees:02}{centiminutes:04}"


def _mantissa_exponent(error: float) -> str:
    """The digits MX of the least M x 10^(X - 8) that covers the error."""
    codes = ((m, x) for x in range(10) for m in range(1, 10))
    covering = (f"{m}{x}" for m, x in codes if m * 10.0 ** (x - 8) >= error * (1 - 1e-9))
    return next(covering, "99")


def _brightness(position: Position) -> str:
    """Columns 66 to 80: behaviour, magnitude, its error and the flash period."""
    streak = position.streak
    if streak["flash_spacing"] is not None:
        behaviour = "F"
    elif streak["n_flares"] or streak["n_dropouts"]:
        behaviour = "I"
    else:
        behaviour = " " if streak["modulation"] is None else "S"
    magnitude = ""
    if position.mag is not None and abs(position.mag) < 99:
        tenths_err = min(math.ceil(position.mag_err * 10), 99)
        magnitude = f"{round(position.mag * 10):+04} {tenths_err:02}"
    milliseconds = round((streak["flash_period"] or 0) * 1000)
    period = f"{milliseconds:04}" if 0 < milliseconds < 10**6 else ""
    return f"{behaviour}{magnitude:<7} {period:>6}"
