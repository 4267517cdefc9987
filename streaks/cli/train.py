"""`streaks train`: teach the judge from the user's frames and verdicts."""

from __future__ import annotations

import os
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from streaks.cli import run_options
from streaks.cli.options import option
from streaks.cli.terminal import SOME_FAILED, fail, printable, say, warn
from streaks.common.text import counted

if TYPE_CHECKING:
    from streaks.training.train import Trained


def command(
    paths: Annotated[
        list[Path], typer.Argument(metavar="PATH...", help="Frames, or folders of them.")
    ],
    out: Annotated[Path, option("FILE", "Where to write the weights, for --model.", "--out")],
    verdicts: Annotated[
        Path | None, option("DIR", "Results on which verdicts were given with streaks review.")
    ] = None,
    model: Annotated[
        Path | None, option("FILE", "The weights to start from. Default: the shipped ones.")
    ] = None,
    from_scratch: Annotated[
        bool, option(None, "Start from no weights. It needs many cameras.", "--from-scratch")
    ] = False,
    scenes: Annotated[
        int,
        option("N", "How many scenes to draw and learn from. Default: 1000.", min=10, max=50_000),
    ] = 1000,
    seed: Annotated[int, option("N", "The same seed gives the same weights.", min=0)] = 0,
    workers: Annotated[
        int | None, option("N", "Cores to use. Default: all.", min=1, max=256)
    ] = None,
    config: run_options.ConfigFile = None,
) -> None:
    """Teach the judge what your frames look like, and what you said of their streaks.

    \b
    Example:
      streaks train tonight/ --verdicts results/ --out mine.npz
      streaks detect tomorrow/ --model mine.npz --out results2/
    """
    if find_spec("torch") is None:
        fail('training needs PyTorch: install streaks with the extra "train"')
    if from_scratch and model:
        fail("give --model or --from-scratch, not both")

    from streaks.cli.bar import progress_bar
    from streaks.common.files import write_whole
    from streaks.kernels.jit import thread_count
    from streaks.training.gathering import gather
    from streaks.training.sources import list_sources
    from streaks.training.train import train
    from streaks.vetting.weights import read_weights

    def passed_over(fault: str) -> None:
        warn(f"passed over: {fault}")

    try:
        settings = run_options.with_model(config, model)
        start = None if from_scratch else read_weights(settings.vetting.model)
        sources = list_sources(paths, verdicts, settings, passed_over)
        _check_out(out, [source.path for source in sources])
    except (ValueError, OSError) as error:
        fail(error)
    workers = workers or thread_count()
    with progress_bar("Drawing and searching scenes", scenes + len(sources)) as advance:
        examples, sources = gather(sources, scenes, seed, settings, workers, advance, passed_over)
    if not sources:
        fail("none of the frames could be searched", SOME_FAILED)
    trained = train(examples, sources, start, seed, workers, progress_bar)
    try:
        write_whole(out, trained.weights.as_bytes())
    except OSError as error:
        fail(f"{out}: cannot be written: {error.strerror}", SOME_FAILED)
    _say_scores(trained)
    say(f"Weights in {out}; use them with --model")


def _check_out(out: Path, frames: list[Path]) -> None:
    """Before the work, which takes minutes."""
    if out.is_dir() or out.resolve() in frames:
        raise ValueError(f"{out} is a folder or a frame; --out names a file for the weights")
    out.parent.mkdir(parents=True, exist_ok=True)
    if not os.access(out.parent, os.W_OK):
        raise ValueError(f"{out}: cannot be written: its folder is read-only")


def _say_scores(trained: Trained) -> None:
    from streaks.training.scores import Score

    say(f"Scores by a network from which each {trained.held_out} was held out:")
    say(f"{'camera':40} {'frames':>6} {'drawn streaks kept':>19} {'reports a frame':>16}")
    total = Score("all", *map(sum, zip(*(score[1:] for score in trained.scores), strict=True)))
    for name, frames, drawn, kept, reports in (*trained.scores, total):
        share = f"{kept / drawn:.0%} of {drawn}" if drawn else "-"
        say(f"{printable(name)[:40]:40} {frames:6} {share:>19} {reports / frames:16.2f}")
    say("The reports are of the frames as they are, so they include any real streaks.")
    say(f"Not learnt as clutter, as they may be streaks: {counted(trained.suspects, 'candidate')}")
