import numpy as np
import pytest
from astropy.io import fits
from astropy.nddata import CCDData, InverseVariance, StdDevUncertainty, VarianceUncertainty
from astropy.wcs import WCS
from support.frames import SHAPE, TAN, header, image, read_frame, sky, write

from streaks.frames.adapters import as_frame
from streaks.frames.frame import FrameError
from streaks.frames.reader import list_images
from streaks.frames.settings import FrameSettings


def full(value, dtype="f4"):
    return np.full(SHAPE, value, dtype)


@pytest.mark.parametrize(
    ("order", "expected"),
    [
        ("SCI:1 ERR:1 SCI:2 ERR:2", {1: 2, 3: 4}),
        ("SCI:1 SCI:2 ERR:2 ERR:1", {1: 4, 2: 3}),
        ("SCI:1 SCI:2 ERR:2 SAMP:1 SKYFIT:1 RATE:1", {1: None, 2: 3}),
        ("CCD1.SCI CCD2.SCI CCD2.ERR CCD1.ERR", {1: 4, 2: 3}),
        ("N1 S1 S1_RMS", {1: None, 2: 3}),
        ("EAST ERR WEST ERR", {1: 2, 3: 4}),
        ("EAST WEST ERR ERR", {1: 3, 2: 4}),
        ("EAST WEST ERR", {1: None, 2: 3}),
    ],
)
def test_each_image_gets_its_own_errors(tmp_path, order, expected):
    extensions = []
    for index, label in enumerate(order.split(), start=1):
        name, _, version = label.partition(":")
        extensions.append(image(name, full(index), {"EXTVER": int(version)} if version else {}))
    path = write(tmp_path / "a.fits", cards={"EXPTIME": 7}, extensions=extensions)
    assert [(e.info.hdu, e.info.exposure_s) for e in list_images(path)] == [
        (i, 7) for i in expected
    ]
    for hdu, errors in expected.items():
        variance = read_frame(path, hdu).variance
        assert variance is None if errors is None else (variance == errors**2).all()


@pytest.mark.parametrize(
    ("name", "value", "variance"),
    [("VAR", 4, 4), ("WHT", 0.25, 4), ("IVAR", 0.25, 4), ("ERR", 1e-25, 1e-50)],
)
def test_kinds_of_uncertainty(tmp_path, name, value, variance):
    plane = full(value)
    plane[1, 2] = 0
    frame = read_frame(write(tmp_path / "a.fits", sky(), extensions=[image(name, plane)]))
    np.testing.assert_allclose(frame.variance, variance, rtol=1e-6)
    if name in ("WHT", "IVAR"):
        assert np.argwhere(frame.mask).tolist() == [[1, 2]]
    else:
        assert frame.mask is None


def test_placeholder_planes_are_ignored_with_a_warning(tmp_path):
    planes = [image("WHT", full(0)), image("MASK", full(1, "u1"))]
    frame = read_frame(write(tmp_path / "a.fits", sky(), extensions=planes))
    assert frame.variance is frame.mask is None
    assert sum("plane is ignored" in warning for warning in frame.info.warnings) == 2


LSST = {
    "MP_BAD": 0,
    "MP_SAT": 1,
    "MP_INTRP": 2,
    "MP_CR": 3,
    "HIERARCH MP_DETECTED": 5,
    "HIERARCH MP_NO_DATA": 8,
}
ZTF = {"BIT00": (0, "AIRCRAFT/SATELLITE TRACK"), "BIT02": (2, "LOW RESPONSIVITY")}


@pytest.mark.parametrize(
    ("name", "cards", "masked", "kept"),
    [
        ("DQ", {}, [1, 4, 16, 512, 4100], [8, 256, 2048, 4096, 8192, 16384]),
        ("DQ", {"INSTRUME": "NICMOS"}, [32, 256], [64, 512, 1024]),
        ("DQ", {"TELESCOP": "Gemini-South"}, [1, 16], [2, 4, 8]),
        ("DQ", {"TELESCOP": "JWST"}, [1025], [3, 4, 17]),
        ("MASK", LSST, [1, 256], [2, 6, 12, 32]),
        ("MASK", ZTF, [4], [1]),
        ("BPM", {}, [1, 255], [2, 8]),
    ],
)
@pytest.mark.parametrize("dtype", ["i2", "u4", "f4"])
def test_only_flags_of_faults_mask(tmp_path, name, cards, masked, kept, dtype):
    flags = full(0, dtype)
    flags[0, : len(masked)], flags[1, : len(kept)] = masked, kept
    path = write(tmp_path / "a.fits", sky(), cards, [image(name, flags)])
    assert np.argwhere(read_frame(path).mask).tolist() == [[0, x] for x in range(len(masked))]
    assert read_frame(path, settings=FrameSettings(bad_flags=kept[0])).mask[1, 0]


