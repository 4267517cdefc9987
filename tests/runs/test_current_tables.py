import re

import pytest
from support.runs import detect, out, pool, review, write_night

from streaks.common.derived import has_fingerprint
from streaks.runs.output.tables import current_tables

__all__ = ["out", "pool"]
pytestmark = pytest.mark.usefixtures("pool")


def without_record(text):
    return re.sub(r", made_from: \{.*?\}", "", text)


@pytest.mark.parametrize("as_written", [str, without_record])
def test_a_verdict_counts_though_the_review_was_killed_before_it_wrote(tmp_path, out, as_written):
    night = write_night(tmp_path / "night", 1)
    detect(night, out=out, options=["--no-report"])
    before = {path: as_written(path.read_text()) for path in out.glob("*.ecsv")}
    review(out, "--reject", "000.fits:1")
    for path, text in before.items():
        path.write_text(text)
    tables = current_tables(out, pytest.fail)
    assert tables.streaks["verdict"].tolist() == ["false"]
    assert has_fingerprint(night / "000.fits", tables.frames["fingerprint"][0])


@pytest.mark.parametrize("as_written", [str, without_record])
def test_tables_that_are_current_are_not_written_again(tmp_path, out, as_written):
    detect(write_night(tmp_path / "night", 1), out=out, options=["--no-report"])
    (out / "frames.ecsv").write_text(as_written((out / "frames.ecsv").read_text()))
    edited = (out / "streaks.ecsv").read_text().splitlines(keepends=True)[:-1]
    (out / "streaks.ecsv").write_text("".join(edited))
    assert len(current_tables(out, pytest.fail).streaks) == 0
