"""Fitted elements as the text of a TLE file."""

from typing import NamedTuple

import numpy as np
from scipy import optimize
from sgp4.exporter import export_tle

from streaks.orbits.elements import DRAG, derivatives, elements_at, model_of, period_s, states
from streaks.tracks.stated_errors import StatedErrors

UNKNOWN_NUMBER = 90000  # the first that observers lend to an uncatalogued object

_LAST_ALPHA5 = 339_999
_LEAST_DRAG = 1e-9  # A TLE has one digit for the exponent of B*.
_DRAG_KM = 1e3  # what a change of 1 in B* counts for, so that it stays put where it has no effect
_MATCHED_TIMES = 100


class Label(NamedTuple):
    number: int | None
    name: str
    designator: str  # such as 1998-067A, or ""


def tle_text(elements: np.ndarray, epoch: float, label: Label, errors: StatedErrors) -> str:
    elements = elements.copy()
    if abs(elements[DRAG]) < _LEAST_DRAG:
        elements[DRAG] = 0.0
    number = label.number if label.number and label.number <= _LAST_ALPHA5 else UNKNOWN_NUMBER
    model = model_of(elements, epoch, number)
    model.classification, model.intldesg = "U", label.designator[2:].replace("-", "")
    name = " ".join("".join(c if c.isprintable() else " " for c in label.name).split())
    # The 0 of a three-line set keeps a name from passing for a comment or for another format.
    name = name if name[:1].isalpha() else f"0 {name}"
    return "".join(f"{line}\n" for line in (errors.comment(), name, *export_tle(model)))


def at_epoch(elements: np.ndarray, epoch: float, first: float, last: float) -> np.ndarray:
    """The elements of epoch `last` that give the same places, from `first` to a revolution on."""
    times = np.geomspace(1, last - first + 2 * period_s(elements), _MATCHED_TIMES)
    times = last + period_s(elements) - np.union1d(times, np.linspace(0, times[-1], len(times)))
    wanted = states(elements[None], epoch, times)[0]

    def misses(rows: np.ndarray) -> np.ndarray:
        apart = np.nan_to_num(states(rows, last, times)[0] - wanted).reshape(len(rows), -1)
        return np.column_stack([apart, _DRAG_KM * (rows[:, DRAG] - elements[DRAG])])

    return optimize.leastsq(
        lambda row: misses(row[None])[0],
        elements_at(model_of(elements, epoch), last),
        Dfun=lambda row: derivatives(misses, row),
        col_deriv=True,
        full_output=True,
    )[0]
