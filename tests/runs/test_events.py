import shlex

import psutil
import pytest
from support.runs import detect, out, pool, telling, told, write_night

from streaks.runs.output import events
from streaks.runs.output import tables as outputs
from streaks.tables.ecsv import read_tables

__all__ = ["out", "pool"]
pytestmark = pytest.mark.usefixtures("pool")


@pytest.fixture
def night(tmp_path):
    return write_night(tmp_path / "night", 3)


def names(path):
    return [event["file"].rsplit("/", 1)[1] for event in told(path)]


def test_each_streak_alarm_and_failure_is_told_once_and_no_shell_reads_it(
    night, out, tmp_path, monkeypatch
):
    alarm = {"file": "/a", "raised_file": "/b", "raised_time": "", "message": "Cloud"}
    monkeypatch.setattr(outputs, "alarms_of", lambda _: [alarm])
    monkeypatch.chdir(tmp_path)
    (bad := night / "$(touch ran)\n.fits").touch()
    options = ["--no-report", "--on-event", "tee -a log ; touch"]
    detect(night, out=out, options=options, status=1)
    detect(night / "000.fits", out=out, options=options)
    by_kind = {event["event"]: event for event in told(tmp_path / "log")}
    assert len(told(tmp_path / "log")) == 4
    assert told(tmp_path / ";") == told(tmp_path / "touch") == told(tmp_path / "log")
    assert by_kind["failed"]["file"] == str(bad).replace("\n", "\\n")
    assert by_kind["alarm"]["message"] == "Cloud"
    row = read_tables(out).streaks[1]
    for name in "file", "id", "x0", "snr", "ra_mid", "time_mid":
        assert by_kind["streak"][name] == row[name]
    assert by_kind["streak"]["name"] is None


@pytest.mark.parametrize("command", ["false", "/no/such/program", "sleep 600"])
def test_a_broken_or_slow_command_holds_nothing_up_and_loses_nothing(
    night, out, tmp_path, monkeypatch, command
):
    with monkeypatch.context() as impatient:
        impatient.setattr(events, "_GRACE_S", 0.1)
        result = detect(night, out=out, options=["--on-event", command])
    assert "2 events not delivered" in result.stderr
    assert len(read_tables(out).streaks) == 2
    assert "sleep" not in [child.name() for child in psutil.Process().children()]
    detect(night, out=out)
    for _ in range(2):
        detect(night, out=out, options=telling(tmp_path / "log"))
        assert names(tmp_path / "log") == ["000.fits", "002.fits"]


def test_an_event_that_the_command_chokes_on_does_not_block_the_rest(night, out, tmp_path):
    script = 'lines=$(cat); case $lines in */000.fits*) exit 1;; esac; echo "$lines" >> "$0"'
    command = shlex.join(["sh", "-c", script, str(tmp_path / "log")])
    for _ in range(4):
        result = detect(night, out=out, options=["--on-event", command, "--no-report"])
    assert names(tmp_path / "log") == ["002.fits"]
    assert "1 event not delivered" in result.stderr


@pytest.mark.parametrize("command", ["", "notify 'unclosed"])
def test_what_is_no_command_line_is_a_wrong_call(night, out, command):
    result = detect(night, out=out, options=["--on-event", command], status=2)
    assert "on_event must be a command line" in result.stderr
