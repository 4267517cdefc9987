"""The depth that `streaks completeness` measures is the depth of the search."""

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from PIL import Image
from typer.testing import CliRunner

import streaks
from streaks.cli.main import app
from streaks.simulation import Scene


def field(stars, seed=0):
    scene = Scene((400, 400), seed=seed, moffat_beta=3.5)
    scene.add_stars(stars)
    return scene


def share_found(snr, frames=12):
    """By the simulator's own streaks, which share no code with those that are added."""
    found = 0
    for seed in range(frames):
        scene = field(60, seed)
        for y in (80, 280):
            scene.add_streak(100, y, 175, y + 50, snr=snr)
        reports = streaks.detect(scene.render()).streaks
        found += sum(any(abs((r.y0 + r.y1) / 2 - y - 25) < 25 for r in reports) for y in (80, 280))
    return found / (2 * frames)


def test_half_are_found_at_snr50():
    depth = streaks.completeness(field(60).render(), count=40)
    assert share_found(0.75 * depth.snr50) < 0.5 < share_found(1.33 * depth.snr50)
    assert depth.snr50 == pytest.approx(depth.limiting_snr, rel=0.25)
    assert 0 < depth.snr50_err < 0.15 * depth.snr50
    assert depth.mag50 is None


def test_the_command_writes_limits_shares_and_a_plot(tmp_path):
    fits.writeto(tmp_path / "a.fits", field(30).render()[:300, :300], fits.Header({"MAGZP": 25.0}))
    fits.writeto(tmp_path / "blank.fits", np.zeros((64, 64)))
    words = ["completeness", tmp_path, "--out", tmp_path / "depth", "--count", 20]
    done = CliRunner().invoke(app, list(map(str, words)))
    assert done.exit_code == 1
    assert "blank.fits" in done.output
    (row,) = Table.read(tmp_path / "depth/completeness.ecsv")
    assert row.colnames[:5] == ["file", "hdu", "plane", "snr50", "snr90"]
    # A ridge 90 px long and 3 px wide has an area of about 2 x 90 x 3.2 square pixels.
    assert row["mag50"] == pytest.approx(25 - 2.5 * np.log10(row["snr50"] * 10 * 23), abs=0.3)
    shares = Table.read(tmp_path / "depth/completeness_shares.ecsv")
    assert (len(set(shares["length"])), shares["added"].sum()) == (3, 40)
    assert np.all(shares["share_low"] <= shares["share"] + 1e-9)
    with Image.open(tmp_path / "depth/completeness.png") as plot:
        assert plot.width > 1000  # it has a panel of magnitudes too
