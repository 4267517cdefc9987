import numpy as np
import pytest
from astropy.io import fits
from typer.testing import CliRunner

from streaks.cli.main import app
from streaks.simulation import read_truth

SMALL = ["--width", "120", "--height", "90", "--stars", "10"]


def simulate(out, *options):
    return CliRunner().invoke(app, ["simulate", "--out", str(out), *options])


def test_an_output_folder_is_all_it_needs(tmp_path):
    assert simulate(tmp_path / "new" / "night").exit_code == 0
    paths = sorted((tmp_path / "new" / "night").iterdir())
    assert [len(read_truth(path)) for path in paths] == [1] * 5
    starts = [np.datetime64(fits.getval(path, "DATE-OBS")) for path in paths]
    assert list(np.diff(starts)) == [np.timedelta64(30, "s")] * 4


@pytest.mark.parametrize("more", [[], ["--clutter"], ["--fwhm", "50"]])
def test_streaks_are_as_asked_and_inside_the_frame(tmp_path, more):
    options = ["--frames", "1", "--streaks", "20", "--snr", "8", *SMALL, *more]
    assert simulate(tmp_path, *options).exit_code == 0
    path = tmp_path / "frame_0000.fits"
    truth = read_truth(path)
    assert fits.getdata(path, memmap=False).shape == (90, 120)
    assert [streak.snr for streak in truth] == pytest.approx([8] * 20)
    ends = np.array([[(s.x0, s.y0), (s.x1, s.y1)] for s in truth])
    assert np.all((ends > 0) & (ends < (119, 89)))


def test_the_seed_fixes_the_files(tmp_path):
    for name, seed in ("a", "1"), ("b", "1"), ("c", "2"):
        simulate(tmp_path / name, "--frames", "1", "--clutter", "--seed", seed, *SMALL)
    a, b, c = ((tmp_path / name / "frame_0000.fits").read_bytes() for name in "abc")
    assert a == b != c


def test_only_simulated_files_are_replaced(tmp_path):
    assert simulate(tmp_path, "--frames", "1", *SMALL).exit_code == 0
    real = tmp_path / "frame_0001.fits"
    fits.writeto(real, np.ones((8, 8)))
    before = real.read_bytes()
    result = simulate(tmp_path, "--streaks", "2", *SMALL)
    assert result.exit_code == 2
    assert "frame_0001.fits is not a simulated frame" in result.output
    assert real.read_bytes() == before
    assert len(read_truth(tmp_path / "frame_0000.fits")) == 2


def test_the_samples_are_what_the_command_makes(tmp_path, repository):
    assert simulate(tmp_path, "--samples").exit_code == 0
    kept = sorted((repository / "fits_samples").glob("*.fits"))
    assert [path.name for path in kept] == sorted(path.name for path in tmp_path.iterdir())
    assert sum(path.stat().st_size for path in kept) < 5e6
    for path in kept:
        made, stored = (fits.getdata(p, memmap=False) for p in (tmp_path / path.name, path))
        np.testing.assert_allclose(made, stored, rtol=1e-5)


def test_the_faint_sample_is_the_case_of_the_paper(repository):
    (streak,) = read_truth(repository / "fits_samples" / "faint.fits")
    assert (streak.length, streak.peak) == pytest.approx((70, 0.9), abs=0.01)
    assert abs(streak.x1 - streak.x0) < 0.1 * streak.length
    assert streak.snr == pytest.approx(0.9 * np.sqrt(0.75 * 70 * 3), rel=0.02)


@pytest.mark.parametrize(
    ("out", "options", "cause"),
    [
        ("file/below", [], "cannot write to"),
        ("file", [], "is a file"),
        ("new", ["--snr", "nan"], "snr"),
        ("new", ["--width", "1000000"], "--width"),
    ],
)
def test_a_wrong_call_gives_its_cause(tmp_path, out, options, cause):
    (tmp_path / "file").touch()
    result = simulate(tmp_path / out, *SMALL, *options)
    assert result.exit_code == 2
    assert cause in result.output
