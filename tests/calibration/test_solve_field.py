import shutil
from pathlib import Path

import pytest
from support.fields import Field

from streaks import Config, detect, read_frames
from streaks.calibration.solver import Solver
from streaks.frames.settings import FrameSettings


@pytest.fixture
def only_solve_field(monkeypatch):
    for way in ("near_hint", "without_hint"):
        monkeypatch.setattr(Solver, way, lambda *_, **__: None)


@pytest.mark.usefixtures("only_solve_field")
def test_a_solver_that_hangs_is_stopped(tmp_path, monkeypatch):
    program = tmp_path / "solve-field"
    program.write_text("#!/bin/sh\nsleep 60 & wait\n")
    program.chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=":")
    config = Config(frames=FrameSettings(solve=True, solve_timeout_s=0.3))
    info = detect(Field(0, 3.5).hdu(), config=config).frame.info
    assert (info.wcs, info.calibration.timed_out) == (None, True)


@pytest.mark.usefixtures("only_solve_field")
def test_solve_field_recovers_the_wcs(tmp_path):
    if not (shutil.which("solve-field") and any(Path("/usr/share/astrometry").glob("*-10*.fits"))):
        pytest.skip("astrometry.net and its Tycho-2 index 10 are not installed")
    field, path = Field(0, 4), tmp_path / "-frame [1].fits"
    stale = dict(Field(1, 4).wcs.to_header(), IMAGEW=9, IMAGEH=9)
    field.hdu(stale | field.hints() | {"DATASEC": "[21:420,1:360]"}).writeto(path)
    config = Config(frames=FrameSettings(solve=True, solve_scale_arcsec=(30, 40)))
    for frame in detect(path, config=config).frame, next(read_frames(path, config=config)):
        assert frame.info.calibration.wcs_source == "solve-field"
        assert field.miss_px(frame.info.wcs) < 0.5
    assert list(tmp_path.iterdir()) == [path]
