"""The tables and the plot that `streaks completeness` writes."""

import io
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from astropy.stats import binom_conf_interval
from astropy.table import Table, vstack
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, ScalarFormatter

from streaks.common.files import write_atomically
from streaks.tables.columns import Column
from streaks.tables.ecsv import ecsv_lines
from streaks.tables.rows import plain_row
from streaks.training.completeness import SHARES, Completeness
from streaks.training.sources import Source

_ADDRESS = Column("file", str), Column("hdu", int), Column("plane", int)
_LIMITS = (
    *(Column(name, float) for name in ("snr50", "snr90", "snr50_err", "snr90_err")),
    Column("mag50", float, "mag"),
    Column("limiting_snr", float),
)
_MAGNITUDE_STEP = 0.2  # into which the plot pools its streaks


def write_completeness(folder: Path, measured: Sequence[tuple[Source, Completeness]]) -> None:
    limits, shares = [], []
    for source, depth in measured:
        address = {"file": str(source.path), "hdu": source.hdu, "plane": source.plane}
        limits.append(plain_row(_ADDRESS + _LIMITS, address | vars(depth)))
        for row in zip(*(column.tolist() for column in depth.shares.itercols()), strict=True):
            values = dict(zip(depth.shares.colnames, row, strict=True))
            shares.append(plain_row(_ADDRESS + SHARES, address | values))
    write_atomically(
        {
            folder / "completeness.ecsv": ecsv_lines(_ADDRESS + _LIMITS, limits),
            folder / "completeness_shares.ecsv": ecsv_lines(_ADDRESS + SHARES, shares),
            folder / "completeness.png": [_plot([depth.shares for _, depth in measured])],
        }
    )


def _plot(tables: list[Table]) -> bytes:
    """All frames together, with a curve for each frame's shortest, middle and longest streaks."""
    ranks = np.concatenate([np.unique(t["length"], return_inverse=True)[1] for t in tables])
    shares = vstack(tables)
    magnitudes = np.ma.filled(shares["mag"], np.nan)
    has_magnitudes = bool(np.isfinite(magnitudes).any())
    figure = Figure(figsize=(6 + 5 * has_magnitudes, 4.2), layout="constrained")
    by_snr, *by_magnitude = figure.subplots(1, 1 + has_magnitudes, sharey=True, squeeze=False)[0]
    for rank in np.unique(ranks):
        rows, is_chosen = shares[ranks == rank], ranks == rank
        label = f"{np.median(np.array(rows['length'])):.0f} px long"
        _draw_shares(by_snr, np.array(rows["snr"]), rows, label)
        for axes in by_magnitude:
            pooled = np.round(magnitudes[is_chosen] / _MAGNITUDE_STEP) * _MAGNITUDE_STEP
            _draw_shares(axes, pooled, rows, label)
            axes.set_xlabel("Magnitude")
    by_snr.set(xscale="log", xlabel="SNR of the whole streak", ylabel="Share found")
    by_snr.xaxis.set_major_locator(LogLocator(subs=(1, 2, 3, 5, 7)))
    by_snr.xaxis.set(major_formatter=ScalarFormatter(), minor_formatter=NullFormatter())
    if len(shares):
        by_snr.legend()
    figure.savefig(picture := io.BytesIO(), format="png", dpi=110)
    return picture.getvalue()


def _draw_shares(axes: Axes, places: np.ndarray, rows: Table, label: str) -> None:
    levels = np.unique(places[np.isfinite(places)])
    found, added = ((places == levels[:, None]) @ np.array(rows[n]) for n in ("found", "added"))
    errors = np.abs(binom_conf_interval(found, added) - found / added)
    axes.errorbar(levels, found / added, errors, marker="o", markersize=4, linewidth=1, label=label)
    axes.grid(visible=True, alpha=0.3)
