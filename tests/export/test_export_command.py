import json
import os
import subprocess

from astropy.io import fits
from support.runs import COMMAND, detect, invoke, out, pool, write_frame

__all__ = ["out", "pool"]


def test_a_file_whose_name_is_no_unicode_gets_its_mask(tmp_path, out, pool):
    name = os.fsdecode(b"\xe9t\xe9")
    write_frame(tmp_path / name / f"{name}\n.fits")
    detect(tmp_path / name, out=out)
    assert invoke("export", out, "--format", "mask").exit_code == 0
    assert fits.getdata(out / f"export/masks/{name}\n.mask.fits", memmap=False).any()


def test_standard_output_holds_the_table_alone(tmp_path, out, pool):
    detect(write_frame(tmp_path / "a.fits"), out=out)
    words = ["export", out, "--format", "json", "--out", "/dev/stdout"]
    done = subprocess.run([*COMMAND, *words], capture_output=True, check=True)
    assert len(json.loads(done.stdout)["streaks"]) == 1
