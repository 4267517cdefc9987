"""Options for IOD, TDM and ADES, and readers: other people's, where there are any."""

from datetime import datetime
from importlib import reload
from importlib.resources import files

from ades import psvtoxml
from ccsds_ndm.ndm_io import NdmIo
from lxml import etree

OPTIONS = {
    "iod": ["--station", "4171"],
    "tdm": ["--station", "LOIANO"],
    "ades": [
        *("--observatory-code", "598", "--submitter", "A. Név", "--telescope", "reflector"),
        *("--aperture", "1.52", "--detector", "cmos", "--band", "V", "--time-error", "0.002"),
        "--all",  # which keeps single positions
    ],
}


def read_iod(path):
    for line in path.read_text().splitlines():
        assert len(line) <= 80
        assert line[44:46] == "25"
        time = datetime.strptime(line[23:40], "%Y%m%d%H%M%S%f").isoformat()
        ra = 15 * (int(line[47:49]) + int(line[49:54]) / 60_000)
        dec = (int(line[55:57]) + int(line[57:61]) / 6000) * {"+": 1, "-": -1}[line[54]]
        yield line[:15], time, ra, dec


def read_tdm(path):
    for segment in NdmIo().from_path(path).body.segment:
        assert segment.metadata.angle_type.value == "RADEC"
        ra, dec = (
            {o.epoch: getattr(o, key).value for o in segment.data.observation if getattr(o, key)}
            for key in ("angle_1", "angle_2")
        )
        yield from ((segment.metadata.participant_2, time, ra[time], dec[time]) for time in ra)


def ades_rows(path):
    reload(psvtoxml).psvtoxml(str(path), f"{path}.xml")  # the module remembers its last file
    document = etree.parse(f"{path}.xml")
    etree.XMLSchema(file=str(files("ades") / "data/xsd/submit.xsd")).assertValid(document)
    return [{node.tag: node.text for node in row} for row in document.iter("optical")]


def read_ades(path):
    for row in ades_rows(path):
        yield row.get("artSat", row["trkSub"]), row["obsTime"], float(row["ra"]), float(row["dec"])


READERS = {"iod": read_iod, "tdm": read_tdm, "ades": read_ades}
