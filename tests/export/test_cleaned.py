import gzip
import io
import re
import shutil
import subprocess

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from PIL import Image
from scipy import ndimage
from support import pictures
from support.frames import raw
from support.tracks import run

from streaks import detect, read_frames
from streaks.export.cleaned import Copy
from streaks.export.comparisons import read_comparisons
from streaks.export.earlier import EarlierExport
from streaks.export.searched_files import Searched
from streaks.frames.reader import ImageFile
from streaks.measure.light.lanes import lane_of
from streaks.measure.streak import Streak
from streaks.simulation import Scene, flaring, flashing

SHAPE = (200, 260)
ENDS = (20, 40, 240, 150)
STAR = (130, 98)  # 3 px off the streak


def render(seed=0, peak=20, has_streak=True, **options):
    scene = Scene(SHAPE, seed=seed, moffat_beta=3, gain=10)
    scene.add_stars(30, peak=(2, 300), seed=0)
    scene.add_star(*STAR, peak=60)
    if has_streak:
        scene.add_streak(*ENDS, peak=peak, **options)
    return scene.render()


def clean(path, as_nan=False):
    """The path of the copy, and the result for the original."""
    result = detect(path)
    assert result.streaks
    searched = Searched(result.streaks, result.quality.noise, None, "bayer" in result.quality.flags)
    copy = path.with_name(f"clean-{path.name}")
    with ImageFile(path) as file:
        found = {(result.frame.info.hdu, 0): searched}
        copy.write_bytes(b"".join(Copy(file, path, found, as_nan=as_nan).content()))
    return copy, result


def remains(path):
    """What a search finds parallel to the streak. Noise makes others now and then."""
    line = Streak(*ENDS, *[1.0] * 7)
    return [each for each in detect(path).streaks if lane_of(each, line)[1] < 10]


def pixels_of(path):
    with ImageFile(path) as file:
        return file.read().pixels.astype(float)


@pytest.mark.parametrize(
    "streak",
    [
        {"peak": 1.5},
        {"peak": 20, "bow": 4},
        {"peak": 1000},
        {"peak": 50, "light_curve": flashing(30, floor=0.2)},
        {"peak": 20, "light_curve": flaring(60, width=10)},
    ],
    ids=["faint", "bowed", "bright", "flashing", "flaring"],
)
def test_a_search_of_the_copy_finds_nothing(tmp_path, streak):
    fits.writeto(tmp_path / "a.fits", render(**streak))
    assert remains(clean(tmp_path / "a.fits")[0]) == []


def test_sky_and_noise_match_and_a_star_stays(tmp_path):
    fits.writeto(tmp_path / "a.fits", render())
    copy, result = clean(tmp_path / "a.fits")
    after, without = pixels_of(copy), render(1, has_streak=False)
    is_sky = result.mask() & (without < 1040)
    assert np.median(after[is_sky]) == pytest.approx(np.median(without[is_sky]), abs=2)
    assert after[is_sky].std() == pytest.approx(without[is_sky].std(), rel=0.1)
    star = np.s_[STAR[1] - 3 : STAR[1] + 4, STAR[0] - 3 : STAR[0] + 4]
    assert (after[star] - 1000).sum() == pytest.approx((without[star] - 1000).sum(), rel=0.1)


def write_kind(kind, path):
    image, cards = render(), fits.Header({"OBJECT": "M 1", "EXPTIME": 5.0})
    whole = image.round().astype(np.uint16)
    if kind == "tiled floats":
        hdus = [fits.PrimaryHDU(), fits.CompImageHDU(image, cards)]
    elif kind == "tiled integers":
        hdus = [fits.PrimaryHDU(), fits.CompImageHDU(whole, cards)]
    elif kind == "with errors":
        errors = fits.ImageHDU(np.full(SHAPE, 10, np.float32), name="ERR")
        hdus = [fits.PrimaryHDU(), fits.ImageHDU(image, cards, name="SCI"), errors]
    else:
        colours = [render(seed) * gain for seed, gain in enumerate((0.5, 1, 0.3))]
        data = {
            "colour": np.array(colours, np.uint16),
            "interleaved": np.dstack(colours).astype(np.float32),
            "bayer": (image * np.tile([[0.5, 1], [1, 0.3]], (100, 130))).astype(np.uint16),
            "scaled": image,
        }
        hdus = [fits.PrimaryHDU(data.get(kind, whole), cards)]
        if kind == "scaled":
            hdus[0].scale("int16", bscale=0.25, bzero=2000)
    content = io.BytesIO()
    fits.HDUList(hdus).writeto(content, checksum=kind == "checksum")
    path.write_bytes((gzip.compress if kind == "gzip" else bytes)(content.getvalue()))
    return path


