"""The probability of a streak, the cut on it, and the file that holds the judge's weights."""

import hashlib
import io
import pickle
import subprocess
import sys
import zipfile
from dataclasses import replace

import numpy as np
import pytest
from astropy.table import Table
from support.kinds import frame_of
from typer.testing import CliRunner

import streaks
from streaks.cli.main import app
from streaks.simulation import Scene
from streaks.vetting.weights import SHIPPED, WeightsError, read_weights


def config(**tables):
    return streaks.Config.from_dict(tables)


def streak_among_galaxies():
    scene = Scene((400, 400), seed=3, moffat_beta=3.5)
    scene.add_stars(100)
    scene.add_streak(30, 40, 370, 90, snr=40)
    for x in (100, 300):
        scene.add_galaxy(x, 280, peak=20, radius=8, axis_ratio=0.2, angle_deg=x)
    return scene


def test_every_candidate_has_a_probability_and_evidence_is_its_log_odds():
    result = streaks.detect(streak_among_galaxies().render())
    (streak,) = result.streaks
    assert 0.9 < streak.probability <= 1
    assert len(result.rejected) >= 2
    for rejected in result.rejected:
        assert rejected.probability == pytest.approx(1 / (1 + np.exp(rejected.evidence)))
        assert rejected.probability < 0.5


def test_min_probability_moves_the_cut():
    image = streak_among_galaxies().render()
    assert not streaks.detect(image, config=config(vetting={"min_probability": 1.0})).streaks
    assert len(streaks.detect(image, config=config(vetting={"min_probability": 0.0})).streaks) >= 3


def test_on_noise_false_alarms_set_the_rate_and_none_passes_for_sure():
    asked, frames = 2.0, 20
    settings = config(search={"false_alarms": asked})
    reports = [
        streak.probability
        for seed in range(frames)
        for streak in streaks.detect(Scene((400, 400), seed=seed).render(), config=settings).streaks
    ]
    assert 0.25 * asked < len(reports) / frames < 2 * asked
    assert np.mean(np.array(reports) > 0.5) < 0.15


def test_a_rejection_changes_no_light_in_the_frame():
    image = frame_of("stars_in_rows", 0)[0]
    judged = streaks.detect(image, config=config(vetting={"min_probability": 1.0}))
    unjudged = streaks.detection.remove_clutter(judged.frame, streaks.Config().clutter)
    assert len(judged.rejected) > 3
    np.testing.assert_array_equal(judged.stages.searched, unjudged.values)


def test_the_shipped_weights_are_small_and_survive_saving(tmp_path):
    assert SHIPPED.stat().st_size < 1e6
    (tmp_path / "again.npz").write_bytes(read_weights().as_bytes())
    assert read_weights(tmp_path / "again.npz").digest == read_weights().digest


def test_a_run_uses_the_weights_given_and_records_them(tmp_path):
    streak_among_galaxies().write(tmp_path / "frame.fits")
    doubting = tmp_path / "doubting.npz"
    doubting.write_bytes(replace(read_weights(), offset=-100.0).as_bytes())
    words = ["detect", tmp_path / "frame.fits", "--out", tmp_path, "--model", doubting]
    assert CliRunner().invoke(app, [*map(str, words), "--no-report"]).exit_code == 0
    (frame,) = Table.read(tmp_path / "frames.ecsv")
    assert frame["n_streaks"] == 0
    assert frame["model"] == hashlib.sha256(doubting.read_bytes()).hexdigest()[:16]
    assert Table.read(tmp_path / "rejected.ecsv")["probability"].max() < 1e-6


def test_detect_imports_no_pytorch(repository):
    script = "import streaks, sys; streaks.detect(sys.argv[1]); sys.exit('torch' in sys.modules)"
    frame = repository / "fits_samples/faint.fits"
    assert subprocess.run([sys.executable, "-c", script, frame]).returncode == 0


class Trap:
    sprung = False

    def __reduce__(self):
        return setattr, (Trap, "sprung", True)


def shipped_with(**changes):
    with np.load(SHIPPED) as arrays:
        np.savez(content := io.BytesIO(), **(dict(arrays) | changes))
    return content.getvalue()


def foreign():
    np.savez(content := io.BytesIO(), weights=np.ones(3))
    return content.getvalue()


def bomb():
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("scores.npy", bytes(20 << 20))
    return content.getvalue()


def with_a_flipped_bit():
    content = bytearray(SHIPPED.read_bytes())
    content[len(content) // 2] ^= 1
    return content


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (lambda: b"", "damaged"),
        (lambda: SHIPPED.read_bytes()[:5000], "damaged"),
        (with_a_flipped_bit, "damaged"),
        (lambda: pickle.dumps(Trap()), "did not write it"),
        (lambda: shipped_with(scores=np.array([Trap()])), "did not write it"),
        (foreign, "holds no weights"),
        (bomb, "unpacks to over"),
        (lambda: shipped_with(streaks_judge_version=2), "version 2"),
        (lambda: shipped_with(hidden0=np.ones((4, 3, 3))), "'hidden0' is not"),
        (lambda: shipped_with(calibration=[1, np.nan]), "'calibration' is not"),
    ],
)
def test_a_damaged_or_foreign_file_is_refused_by_name_and_never_unpickled(tmp_path, content, cause):
    (path := tmp_path / "weights.npz").write_bytes(content())
    with pytest.raises(WeightsError, match=f"weights.npz: .*{cause}"):
        read_weights(path)
    assert not Trap.sprung


def test_bad_weights_stop_a_run_before_it_starts(tmp_path, repository):
    (path := tmp_path / "weights.npz").write_text("not weights")
    frame, out = repository / "fits_samples/faint.fits", tmp_path / "out"
    done = CliRunner().invoke(app, ["detect", str(frame), "--out", str(out), "--model", str(path)])
    assert (done.exit_code, out.exists()) == (2, False)
    assert "weights.npz: it is damaged" in done.output
    with pytest.raises(streaks.ConfigError, match="it is damaged"):
        streaks.detect(frame, config=config(vetting={"model": str(path)}))
