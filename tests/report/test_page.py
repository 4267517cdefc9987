import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from support.report import night_rows, one_streak_views, true_result, write_rows

from streaks.measure.streak import Profiles
from streaks.report import INDEX, page
from streaks.report.views import frame_views
from streaks.simulation import Scene

MANY = page.MAX_FRAMES_IN_PAGE + 1


@pytest.fixture
def loader():
    views = one_streak_views()

    def load(file, hdu, plane):
        load.asked.append(file)
        return views

    load.asked = []
    return load


def test_a_small_run_is_one_file(tmp_path, loader):
    path = write_rows(tmp_path, *night_rows(3), load_views=loader)
    assert list(tmp_path.iterdir()) == [path] == [tmp_path / "report.html"]
    assert path.read_text(encoding="utf-8").count('receiveViews("') == 3


def test_rewriting_a_large_run_touches_only_new_and_changed_frames(tmp_path, loader):
    write_rows(tmp_path, *night_rows(MANY), load_views=loader)
    assert len(loader.asked) == MANY

    loader.asked.clear()
    frames, streaks = night_rows(MANY + 1)
    frames[5]["seconds"] = 0.2
    path = write_rows(tmp_path, frames, streaks, load_views=loader)
    assert sorted(loader.asked) == ["/night/f5.fits", f"/night/f{MANY}.fits"]
    assert len(list((tmp_path / "report_files").iterdir())) == MANY + 1
    assert 'receiveViews("' not in path.read_text(encoding="utf-8")


def test_a_failed_write_leaves_the_old_page(tmp_path, monkeypatch):
    path = write_rows(tmp_path, *night_rows(1))
    before = path.read_bytes()

    def fail(*_):
        raise OSError("No space left on device")

    monkeypatch.setattr(Path, "replace", fail)
    with pytest.raises(OSError, match="No space"):
        write_rows(tmp_path, *night_rows(2))
    assert list(tmp_path.iterdir()) == [path]
    assert path.read_bytes() == before


def test_a_frame_with_nothing_to_show_keeps_no_views():
    assert frame_views(true_result(Scene((64, 64)))) == {}


@pytest.mark.parametrize("unit", [1.0, 1e-20])
def test_the_light_curve_is_binned_by_weight_and_keeps_its_gaps(unit):
    scene = Scene()
    scene.add_streak(100, 100, 400, 100, snr=12)
    result = true_result(scene)
    along = np.arange(-20.0, 320)
    light = np.where(along % 2, 5.0, 100.0) * unit
    error = np.where(along % 2, 1.0, 1e3) * unit
    light[100:160] = np.nan
    across = np.arange(-5.0, 6)
    profiles = Profiles(along, light.astype("f4"), error.astype("f4"), along, across, -across)
    result.streaks[0] = replace(result.streaks[0], profiles=profiles)
    (view,) = json.loads(frame_views(result)[INDEX], parse_constant=pytest.fail)["streaks"]

    def points(name):
        curve = view[name]
        values = np.array(curve["counts"], dtype=float) * curve["unit"]
        return curve["start"] + curve["step"] * np.arange(values.size), values

    places, values = points("light")
    assert values[(places < 80) | (places > 140)] / unit == pytest.approx(5, rel=0.01)
    assert np.isnan(values[(places > 90) & (places < 130)]).all()
    assert points("light_err")[1][0] / unit == pytest.approx(6**-0.5, rel=0.01)
    assert points("trace")[1] == pytest.approx(points("trace")[0], abs=0.05)
    assert points("cross")[1] == pytest.approx(-across, abs=0.01)
