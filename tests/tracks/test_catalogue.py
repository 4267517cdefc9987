import csv
import io
import json
from importlib.resources import files

import numpy as np
import pytest
from sgp4.api import Satrec
from support.tracks import elements, model, tle_text

from streaks.tracks import CatalogueError, catalogue, read_catalogue
from streaks.tracks.catalogue import nearest_orbits

RECORDS = [
    elements(25544, OBJECT_NAME="ISS (ZARYA)", OBJECT_ID="1998-067A", RA_OF_ASC_NODE=123.4567),
    elements(5, OBJECT_NAME="1 ÉTOILE, DEB [+]", MEAN_MOTION=1.00271234, BSTAR=-0.00054321),
    elements(261234, ECCENTRICITY=0.7, MEAN_MOTION=2.006, BSTAR=0.0),
]
METADATA = {
    "CENTER_NAME": "EARTH",
    "REF_FRAME": "TEME",
    "TIME_SYSTEM": "UTC",
    "MEAN_ELEMENT_THEORY": "SGP4",
}


def as_csv(records, **dialect):
    text = io.StringIO()
    writer = csv.DictWriter(text, records[0], **dialect)
    writer.writeheader()
    writer.writerows(records)
    return text.getvalue()


def as_kvn(records):
    head = {"CCSDS_OMM_VERS": "2.0", "CREATION_DATE": "", "ORIGINATOR": ""}
    tail = METADATA | {"MEAN_ELEMENT_THEORY": "SGP/SGP4"}
    lines = [
        f"{key:<14} = {value}\r\n" for r in records for key, value in (head | r | tail).items()
    ]
    return "".join(lines).replace("= 0.000", "= .000")


def as_xml(records):
    def tags(record, keys):
        return "".join(f"<{key}>{record[key]}</{key}>" for key in keys)

    keys = list(RECORDS[0])
    messages = [
        '<omm id="CCSDS_OMM_VERS" version="2.0"><header><CREATION_DATE/><ORIGINATOR/></header>'
        f"<body><segment><metadata>{tags(r, keys[:2])}{tags(METADATA, METADATA)}</metadata><data>"
        f"<meanElements>{tags(r, keys[2:9])}</meanElements>"
        f"<tleParameters>{tags(r, keys[9:])}</tleParameters></data></segment></body></omm>\n"
        for r in records
    ]
    return f'<?xml version="1.0" encoding="UTF-8"?>\n<ndm>\n{"".join(messages)}</ndm>'


def as_european_csv(records):
    rows = [
        {k: str(v).replace(".", ",") if isinstance(v, float) else v for k, v in r.items()}
        for r in records
    ]
    return "Orbits of 1 March\n\n" + as_csv(rows, delimiter=";") + ";;;;\n"


FORMATS = {
    "3le": tle_text,
    "3le with 0": lambda rs: "".join(f"0 {tle_text([r])}\n" for r in rs),
    "csv": as_csv,
    "european csv": as_european_csv,
    "json": json.dumps,
    "json under a comment": lambda rs: "// of 1 March\n" + json.dumps(rs, indent=1),
    "json of strings": lambda rs: json.dumps([{k: str(v) for k, v in r.items()} for r in rs]),
    "kvn": as_kvn,
    "kvn with units": lambda rs: as_kvn(rs).replace("53.05", "53.05 [deg]"),
    "kvn by day of year": lambda rs: as_kvn(rs).replace("03-01T12:00:00.000000", "061T12:00:00Z"),
    "xml": as_xml,
    "xml in a namespace": lambda rs: as_xml(rs).replace("<ndm>", '<ndm xmlns="urn:ccsds:ndm">'),
}


@pytest.fixture
def read(tmp_path):
    def from_text(text, encoding="utf-8"):
        (tmp_path / "gp.txt").write_bytes(text.encode(encoding))
        return read_catalogue(tmp_path / "gp.txt")

    return from_text


def place(satellite, days=3.0):
    return satellite.sgp4(satellite.jdsatepoch + days, satellite.jdsatepochF)[1]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("form", FORMATS)
def test_every_format_gives_the_same_orbits(read, form, encoding):
    found = read(FORMATS[form](RECORDS), encoding)
    assert found.warnings == ()
    for orbit, record in zip(found._orbits, RECORDS, strict=True):
        names = tuple(record[key] for key in ("NORAD_CAT_ID", "OBJECT_NAME", "OBJECT_ID"))
        assert (orbit.norad_id, orbit.name, orbit.designator) == names
        assert orbit.epoch == 1709294400
        assert place(orbit.model) == pytest.approx(place(model(record)), abs=1e-3)


def test_two_line_sets_have_no_name(read):
    orbits = read(tle_text(RECORDS, names=False))._orbits
    assert [(o.norad_id, o.name) for o in orbits] == [(25544, ""), (5, ""), (261234, "")]


