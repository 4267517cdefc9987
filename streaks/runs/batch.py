"""One pass over a list of files and folders."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path

from streaks.runs.control import Observer, Request, Stopped, StopSwitch
from streaks.runs.coordinator import Run
from streaks.runs.inputs import Signatures, gather
from streaks.runs.planning.stacks import stacking_advice
from streaks.runs.records import InputFile, RunError, SetupError
from streaks.runs.startup import open_run
from streaks.tables import Row

_SHOWN_STREAKS = 15


@dataclass(frozen=True)
class Summary:
    """What the output folder holds, from this run and earlier ones."""

    # Of frames by their status, and of "streaks", "points", "trails" and those trails' "pieces".
    counts: dict[str, int]
    strongest: list[Row]
    alarms: list[Row]
    report: Path | None
    files_done_before: int = 0
    stopped: bool = False
    advice: str = ""


def run_batch(
    paths: Sequence[Path], request: Request, observer: Observer, stop: StopSwitch
) -> Summary:
    files, unreachable = gather(paths, request.out)
    if not any(map(os.path.lexists, paths)):
        raise SetupError("; ".join(f"{path}: {cause}" for path, cause in unreachable.items()))
    if not files and not unreachable:
        raise SetupError(f"no frames in {', '.join(map(str, paths))}")
    with open_run(request, observer, stop, len(files)) as run:
        for path, cause in unreachable.items():
            run.report_unreachable(path, cause)
        left = [file for file in files if not run.is_done(file)]
        stopped = False
        try:
            if left or run.revisions.are_due or run.stacks.are_due(files):
                run.start_workers(meanwhile=_load_outputs)
                run.process(left, _searched_before(run, left))
                if request.config.run.stack:
                    run.stack(list(_searched_before(run, [])), is_final=True)
        except Stopped:
            stopped = True
        except RunError:  # the workers are lost, but what they found can still be written
            conclude(run)
            raise
        return conclude(run, files_done_before=len(files) - len(left), stopped=stopped)


def _searched_before(run: Run, left: list[InputFile]) -> Iterator[InputFile]:
    """The store's other files, named this time or not, that are still there and unchanged."""
    others = set(run.store.paths()).difference(file.path for file in left)
    signatures = Signatures()
    for path in others:
        signature = run.store.signature(path)
        if signature and signatures.is_unchanged(file := InputFile(path, signature)):
            yield file


def _load_outputs() -> None:
    """Import what writes the tables and the report, while there are only workers to wait for."""
    import_module("streaks.runs.output.tables")
    import_module("streaks.export.identities")


def conclude(run: Run, *, files_done_before: int = 0, stopped: bool = False) -> Summary:
    from streaks.report.objects import strongest_objects
    from streaks.runs.output.tables import (
        as_reported,
        export_report,
        export_tables,
        quality_alarms,
        stored_tables,
    )

    run.stop_workers()
    store = run.store
    alarms = quality_alarms(store.rows("frames"))
    run.events.post_alarms(alarms)
    joined = export_tables(store, alarms)
    if run.config.run.report:
        shown = as_reported(stored_tables(store), alarms, store.folder)
        report = export_report(store, shown)
        strongest = strongest_objects(shown.streaks, _SHOWN_STREAKS)
    else:  # Linking the streaks of an archive would take long, for a few lines.
        report, strongest = None, store.strongest_streaks(_SHOWN_STREAKS)
    run.events.finish()
    advice = "" if run.config.run.stack else stacking_advice(store.rows("frames"))
    return Summary(
        store.counts() | joined, strongest, alarms, report, files_done_before, stopped, advice
    )
