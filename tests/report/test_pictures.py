import io
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage
from support.report import decoded, true_result

import streaks
from streaks.report.drawing.canvas import Canvas
from streaks.report.drawing.cutout import cutout
from streaks.report.drawing.images import overview, summed
from streaks.report.pictures import frame_picture, stage_pictures
from streaks.report.views import frame_views
from streaks.simulation import Scene
from streaks.vetting.finding import Rejected

FRAME_AT = np.s_[52 : 52 + 512, 10 : 10 + 512]  # where a square frame lies in its picture


def coloured(picture):
    return picture[..., 0] != picture[..., 2]


def last_strip_rows(result):
    """The mean brightness of each row of the lowest cut-out, between its end marks."""
    strip = decoded(frame_picture(result))[-92:-16]
    marks = np.flatnonzero(coloured(strip).any(axis=0))
    return strip[:, marks[0] + 2 : marks[-1] - 1, 0].mean(axis=1)


@pytest.mark.parametrize(
    ("ends", "fwhm"),
    [((230, 220, 240, 260), 3), ((100, 300, 300, 180), 3), ((20, 30, 490, 480), 3),
     ((100, 100, 400, 200), 10)],
)  # fmt: skip
def test_a_streak_of_snr_7_is_the_brightest_line_of_its_cutout(ends, fwhm):
    seen = {True: 0, False: 0}
    for seed in range(8):
        scene = Scene(seed=seed)
        scene.add_stars(150)
        stars_only = true_result(scene, masked=scene.render(noisy=False) > 1005)
        scene.add_streak(*ends, snr=7, fwhm=fwhm)
        result = true_result(scene, masked=stars_only.stages.masked)
        for present, drawn in (True, result), (False, replace(result, stages=stars_only.stages)):
            rows = last_strip_rows(drawn)
            beside = np.concatenate([rows[:28], rows[48:]])
            seen[present] += bool(rows[37] > max(1.5 * beside.max(), 90))
    assert seen[True] >= 7
    assert seen[False] == 0


def test_the_enhanced_cutout_leaves_out_a_star_beside_the_streak():
    scene = Scene((200, 300), seed=1)
    scene.add_streak(50, 100, 250, 120, snr=12)
    scene.add_star(150, 122, peak=15)
    result = streaks.detect(scene.render())
    enhanced = cutout(result.stages, result.streaks[0]).enhanced
    middle = len(enhanced) // 2
    assert enhanced[middle + 8 :].max() < 0.9 * enhanced[middle].max()


@pytest.mark.parametrize("angle", [0, 30, 90, 135, 179])
@pytest.mark.parametrize("length", [14, 300])
def test_marks_lie_at_both_ends_and_off_the_streak(angle, length):
    dx, dy = length / 2 * np.cos(np.radians(angle)), length / 2 * np.sin(np.radians(angle))
    scene = Scene()
    scene.add_streak(200 - dx, 300 - dy, 200 + dx, 300 + dy, peak=1)
    result = true_result(scene)
    picture = decoded(frame_picture(result))[FRAME_AT][::-1]
    plain = (overview(result.stages.residual, 3, 640).tones * 31.99).astype(int) * 255 / 31
    on_streak = scene.render(noisy=False) > 1000.1
    assert np.abs(picture[on_streak] - plain[on_streak, None]).max() < 1
    to_mark = ndimage.distance_transform_edt(~coloured(picture))
    assert to_mark[round(300 - dy), round(200 - dx)] < 8
    assert to_mark[round(300 + dy), round(200 + dx)] < 8