@pytest.mark.parametrize(
    "kind",
    [
        *("colour", "interleaved", "bayer", "scaled", "checksum", "gzip", "with errors"),
        *("tiled floats", "tiled integers"),
    ],
)
def test_type_header_and_other_pixels_stay(tmp_path, kind):
    source = write_kind(kind, tmp_path / "a.fits")
    copy, result = clean(source)
    mask, before = result.mask(), pixels_of(source)
    is_far = ~ndimage.binary_dilation(mask, iterations=10)
    assert np.array_equal(pixels_of(copy)[is_far], before[is_far])
    assert remains(copy) == []
    assert copy.read_bytes()[:2] == source.read_bytes()[:2]
    with fits.open(source) as old, fits.open(copy, checksum=True) as new:
        for was, now in zip(old, new, strict=True):
            cards = (dict(hdu.header, HISTORY=0, CHECKSUM=0, DATASUM=0) for hdu in (was, now))
            assert (type(was), next(cards)) == (type(now), next(cards))
        assert "1 streak subtracted" in str(new[result.frame.info.hdu].header["HISTORY"])
    if kind == "bayer":
        red = pixels_of(copy)[::2, ::2][mask[::2, ::2]]
        assert np.median(red) == pytest.approx(500, abs=3)

    blanked = pixels_of(clean(source, as_nan=True)[0])
    assert np.array_equal(blanked, np.where(mask, np.nan, before), equal_nan=True)


def test_illegal_cards_are_kept_as_they_are(tmp_path):
    card = "DATE-OBS= 2021-07-29T20:06:10 / without quotes"
    (tmp_path / "a.fits").write_bytes(raw(render().astype(">f4").tobytes(), card, shape=SHAPE))
    assert card.encode() in clean(tmp_path / "a.fits")[0].read_bytes()


@pytest.mark.parametrize("kind", ["tiled floats", "tiled integers"])
def test_a_tiled_copy_is_valid(tmp_path, kind):
    copy = clean(write_kind(kind, tmp_path / "a.fits.fz"), as_nan=True)[0]
    with fits.open(copy, disable_image_compression=True) as hdus:
        hdus.verify("exception")
        keys = [key for key in hdus[1].header if key != "HISTORY"]
    assert len(keys) == len(set(keys))
    assert keys.index("ZTENSION") < keys.index("ZBITPIX") < keys.index("ZPCOUNT")  # for funpack
    if shutil.which("fitsverify"):
        subprocess.run(["fitsverify", "-q", "-e", copy], check=True)


def test_blank_is_black_even_where_the_darkest_values_are_in_use(tmp_path):
    pixels = render().astype(np.uint16)
    pixels[0, :8] = range(8)
    fits.writeto(tmp_path / "a.fits", pixels)
    copy, result = clean(tmp_path / "a.fits", as_nan=True)
    assert fits.getval(copy, "BLANK") + fits.getval(copy, "BZERO") == 0
    assert np.array_equal(np.isnan(pixels_of(copy)), result.mask())


@pytest.fixture(scope="module")
def searched(tmp_path_factory):
    """Each test gets these back at the same path, since a run knows its frames by that."""
    place = tmp_path_factory.mktemp("cleaned")
    (night := place / "work/night/sub").mkdir(parents=True)
    for number, folder in enumerate((night.parent, night, night)):
        fits.writeto(folder / f"{number}.fits", render(number, has_streak=number == 1))
    run("detect", night.parent, "--out", place / "work/results", "--workers", 1, "--no-report")
    shutil.copytree(place / "work", place / "kept")
    return place


@pytest.fixture
def work(searched, monkeypatch):
    shutil.rmtree(searched / "work")
    monkeypatch.chdir(shutil.copytree(searched / "kept", searched / "work"))
    return searched / "work"


def export(*options):
    return run("export", "results", "--format", "cleaned", *options)


def copies(work):
    out = work / "results/export/cleaned"
    return {str(path.relative_to(out)): path.read_bytes() for path in out.rglob("*.fits")}


def listed(work, name):
    lines = (work / f"results/export/cleaned/{name}.txt").read_text().splitlines()
    return [line.rpartition("/")[2] for line in lines]


def test_the_command_and_the_recipe_for_stacking(work, repository):
    assert export("--fill", "nan").exit_code == 0
    assert listed(work, "with-streaks") == ["1.fits"]
    assert listed(work, "without-streaks") == ["0.fits", "2.fits"]
    assert copies(work)["0.fits"] == (work / "night/0.fits").read_bytes()
    page = (repository / "docs/cleaning.md").read_text()
    exec(re.search(r"## Leaving no data.*?```py\n(.*?)```", page, re.DOTALL)[1], {})
    stack = fits.getdata("stack.fits", memmap=False)
    assert (np.isfinite(stack).all(), detect(stack).streaks) == (True, [])


