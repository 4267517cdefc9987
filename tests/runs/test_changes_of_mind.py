"""After any edits, reruns, verdicts and exports, the outputs are those of a fresh run."""

import json
import shutil
import tempfile
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, rule, run_state_machine_as_test
from support.properties import seeded
from support.runs import by_name, contents, detect, invoke, out, pool, review
from support.series import STARTS, series, write_series
from support.tracks import SITE, overhead, write_json, write_pass

from streaks.export.identities import read_identities
from streaks.runs.lines import ends_of
from streaks.runs.store.database import Store
from streaks.runs.tasks.requests import Revise, StackFrames
from streaks.tables.ecsv import read_tables

__all__ = ["out", "pool"]
pytestmark = pytest.mark.usefixtures("pool")
NAMES = st.sampled_from(["a.fits", "b.fits", "c.fits"])
SETTINGS = ["", "clock_offset_s = 0.25", "readout_s = 0.1", f"site = [{-SITE[0]}, 100, 0]"]
OF_A_NAME = ("status", "name", "norad_id", "designator", "note", "along_track", "cross_track")
STACK = ["--stack", 6, "--no-report"]


@pytest.fixture(scope="module")
def exposures(tmp_path_factory):
    """A folder with four frames of one satellite, and its elements."""
    folder = tmp_path_factory.mktemp("pass")
    record = overhead(44714, np.random.default_rng(0), lowest_deg=40)
    for number in range(4):
        write_pass(folder / f"{number}.fits", record, 2 * number)
    write_json(folder / "gp.json", [record])
    return folder


class Observer(RuleBasedStateMachine):
    """Keeps its own account of the frames, settings and verdicts, from which it can start anew."""

    def __init__(self, exposures, scratch):
        super().__init__()
        self.exposures, self.home = exposures, Path(tempfile.mkdtemp(dir=scratch))
        self.night, self.out = self.home / "night", self.home / "out"
        self.night.mkdir()
        self.held, self.verdicts, self.setting = {}, {}, ""  # Verdicts go by the exposure.
        self.put("a.fits", 0)
        self.put("b.fits", 1)
        self.identify()

    def search(self, out, *options):
        (self.home / "run.toml").write_text(f"[frames]\n{self.setting}\n[run]\npictures = false")
        detect(
            self.night,
            out=out,
            options=["--config", self.home / "run.toml", "--no-report", *options],
        )

    def exported(self, out):
        result = invoke("export", out, "--format", "json")
        assert result.exit_code == 0, result.output
        return json.loads((out / "export/streaks.json").read_text())["streaks"], result.stderr

    @rule(name=NAMES, number=st.integers(0, 3))
    def put(self, name, number):
        """A new file, or other content under an old name."""
        if number not in self.held.values():
            shutil.copy(self.exposures / f"{number}.fits", self.night / name)
            self.held[name] = number
            self.search(self.out)

    @rule(old=NAMES, new=NAMES)
    def rename(self, old, new):
        if old in self.held and new not in self.held:
            (self.night / old).rename(self.night / new)
            self.held[new] = self.held.pop(old)
            self.search(self.out)

    @rule(setting=st.sampled_from(SETTINGS), overwrite=st.booleans())
    def rerun(self, setting, overwrite):
        self.setting = setting
        self.search(self.out, *["--overwrite"] * overwrite)

    @rule(
        name=NAMES,
        verdict=st.sampled_from(["--accept", "--reject", "--undo"]),
        is_killed=st.booleans(),
    )
    def judge(self, name, verdict, is_killed):
        if name in self.held:
            before = {path: path.read_bytes() for path in self.out.glob("*.ecsv")}
            review(self.out, verdict, f"{name}:1")
            self.verdicts[self.held[name]] = verdict
            for path in before if is_killed else ():
                path.write_bytes(before[path])

    @rule()
    def identify(self):
        invoke("identify", self.out, "--tle", self.exposures / "gp.json")

    @rule()
    def export(self):
        self.exported(self.out)

    def teardown(self):
        fresh = self.home / "fresh"
        self.search(fresh)
        if given := [
            f"{self.verdicts[n]}={name}:1" for name, n in self.held.items() if n in self.verdicts
        ]:
            review(fresh, *given)
        invoke("identify", fresh, "--tle", self.exposures / "gp.json")
        (expected, _), (found, said) = self.exported(fresh), self.exported(self.out)
        # A name is either that of the fresh run, or withheld with a warning.
        for row, fresh_row in zip(found, expected, strict=True):
            is_withheld = row["status"] is None and "identify again" in said
            assert is_withheld or all(row[key] == fresh_row[key] for key in OF_A_NAME)
        self.identify()
        assert self.exported(self.out)[0] == expected
        assert contents(self.out) == contents(fresh)