def test_the_verification_tles_read_as_in_the_sgp4_package(read):
    lines = (files("sgp4") / "SGP4-VER.TLE").read_text().splitlines()
    lines = [line[:69] for line in lines if line[:2] in ("1 ", "2 ")]
    expected = {}
    for first, second in zip(lines[::2], lines[1::2], strict=True):
        expected[int(first[2:7])] = Satrec.twoline2rv(first, second)
    found = read("\n".join(lines))._orbits
    assert len(found) >= 30
    for orbit in found:
        reference = expected[orbit.norad_id or orbit.temporary_id]
        np.testing.assert_allclose(place(orbit.model, 0.01), place(reference, 0.01), atol=0.01)


def test_a_stray_byte_spoils_no_other_name(tmp_path):
    (tmp_path / "gp.tle").write_bytes(tle_text(RECORDS).encode().replace(b"ISS", b"\xc9SS"))
    names = [orbit.name for orbit in read_catalogue(tmp_path / "gp.tle")._orbits]
    assert names[:2] == ["ÉSS (ZARYA)", "1 ÉTOILE, DEB [+]"]


def test_nine_digit_numbers(read):
    assert read(json.dumps(elements(100_500_001)))._orbits[0].norad_id == 100_500_001


@pytest.mark.parametrize("number", [0, 70_000, 81_234, 99_999, 270_000, 339_999, 799_501_001])
def test_objects_that_share_a_temporary_number_are_all_kept_without_it(read, number):
    alike = {"OBJECT_NAME": "UNKNOWN", "OBJECT_ID": ""}
    first, other = elements(number, **alike), elements(number, MEAN_ANOMALY=90.0, **alike)
    earlier = first | {"EPOCH": "2024-03-01T11:59:59.000000"}
    namesake = elements(88_888, INCLINATION=98.0, **alike)
    orbits = nearest_orbits(read(json.dumps([first, earlier, other, namesake])), 2e9)
    assert [orbit.norad_id for orbit in orbits] == [None] * 3
    names = {f"UNKNOWN (provisional {n})" for n in (number, 88_888)}
    assert {orbit.name for orbit in orbits} == names


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"MEAN_MOTION": ""}, "MEAN_MOTION is missing"),
        ({"INCLINATION": "nan"}, "INCLINATION is 'nan', not a number"),
        ({"ECCENTRICITY": 1234}, "ECCENTRICITY is 1234, outside 0 to 1"),
        ({"EPOCH": "01/03/2024 12:00"}, "EPOCH is '01/03/2024 12:00', not like"),
        ({"EPOCH": "2024-03-01 12:00"}, "EPOCH is '2024-03-01 12:00', not like"),
        ({"EPHEMERIS_TYPE": 4}, "its elements are for SGP4-XP"),
    ],
)
def test_a_bad_record_is_skipped_and_named(read, change, cause):
    found = read(as_csv([RECORDS[0], RECORDS[1] | change]))
    assert len(found) == 1
    assert f"gp.txt: line 3 is skipped: {cause}" in found.warnings[0]


def test_damaged_tles(read):
    lines = tle_text(RECORDS * 2).splitlines()
    lines[2] = lines[2].replace("53.0500", "53.0600")
    lines[5] = ""
    lines[8] = lines[11]
    lines[10] = " ".join(lines[10].split())
    found = read("\n".join(lines)[:-30])
    assert [orbit.norad_id for orbit in found._orbits] == [25544, 5]
    assert [warning.partition("gp.txt: ")[2] for warning in found.warnings] == [
        "line 2 is used, but its checksum is wrong",
        "line 5 is skipped: line 1 of a TLE has no line 2",
        "line 8 is skipped: line 1 is of object S1234 and line 2 of 25544",
        "line 11 is skipped: the TLE's fields are not in their columns",
        "line 17 is skipped: the TLE's fields are not in their columns",
    ]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "it is empty"),
        ("No GP data found", "it begins 'No GP data found'"),
        ("<!DOCTYPE html><html>403</html>", "web page"),
        (json.dumps(RECORDS)[:-20], "malformed JSON"),
        (as_xml(RECORDS)[:-20], "malformed XML"),
        (as_xml(RECORDS).replace("TEME", "EME2000"), "REF_FRAME is EME2000"),
    ],
)
def test_a_file_without_orbits_is_refused(read, text, cause):
    with pytest.raises(CatalogueError, match=f"gp.txt: .*{cause}"):
        read(text)


def test_a_missing_or_huge_file_is_refused(read, tmp_path, monkeypatch):
    with pytest.raises(CatalogueError, match=r"absent\.tle: cannot be read: No such file"):
        read_catalogue(tmp_path / "absent.tle")
    monkeypatch.setattr(catalogue, "MAX_BYTES", 100)
    with pytest.raises(CatalogueError, match="over the limit"):
        read(tle_text(RECORDS))
