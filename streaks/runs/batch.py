"""One pass over a list of files and folders."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path

from streaks.config import Config
from streaks.runs.inputs import gather
from streaks.runs.pool import open_pool
from streaks.runs.records import InputFile, Row, SetupError
from streaks.runs.run import Observer, Run, Stopped, StopSwitch, open_store
from streaks.runs.store import Store

SHOWN_STREAKS = 15


@dataclass(frozen=True)
class Summary:
    """What the output folder holds, from this run and earlier ones."""

    counts: dict[str, int]  # of frames by status, and of "streaks"
    strongest: list[Row]
    alarms: list[Row]
    report: Path | None
    files_done_before: int = 0
    stopped: bool = False


def run_batch(
    paths: Sequence[Path],
    out: Path,
    config: Config,
    observer: Observer,
    stop: StopSwitch,
    *,
    scheduler: str | None = None,
    overwrite: bool = False,
    stages: bool = False,
) -> Summary:
    files, unreachable = gather(paths, out)
    if not files and not unreachable:
        raise SetupError(f"no FITS files in {', '.join(map(str, paths))}")
    with (
        closing(open_pool(scheduler, config.run.workers, len(files))) as pool,
        open_store(out, config, observer, overwrite=overwrite) as store,
    ):
        run = Run(store, pool, config, observer, stop, stages=stages)
        for path, cause in unreachable.items():
            run.report_unreachable(path, cause)
        done: list[InputFile] = []
        left: list[InputFile] = []
        for file in files:
            (done if run.is_done(file) else left).append(file)
        stopped = False
        try:
            if left:
                run.start_workers(meanwhile=load_outputs)
                run.process(left, done)
        except Stopped:
            stopped = True
        pool.close()
        return conclude(store, config, files_done_before=len(done), stopped=stopped)


def load_outputs() -> None:
    """They take a good part of a second to import, which is free while the workers start."""
    import_module("streaks.runs.outputs")


def conclude(
    store: Store, config: Config, *, files_done_before: int = 0, stopped: bool = False
) -> Summary:
    from streaks.runs.outputs import export_report, export_tables, quality_alarms

    alarms = quality_alarms(store)
    export_tables(store, alarms)
    report = export_report(store, alarms) if config.run.report else None
    strongest = store.strongest_streaks(SHOWN_STREAKS)
    return Summary(store.counts(), strongest, alarms, report, files_done_before, stopped)