def test_a_flag_on_a_saturated_pixel_does_not_erase_it(tmp_path):
    data, flags = sky(), full(0, "u1")
    data[5], flags[5], flags[9, 9] = 60000, 1, 1
    path = write(tmp_path / "a.fits", data, {"SATURATE": 60000}, [image("MASK", flags)])
    assert np.argwhere(read_frame(path).mask).tolist() == [[9, 9]]


def test_a_file_of_weights_is_to_be_skipped(tmp_path):
    (entry,) = list_images(write(tmp_path / "a.fits", extensions=[image("WEIGHT", sky())]))
    assert "weight" in entry.skip_reason


def test_scaling_and_geometry_of_a_primary_image_are_not_inherited(tmp_path):
    cards = TAN | {"DATASEC": "[5:64,1:48]", "FILTER": "R"}
    path = write(tmp_path / "a.fits", sky().astype("u2"), cards, [image("GUIDER", sky())])
    frame = read_frame(path, 1)
    assert np.array_equal(frame.pixels, sky())
    assert (frame.info.filter, frame.info.wcs, frame.section) == ("R", None, None)


@pytest.mark.parametrize(
    ("kind", "value"), [(StdDevUncertainty, 2), (VarianceUncertainty, 4), (InverseVariance, 0.25)]
)
def test_ccddata_is_the_same_in_memory_and_on_disk(tmp_path, kind, value):
    mask = sky(3) > 1020
    wcs, meta = WCS(header(TAN)), {"exptime": 5}
    ccd = CCDData(sky(), unit="adu", uncertainty=kind(full(value)), mask=mask, wcs=wcs, meta=meta)
    ccd.write(tmp_path / "a.fits")
    for frame in as_frame(ccd), as_frame(tmp_path / "a.fits"):
        assert np.array_equal(frame.pixels, sky())
        assert np.array_equal(frame.mask, mask)
        assert (frame.variance == 4).all()
        assert frame.info.exposure_s == 5
        np.testing.assert_allclose(frame.info.wcs.all_pix2world(29, 19, 0), (150, 20))


def test_an_hdu_is_read_like_its_file(tmp_path):
    cards = TAN | {"DATE-OBS": "2020-01-02T03:04:05", "EXPTIME": 2, "DATASEC": "[5:64,1:48]"}
    path = write(tmp_path / "a.fits", sky().astype("u2"), cards)
    with fits.open(path) as hdus:
        frame = as_frame(hdus[0])
        with pytest.raises(FrameError, match="HDUList"):
            as_frame(hdus)
    assert np.array_equal(frame.pixels, as_frame(str(path)).pixels)
    assert frame.info.time_mid.isot == "2020-01-02T03:04:06.000"
    assert frame.section == (slice(0, 48), slice(4, 64))
    assert frame.info.wcs.has_celestial


def test_arrays_are_shared_and_never_changed():
    data = sky()
    frame = as_frame(data)
    assert frame.pixels is data
    assert frame.info.warnings == ()
    data[0, 0] = np.inf
    assert np.isnan(as_frame(data).pixels[0, 0])
    assert data[0, 0] == np.inf
    assert np.array_equal(as_frame(sky().astype(">f4")[None]).pixels, sky())


def test_a_given_mask_adds_to_that_of_a_masked_array():
    data = np.ma.masked_greater(sky(), 1020)
    frame = as_frame(data, mask=sky() < 980, variance=100)
    assert np.array_equal(frame.mask, abs(sky() - 1000) > 20)
    assert (frame.variance == 100).all()
    assert as_frame(frame) is frame


@pytest.mark.parametrize(
    ("source", "options", "cause"),
    [
        (np.zeros(9), {}, "2-D"),
        (np.zeros((5, 9, 9)), {}, "2-D"),
        (np.zeros(SHAPE, complex), {}, "real numbers"),
        (None, {}, "real numbers"),
        (fits.PrimaryHDU(), {}, "no image"),
        (sky(), {"mask": np.zeros((3, 3))}, "mask has shape"),
        (sky(), {"variance": 0}, "no positive"),
        (sky(), {"wcs": WCS(naxis=2)}, "celestial"),
    ],
)
def test_what_is_no_frame_is_refused(source, options, cause):
    with pytest.raises(FrameError, match=cause):
        as_frame(source, **options)


def test_a_file_of_several_frames_gives_its_first_and_says_so(tmp_path):
    frame = as_frame(write(tmp_path / "a.fits", sky(shape=(2, *SHAPE))))
    assert "only the first of the file's 2 frames is searched" in frame.info.warnings
