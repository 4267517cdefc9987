"""The text formats of orbital elements, each read into OMM keywords and their values."""

import csv
import io
import json
import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from xml.etree import ElementTree

from streaks.tracks.stated_errors import MARK

ERRORS = "STATED_ERRORS"  # a keyword of our own, for the comment above a fitted TLE

_TLE_LINE = re.compile(r"[12] +[0-9A-Z][0-9]{0,4}[A-Z ] *[0-9A-Z.+-].{25,}")
_TLE_EXPONENT = re.compile(r"([+-]?)(\d{1,5})([ +-]\d)")
_TLE_COLUMNS = {
    "INCLINATION": slice(8, 16),
    "RA_OF_ASC_NODE": slice(17, 25),
    "ARG_OF_PERICENTER": slice(34, 42),
    "MEAN_ANOMALY": slice(43, 51),
    "MEAN_MOTION": slice(52, 63),
}
# Alpha-5 numbers lead with a letter for 10 to 33; I and O would pass for digits.
_ALPHA5 = "ABCDEFGHJKLMNPQRSTUVWXYZ"
_FIRST_LAUNCH_YEAR = 57


@dataclass(frozen=True)
class Record:
    """One element set as text. With `fields` empty it is unreadable, and `remark` says why."""

    place: str  # such as "line 12"
    fields: dict[str, str]
    remark: str = ""


def read_records(text: str) -> Iterator[Record]:
    """Tell the format from the content. Raises ValueError where the whole text is malformed."""
    text = text.replace("\xa0", " ")
    # Comments keep their line.
    text = re.sub(rf"^(?!{MARK})(#|//|```).*", "", text, flags=re.MULTILINE)
    start = text.lstrip()[:1]
    if start == "<":
        return _xml_records(text.lstrip())
    if start == "{" or re.match(r"\s*\[\s*[{\]]", text):
        return _json_records(text)
    if re.search(r"^[ \t]*MEAN_ANOMALY[ \t]*=", text, re.MULTILINE | re.IGNORECASE):
        return _kvn_records(text)
    if header := re.search(r"^.*MEAN[_ ]ANOMALY.*$", text, re.MULTILINE | re.IGNORECASE):
        return _csv_records(text, header)
    return _tle_records(text)


def _keyword(name: str) -> str:
    return name.strip().upper().replace(" ", "_")


def _xml_records(text: str) -> Iterator[Record]:
    if re.search(r"<!(DOCTYPE|ENTITY)|<html", text, re.IGNORECASE):
        raise ValueError("it is a web page, or XML with a document type, and not an OMM")
    try:
        root = ElementTree.fromstring(text)
    except ElementTree.ParseError as error:
        raise ValueError(f"malformed XML: {error}") from None
    for number, segment in enumerate(root.iterfind(".//{*}segment"), start=1):
        fields = {node.tag.rpartition("}")[2]: (node.text or "").strip() for node in segment.iter()}
        yield Record(f"segment {number}", fields)


def _json_records(text: str) -> Iterator[Record]:
    try:
        content = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"malformed JSON: {error}") from None
    for number, item in enumerate(content if isinstance(content, list) else [content], start=1):
        if isinstance(item, dict) and item:
            fields = {_keyword(k): str(v).strip() for k, v in item.items() if v is not None}
            yield Record(f"record {number}", fields)
        else:
            yield Record(f"record {number}", {}, "it holds no OMM keywords")


def _kvn_records(text: str) -> Iterator[Record]:
    fields: dict[str, str] = {}
    first_line = 1
    for number, line in enumerate(text.split("\n"), start=1):
        name, equals, value = line.partition("=")
        key = _keyword(name)
        if not equals or key.startswith("COMMENT"):
            continue
        if fields and (key in fields or key == "CCSDS_OMM_VERS"):
            yield Record(f"line {first_line}", fields)
            fields, first_line = {}, number
        # A number may be followed by its unit in brackets; a name may hold brackets of its own.
        fields[key] = (value if key == "OBJECT_NAME" else value.partition("[")[0]).strip()
    yield Record(f"line {first_line}", fields)