def test_a_later_export_removes_no_copy(work):
    export()
    before = copies(work)
    assert export("--file", "1.*").exit_code == 0
    assert copies(work) == before
    (work / "night").rename(work / "archive")
    assert export().exit_code == 1
    assert copies(work) == before


def test_no_frame_is_overwritten(work):
    before = (work / "night/sub/1.fits").read_bytes()
    (other := work / "other/sub").mkdir(parents=True)
    (other / "1.fits").write_text("another night's frame")
    for folder in "night", "other":
        assert export("--out", folder).exit_code == 1
    assert (work / "night/sub/1.fits").read_bytes() == before
    assert (other / "1.fits").read_text() == "another night's frame"


def test_an_interrupted_export_still_owns_its_files(work, monkeypatch):
    with monkeypatch.context() as killed:
        killed.setattr(EarlierExport, "close", lambda _: None)
        export("--fill", "nan")
    assert export().exit_code == 0
    assert np.isfinite(pixels_of(work / "results/export/cleaned/sub/1.fits")).all()


def test_a_frame_that_was_replaced_is_refused(work):
    fits.writeto(work / "night/0.fits", render(9), overwrite=True)
    done = export()
    assert (done.exit_code, "0.fits: it has changed" in done.output) == (1, True)
    assert ("0.fits" in copies(work), listed(work, "without-streaks")) == (False, ["2.fits"])
    assert run("export", "results", "--format", "mask").exit_code == 1


def test_a_streak_that_is_left_in_is_still_listed_and_has_no_picture(work):
    export()
    ((address, comparison),) = read_comparisons(work / "results").items()
    assert (address, comparison.problem) == ((str(work / "night/sub/1.fits"), 0, 0), "")
    with Image.open(comparison.picture) as picture:
        before, after, difference = (
            np.asarray(picture)[20:, k * 266 :][::-1][67, 74] for k in range(3)
        )
    assert min(before, difference) > after + 60  # at a point of the streak

    export("--min-snr", 1e6)
    assert copies(work)["sub/1.fits"] == (work / "night/sub/1.fits").read_bytes()
    assert (listed(work, "with-streaks"), read_comparisons(work / "results")) == (["1.fits"], {})


@pytest.mark.parametrize(("verdict", "is_cleaned"), [("", False), ("true", True)])
def test_an_unlikely_streak_needs_a_verdict(work, verdict, is_cleaned):
    (work / "results/streaks.sqlite").unlink()
    table = Table.read(path := work / "results/streaks.ecsv")
    table["probability"], table["verdict"] = [0.2], [verdict]
    table.write(path, overwrite=True)
    assert ("probability under 0.5" in export().output) != is_cleaned
    assert (copies(work)["sub/1.fits"] != (work / "night/sub/1.fits").read_bytes()) == is_cleaned


def test_a_copy_that_fails_its_check_is_named(work, monkeypatch):
    monkeypatch.setattr("streaks.measure.light.trails.Trail.add", lambda *_: None)
    assert re.search(r"1\.fits: a light band of", export().output)
    assert listed(work, "doubtful") == ["1.fits"]
    assert "light band" in next(iter(read_comparisons(work / "results").values())).problem


def test_pictures_of_every_kind_are_searched_cleaned_and_masked(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (night := tmp_path / "night").mkdir()
    pixels = render().astype(np.uint16)
    Image.fromarray(pixels).save(night / "a.tif")
    photograph = 255 * ((pixels - 900.0) / 4000).clip(0, 1) ** (1 / 2.2)
    Image.fromarray(photograph.astype(np.uint8)).convert("RGB").save(night / "a.jpg", quality=95)
    (night / "b.png").write_bytes(pictures.png16(np.dstack([render(k) for k in range(3)])))
    (night / "c.ser").write_bytes(pictures.ser(np.array([pixels, render(1)], np.uint16)))
    pictures.dng(night / "d.dng", pixels)
    run("detect", night, "--out", "results", "--workers", 1, "--no-report")
    assert "5 had streaks" in export().output
    for name in "a.tif", "a.jpg.tif", "b.png", "c.fits", "d.fits":
        for frame in read_frames(f"results/export/cleaned/{name}"):
            assert detect(frame).streaks == []
    assert run("export", "results", "--format", "mask").exit_code == 0
    masks = [fits.getdata(f"results/export/masks/{name}.mask.fits", memmap=False) for name in "bc"]
    assert [mask.shape for mask in masks] == [SHAPE, (2, *SHAPE)]
    assert all(mask[..., 67, 74].all() for mask in masks)
