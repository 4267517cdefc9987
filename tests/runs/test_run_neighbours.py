import gc

from support.runs import by_name, contents, detect, pool, write_frame, write_night

from streaks.frames.frame import Frame
from streaks.runs.pool.process import Failure
from streaks.runs.tasks import frame_cache
from streaks.runs.tasks.frame_cache import FrameReader
from streaks.runs.tasks.requests import Search
from streaks.tables.ecsv import read_tables

__all__ = ["pool"]
TWO = ["--neighbours", 2]


def neighbours_of(pool):
    return {
        job.address.file.path.stem: {at.file.path.stem for at in job.neighbours}
        for job in pool.tasks
        if isinstance(job, Search)
    }


def test_each_frame_gets_the_nearest_and_a_new_one_finds_them_in_the_store(tmp_path, pool):
    night, out = write_night(tmp_path / "night", 4), tmp_path / "out"
    detect(night, out=out, options=TWO)
    assert neighbours_of(pool)["002"] == {"001", "003"}
    assert list(read_tables(out).frames["n_neighbours"]) == [2] * 4
    pool.tasks.clear()
    (night / "002.fits").unlink()
    detect(write_frame(night / "004.fits", 4), out=out, options=TWO)
    assert neighbours_of(pool) == {"004": {"001", "003"}}
    assert pool.take_surveyed() == ["004.fits"]


def test_a_lone_frame_is_searched_alone_beside_a_broken_one(tmp_path, pool):
    write_frame(tmp_path / "a.fits")
    (tmp_path / "b.fits").write_bytes(write_frame(tmp_path / "b.fits", 1).read_bytes()[:20000])
    detect(tmp_path, out=tmp_path / "out", options=TWO, status=1)
    frames = read_tables(tmp_path / "out").frames
    assert by_name(frames, "n_neighbours") == {"a.fits": 0, "b.fits": None}
    assert by_name(frames, "n_streaks")["a.fits"] == 1


def test_an_interrupted_run_ends_as_a_whole_one_does(tmp_path, pool):
    night = write_night(tmp_path / "night", 6)
    detect(night, out=tmp_path / "whole", options=TWO)
    pool.interfere = lambda job: (
        isinstance(job, Search) and job.address.file.path.stem > "002" and Failure("lost")
    )
    detect(night, out=tmp_path / "out", options=TWO, status=1)
    pool.interfere = lambda job: None
    detect(night, out=tmp_path / "out", options=TWO)
    assert contents(tmp_path / "out") == contents(tmp_path / "whole")


def test_a_worker_reads_and_prepares_each_frame_once_and_holds_no_more_than_it_needs(
    tmp_path, pool, monkeypatch
):
    def frames_alive():
        gc.collect()
        frames = (thing for thing in gc.get_objects() if type(thing) is Frame)
        return sum(frame.info.file.startswith(str(tmp_path)) for frame in frames)

    read, alive, original = [], [], FrameReader._read

    def counting(self, address, settings):
        read.append(address)
        if len(read) == 8:
            alive.append(frames_alive())
        return original(self, address, settings)

    monkeypatch.setattr(FrameReader, "_read", counting)
    prepare, prepared = frame_cache.prepare_neighbour, []
    monkeypatch.setattr(
        frame_cache, "prepare_neighbour", lambda *given: prepared.append(1) or prepare(*given)
    )
    detect(write_night(tmp_path / "night", 8), out=tmp_path / "out", options=TWO)
    assert len(read) == len(prepared) == 8
    assert alive == [2]