def test_the_outputs_are_those_of_a_fresh_run(exposures, tmp_path):
    few = settings(seeded, max_examples=2, stateful_step_count=10)
    run_state_machine_as_test(lambda: Observer(exposures, tmp_path), settings=few)


@pytest.mark.parametrize("is_of_old_release", [False, True])
def test_names_reach_the_report_and_do_not_outlive_their_site(
    exposures, tmp_path, out, is_of_old_release
):
    detect(exposures / "0.fits", out=out)
    invoke("identify", out, "--tle", exposures / "gp.json")
    assert "SAT 44714" in (out / "report.html").read_text()
    if is_of_old_release:
        identities = read_identities(out)
        identities.remove_column("made_from")
        identities.write(out / "identities.ecsv", overwrite=True)
    (tmp_path / "run.toml").write_text(f"[frames]\n{SETTINGS[-1]}")
    detect(exposures / "0.fits", out=out, options=["--config", tmp_path / "run.toml"])
    assert "identify again" in invoke("export", out, "--format", "csv").stderr
    for name in "report.html", "export/streaks.csv":
        assert "SAT 44714" not in (out / name).read_text()


def test_files_that_differ_only_in_a_few_pixels_share_no_verdict(exposures, tmp_path, out):
    (tmp_path / "night").mkdir()
    for number in range(2):
        with fits.open(exposures / "0.fits") as file:
            padding = np.zeros(1_000_000, np.uint8)
            padding[200_000] = number
            file.append(fits.BinTableHDU.from_columns([fits.Column("x", "B", array=padding)]))
            file.writeto(tmp_path / f"night/{number}.fits")
    detect(tmp_path / "night", out=out, options=["--no-report"])
    review(out, "--reject", "0.fits:1")
    detect(tmp_path / "night", out=out, options=["--no-report", "--overwrite"])
    assert by_name(read_tables(out).streaks, "verdict") == {"0.fits": "false", "1.fits": None}


@pytest.mark.parametrize("kind", [StackFrames, Revise])
def test_a_line_drawn_while_its_frame_is_with_a_worker_is_kept(tmp_path, out, pool, kind):
    scenes, _ = series(0)
    scenes[0].add_streak(30, 200, 130, 220, snr=6)
    night, drawn = write_series(tmp_path / "a", scenes[:3]), []
    (tmp_path / "run.toml").write_text("[frames]\nclock_offset_s = 1")
    options = STACK if kind is StackFrames else ["--no-report", "--config", tmp_path / "run.toml"]
    if kind is Revise:
        detect(night, out=out, options=["--no-report"])

    def draw(task):
        if isinstance(task, kind) and not drawn:
            drawn.append(review(out, "--draw", "00.fits:30,200,130,220"))

    pool.interfere = draw
    detect(night, out=out, options=options)
    tables = read_tables(out)
    assert [(row["flags"].count("manual"), row["verdict"]) for row in tables.streaks] == [
        (1, "true")
    ]
    assert tables.streaks["time_mid"][0][17:19] == ("06" if kind is Revise else "05")
    assert tables.frames["n_stacked"].tolist() == [3 if kind is StackFrames else None] * 3


@pytest.mark.parametrize("is_of_old_release", [False, True])
def test_accepted_pieces_are_the_stacks_again_after_a_new_search(tmp_path, out, is_of_old_release):
    night = write_series(tmp_path / "a", series(6)[0][:6])
    detect(night, out=out, options=STACK)
    pieces = [row for row in read_tables(out).streaks if row["flags"] == "stacked"]
    review(out, *(f"--accept={Path(row['file']).name}:{row['id']}" for row in pieces))
    if is_of_old_release:  # Its verdicts do not say that they were given on pieces.
        with closing(Store(out)) as store, store.transaction():
            store.db.execute("UPDATE verdicts SET context = '{}'")
    detect(night, out=out, options=[*STACK, "--overwrite"])
    again = [row for row in read_tables(out).streaks if row["verdict"] == "true"]
    assert len(pieces) >= 3
    assert [(ends_of(dict(row)), row["flags"]) for row in again] == [
        (ends_of(dict(row)), "stacked") for row in pieces
    ]


def test_pieces_do_not_outlive_the_frames_that_they_were_stacked_with(tmp_path, out):
    night = write_series(tmp_path / "a", series(6)[0][:6])
    detect(night, out=out, options=STACK)
    assert "stacked" in read_tables(out).streaks["flags"]
    for number in range(1, 6):
        (night / f"{number:02}.fits").unlink()
    write_series(night, series(0)[0][1:6], STARTS[1:], first=1)
    for folder in out, tmp_path / "fresh":
        detect(night, out=folder, options=STACK)
    assert contents(out) == contents(tmp_path / "fresh")