def _csv_records(text: str, header: re.Match[str]) -> Iterator[Record]:
    lines_above = text.count("\n", 0, header.start())
    delimiter = max(",;\t|", key=header.group().count)
    rows = csv.reader(
        io.StringIO(text[header.start() :]), delimiter=delimiter, skipinitialspace=True
    )
    try:
        names = [_keyword(name) for name in next(rows)]
        for row in rows:
            values = [value.strip() for value in row]
            place = f"line {lines_above + rows.line_num}"
            if not any(values) or [_keyword(value) for value in values] == names:
                continue
            if any(values[len(names) :]) or any(names[len(values) :]):
                yield Record(place, {}, f"it has {len(values)} cells for {len(names)} columns")
            else:
                yield Record(place, dict(zip(names, values, strict=False)))
    except csv.Error as error:
        raise ValueError(f"malformed CSV at line {lines_above + rows.line_num}: {error}") from None


def _tle_records(text: str) -> Iterator[Record]:
    name, first, place, errors = "", "", "", ""
    for number, raw in enumerate([*text.split("\n"), "end"], start=1):
        line = raw.strip()
        if not line:
            continue
        kind = line[0] if _TLE_LINE.match(line) else "name"
        if first and kind != "2":
            yield Record(place, {}, "line 1 of a TLE has no line 2")
            name = first = errors = ""
        if line.startswith(MARK):
            errors = line
        elif kind == "name":
            name = line.removeprefix("0 ").strip()
        elif kind == "1":
            first, place = line, f"line {number}"
        elif first:
            yield _tle_record(place, name, first, line, errors)
            name = first = errors = ""
        else:
            yield Record(f"line {number}", {}, "line 2 of a TLE has no line 1")
            name = errors = ""


def _tle_record(place: str, name: str, first: str, second: str, errors: str) -> Record:
    points = first[23:24] + first[34:35] + "".join(second[i : i + 1] for i in (11, 20, 37, 46, 54))
    if points != "." * 7 or len(first) < 61 or len(second) < 63:
        return Record(place, {}, "the TLE's fields are not in their columns")
    number = first[2:7].strip()
    if number.lstrip("0") != second[2:7].strip().lstrip("0"):
        return Record(place, {}, f"line 1 is of object {number} and line 2 of {second[2:7]}")
    if number[0] in _ALPHA5:
        number = f"{_ALPHA5.index(number[0]) + 10}{number[1:]}"
    try:
        epoch = datetime(full_year(first[18:20]), 1, 1) + timedelta(float(first[20:32]) - 1)
    except (ValueError, OverflowError):
        return Record(place, {}, f"the epoch {first[18:32]!r} is not a year and a day")
    launch = re.fullmatch(r"(\d\d)(\d{3}[A-Z]{1,3})", first[9:17].strip())
    drag = _TLE_EXPONENT.fullmatch(first[53:61].strip())
    fields = {
        "OBJECT_NAME": name,
        ERRORS: errors,
        "OBJECT_ID": f"{full_year(launch[1])}-{launch[2]}" if launch else "",
        "NORAD_CAT_ID": number,
        "EPOCH": epoch.isoformat(),
        "BSTAR": f"{drag[1]}.{drag[2]:0>5}e{drag[3].strip()}" if drag else first[53:61].strip(),
        "EPHEMERIS_TYPE": first[62:63].strip(),
        "ECCENTRICITY": "." + second[26:33].replace(" ", "0"),
        **{key: second[where].strip() for key, where in _TLE_COLUMNS.items()},
    }
    intact = _checksum_holds(first) and _checksum_holds(second)
    return Record(place, fields, "" if intact else "its checksum is wrong")


def full_year(two_digits: str) -> int:
    return int(two_digits) + (1900 if int(two_digits) >= _FIRST_LAUNCH_YEAR else 2000)


def _checksum_holds(line: str) -> bool:
    body, check = line[:68], line[68:69]
    total = body.count("-") + sum(digit * body.count(str(digit)) for digit in range(1, 10))
    return check in ("", str(total % 10))
