"""`streaks train`, on a few simulated frames, and what it must not learn."""

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from typer.testing import CliRunner

import streaks
from streaks.cli.main import app
from streaks.simulation import Scene
from streaks.training.examples import Scenes, frame_examples, simulated_examples
from streaks.training.labels import STREAK, Origin
from streaks.training.sources import FOLDS, Source, folds_of
from streaks.vetting.network import scores, screen_scores
from streaks.vetting.views import Views
from streaks.vetting.weights import read_weights

torch = pytest.importorskip("torch", reason='it needs the extra "train"')

from streaks.training import fitting, screening, twin  # noqa: E402

SCRATCH = 30, 60, 220, 170


def run(*words):
    return CliRunner().invoke(app, list(map(str, words)))


def scratched(seed):
    scene = Scene((256, 256), seed=seed, moffat_beta=3.5)
    scene.add_stars(60)
    scene.add_streak(*SCRATCH, snr=14)
    return scene.render()


@pytest.fixture(scope="module")
def examples():
    return simulated_examples(Scenes(16, [0]))


@pytest.fixture(scope="module")
def frames(tmp_path_factory):
    folder = tmp_path_factory.mktemp("frames")
    for seed in range(4):
        header = fits.Header({"INSTRUME": f"camera \\[red] {seed}"})
        fits.writeto(folder / f"{seed}.fits", scratched(seed), header)
    return folder


def test_the_products_network_equals_pytorchs(examples):
    for network in (twin.random_network(np.random.default_rng(0)), read_weights().networks[0]):
        batch = [examples[name][:20].astype(np.float32) for name in Views._fields]
        with torch.no_grad():
            expected = twin.Twin(network).scores(*map(torch.from_numpy, batch))
        whole = [scores(network, Views(*views)) for views in zip(*batch, strict=True)]
        screened = [screen_scores(network, features) for features in batch[-1]]
        for found, logits in zip((whole, screened), expected, strict=True):
            assert np.ptp(logits.numpy()) > 0.1
            assert np.array(found) == pytest.approx(logits.numpy(), abs=2e-4)


def test_a_tiny_network_learns_its_examples(examples):
    rng, rows = np.random.default_rng(0), np.arange(len(examples))
    untaught = twin.random_network(rng)
    taught = fitting.fit(untaught, examples, rows, 80, 4e-3, rng, lambda steps: None)
    is_streak = examples["kind"] == STREAK
    right = [
        np.mean((fitting.margins(n, examples, rows) > 0) == is_streak) for n in (untaught, taught)
    ]
    assert right[0] < 0.8
    assert right[1] > 0.9


def test_a_real_streak_is_no_clutter_in_any_scene_of_its_frame():
    scene = Scene((500, 500), seed=0, moffat_beta=3.5)
    scene.add_stars(200)
    scene.add_streak(20, 100, 480, 380, peak=8)
    for x in (100, 200, 300):
        scene.add_galaxy(x, 420, peak=20, radius=7, axis_ratio=0.25, angle_deg=x)
    frame = streaks.detect(scene.render()).frame
    examples = frame_examples(frame, np.empty((0, 2)), Scenes(30, [0]), streaks.Config())
    examples["frame"] = 0
    odds = fitting.margins(read_weights().networks[0], examples, np.arange(len(examples)))
    is_suspect = screening.suspects(examples, odds)
    x, y = examples["line"][:, [0, 2]], examples["line"][:, [1, 3]]
    is_on_it = (np.abs(y - 100 - (x - 20) * 280 / 460) < 3).all(axis=1)
    is_own = examples["origin"] == Origin.FRAME
    assert (is_own & is_on_it).sum() >= 8
    is_mislabelled = is_on_it & ~is_own & (examples["kind"] != STREAK)  # as drawn clutter
    assert is_mislabelled.any()
    assert is_suspect[is_own & is_on_it | is_mislabelled].all()
    assert is_suspect[is_own & ~is_on_it].mean() < 0.2


def test_a_camera_is_never_split_between_folds():
    cameras = [f"camera {number % 7}" for number in range(40)]
    folds, unit = folds_of(
        [Source(f"{n}.fits", 0, 0, name, None) for n, name in enumerate(cameras)]
    )
    assert (unit, len(set(folds)), len(set(zip(cameras, folds, strict=True)))) == (
        "camera",
        FOLDS,
        7,
    )
    assert folds_of([Source(f"{n}.fits", 0, 0, "one", None) for n in range(5)])[1] == "file"


def test_verdicts_teach_the_judge_a_flaw_of_the_camera(frames, tmp_path):
    results, weights = tmp_path / "results", tmp_path / "mine.npz"
    assert run("detect", frames, "--out", results, "--no-report").exit_code == 0
    before = Table.read(results / "streaks.ecsv")["probability"]
    rejections = [word for seed in range(4) for word in ("--reject", f"{seed}.fits:1")]
    assert run("review", results, *rejections).exit_code == 0
    (frames / "broken.fits").write_text("no frame")
    done = run(
        "train", frames, "--verdicts", results, "--out", weights, "--scenes", 30, "--workers", 1
    )
    assert done.exit_code == 0, done.output
    for expected in (
        "passed over",
        "broken.fits",
        "100%",
        "each camera was held out",
        "camera \\[red] 3",
    ):
        assert expected in done.output
    settings = streaks.Config.from_dict({"vetting": {"model": str(weights)}})
    result = streaks.detect(scratched(0), config=settings)
    after = max(each.probability for each in result.streaks + result.rejected)
    assert after / (1 - after) < 0.2 * before[0] / (1 - before[0])


def test_wrong_calls_are_refused_before_any_work(frames, tmp_path):
    out = tmp_path / "weights.npz"
    for words, cause in (
        ((tmp_path / "absent", "--out", out), "no such file"),
        ((tmp_path, "--out", out), "no frame of the sky"),
        ((frames, "--out", tmp_path), "is a folder or a frame"),
        ((frames, "--out", frames / "0.fits"), "is a folder or a frame"),
        ((frames, "--out", out, "--verdicts", tmp_path), "streaks.ecsv"),
        ((frames, "--out", out, "--model", frames / "0.fits"), "did not write it"),
    ):
        done = run("train", *words)
        assert (done.exit_code, cause in done.output, out.exists()) == (2, True, False), done.output