def test_a_cutout_follows_the_bow_from_end_0_to_end_1():
    scene = Scene()
    scene.add_streak(400, 60, 90, 420, peak=40, bow=6, light_curve=lambda along: 1 + along / 200)
    result = true_result(scene)
    cut = cutout(result.stages, result.streaks[0])
    along = np.linspace(*cut.along, cut.recorded.shape[1])
    inside = cut.recorded[:, (along > 3) & (along < result.streaks[0].length - 3)]
    assert set(inside.argmax(axis=0)) == {len(inside) // 2}
    ridge = inside[len(inside) // 2]
    assert ridge[-20:].min() > ridge[:20].max()
    assert cut.enhanced is None


def test_binning_keeps_the_ragged_edge():
    image = np.arange(35, dtype=np.float32).reshape(5, 7)
    expected = np.add.reduceat(np.add.reduceat(image, [0, 2, 4]), [0, 3, 6], axis=1)
    assert np.array_equal(summed(image, 2, 3), expected)
    assert not np.shares_memory(summed(image, 1, 1), image)


@pytest.mark.parametrize("shape", [(16, 16), (20, 3000), (1501, 33)])
@pytest.mark.parametrize("spoil", [np.nan, np.inf, 0.0, 3e38])
def test_odd_frames_are_drawn_without_a_warning(shape, spoil):
    scene = Scene(shape)
    scene.add_streak(-5, 2, 15, 14, snr=8)
    point = Rejected(15, 15, 15, 15, 0.5, 9, "cosmic_ray")
    result = true_result(scene, rejected=[point], file="/a/\udce9\n星.fits")
    result.stages.residual[:, :10] = spoil
    before = result.stages.residual.copy()
    images = [blob for name, blob in frame_views(result).items() if name.endswith(".jpg")]
    for blob in frame_picture(result), *stage_pictures(result).values(), *images:
        assert np.ptp(np.asarray(Image.open(io.BytesIO(blob)))) > 0
    np.testing.assert_array_equal(result.stages.residual, before)


def test_a_train_of_streaks_keeps_the_picture_short():
    scene = Scene()
    for n in range(30):
        scene.add_streak(50, 15 * n + 20, 400, 15 * n + 40, snr=20 + n)
    assert len(decoded(frame_picture(true_result(scene)))) < 1600


def test_each_stage_shows_its_own_image():
    scene = Scene()
    scene.add_star(100, 400, peak=500)
    scene.add_streak(200, 100, 450, 150, snr=60)
    ray = Rejected(300, 300, 320, 310, 1, 30, "cosmic_ray")
    masked = np.zeros((512, 512), bool)
    masked[390:411, 90:111] = True
    result = true_result(scene, rejected=[ray], masked=masked)
    result.stages.background[:] += np.arange(512)[:, None]
    pictures = {name: decoded(png)[FRAME_AT][::-1] for name, png in stage_pictures(result).items()}

    assert pictures["background.png"][[0, 256, 511], 50, 0] == pytest.approx([0, 128, 255], abs=9)
    assert np.array_equal(coloured(pictures["mask.png"]), masked)
    assert pictures["residual.png"][400, 100, 0] < 60 < 200 < pictures["residual.png"][125, 325, 0]
    red, _, blue = np.moveaxis(pictures["candidates.png"], -1, 0)
    assert np.argwhere(red > blue).mean(axis=0) == pytest.approx((305, 310), abs=2)
    assert np.argwhere(red < blue).mean(axis=0) == pytest.approx((125, 325), abs=5)


def test_the_empty_line_shows_noise_alone_and_avoids_the_edge_and_other_streaks():
    scene = Scene()
    scene.add_streak(100, 20, 400, 20, snr=14)
    scene.add_streak(100, 68, 400, 68, snr=60)  # where the nearest empty line would lie
    result = true_result(scene)
    cut = cutout(result.stages, result.streaks[1], result.streaks)
    ridge = len(cut.enhanced) // 2
    assert cut.control.shape == cut.enhanced.shape
    assert cut.control.mean(axis=1).max() < cut.enhanced[ridge].mean() / 2
    assert cut.control.std(axis=1).min() > 0


def test_a_rejected_candidate_is_labelled_with_its_reason_and_evidence(monkeypatch):
    labels = []
    monkeypatch.setattr(Canvas, "text", lambda _, x, y, words, **__: labels.append(words.strip()))
    rejected = [Rejected(9, 9, 30, 30, 1, 30, "cosmic_ray", e) for e in (41.52, None)]
    stage_pictures(true_result(Scene((64, 64)), rejected=rejected))
    assert {"SNR 30: cosmic ray, by 41.5", "SNR 30: cosmic ray"} < set(labels)
