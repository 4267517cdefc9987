"""The table that `detect` ends with."""

from pathlib import Path

from astropy.table import MaskedColumn
from support.report import night_rows

from streaks.cli.summary import show_summary
from streaks.report.objects import strongest_objects
from streaks.runs.batch import Summary
from streaks.tables.rows import streaks_table


def printed(rows, capsys, n_streaks):
    show_summary(Summary({"ok": 7, "streaks": n_streaks, "points": 0}, rows, [], None), Path("out"))
    return [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()[:-2]]


def test_an_object_gets_one_line_with_its_time_place_magnitude_and_name(capsys):
    frames, rows = night_rows(7)
    for n, (frame, row) in enumerate(zip(frames, rows, strict=True)):
        row |= {"time_mid": frame["time_mid"], "ra_mid": 150.0 + n, "dec_mid": 2.5}
    rows[3]["mag"], rows[5]["flags"], rows[6]["verdict"] = 8.26, "flare", "false"
    table = streaks_table(rows)
    table["track"] = MaskedColumn([0, 0, 1, 1, 2, 2, 0], mask=[1, 1, 0, 0, 0, 0, 1])
    table["status"] = ["uncorrelated", "identified", "identified", *["uncorrelated"] * 4]
    table["norad_id"], table["name"] = [25544] * 7, ["ISS\x1b"] * 7
    assert printed(strongest_objects(table, 2), capsys, n_streaks=6) == [
        "frame UTC RA Dec length SNR mag streaks object flags",
        "f5.fits 2025-03-01 22:00:50 155.0000 +2.5000 316.2 12.0 2 flare",
        r"f3.fits 2025-03-01 22:00:30 153.0000 +2.5000 316.2 10.0 8.3 3 25544 ISS\x1b",
        "... and 1 fainter streak",
    ]


def test_an_object_without_a_permanent_number_is_listed_by_its_name():
    table = streaks_table(night_rows(3)[1])
    table["status"], table["name"] = ["identified"] * 3, ["NEW A", "NEW A", "NEW B"]
    table["norad_id"] = MaskedColumn([0] * 3, mask=True)
    listed = [(row["name"], row["n_streaks"]) for row in strongest_objects(table, 15)]
    assert listed == [("NEW B", 1), ("NEW A", 2)]


def test_a_streak_with_no_place_on_the_sky_is_given_in_pixels(capsys):
    rows = strongest_objects(streaks_table(night_rows(1)[1]), 15)
    assert printed(rows, capsys, n_streaks=1) == [
        "frame x0 y0 x1 y1 length SNR",
        "f0.fits 100.0 100.0 400.0 200.0 316.2 7.0",
    ]
