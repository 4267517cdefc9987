"""Score the judge on real frames, each by the one network that never saw its camera.

python benchmarks/judge.py FOLDER... [--model FILE] [--list]

The folders are those that the weights were trained on, in the same order. Each holds a
manifest.json that lists its files, with the ends of their `streaks` and of lines to `ignore`.
"""

import argparse
import json
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

import streaks
from streaks.search.segment import Segment
from streaks.training.sources import folds_of, list_sources
from streaks.vetting.weights import read_weights

CUTS = 0.2, 0.35, 0.5, 0.65, 0.8, 0.9
FOUND_COVER = 1 / 3  # of a streak's length, which its reports must cover


def cover(line: list[float], report: streaks.Streak, fwhm: float) -> float:
    """The share of a labelled line along which a report runs."""
    truth = Segment.between(line, 1.0)
    u, v = truth.locate(np.array([report.x0, report.x1]), np.array([report.y0, report.y1]))
    shared = np.clip(np.sort(u), -truth.half, truth.half)
    aside = np.abs(np.interp(shared, np.sort(u), v[u.argsort()])).max()
    is_along = np.ptp(v) < 0.6 * np.ptp(u) and aside <= max(4.0, 1.5 * fwhm)
    return float(np.ptp(shared) / truth.length) * is_along


def probabilities(entry: dict, reports: list[streaks.Streak]) -> tuple[list[float], list]:
    """The highest cut at which each labelled streak is found, and the false reports."""
    fwhm = max(entry["fwhm"], entry.get("streak_fwhm", 0))
    reports = sorted(reports, key=lambda report: -report.probability)
    found = []
    for line in entry["streaks"]:
        is_enough = np.cumsum([cover(line, report, fwhm) for report in reports]) >= FOUND_COVER
        found.append(reports[is_enough.argmax()].probability if is_enough.any() else 0.0)
    known = [*entry["streaks"], *entry.get("series_streaks", ()), *entry.get("ignore", ())]
    return found, [r for r in reports if not any(cover(line, r, fwhm) for line in known)]


def held_out_configs(model: Path | None, folder: Path) -> list[streaks.Config]:
    weights, configs = read_weights(model), []
    for fold, network in enumerate(weights.networks):
        path = folder / f"{fold}.npz"
        path.write_bytes(replace(weights, networks=(network,)).as_bytes())
        vetting = {"model": str(path), "min_probability": CUTS[0]}
        configs.append(streaks.Config.from_dict({"vetting": vetting}))
    return configs


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="+", type=Path)
    parser.add_argument("--model", type=Path)
    parser.add_argument("--list", action="store_true", help="each doubtful streak and false report")
    arguments = parser.parse_args()
    entries = {
        ((folder / entry["file"]).resolve(), entry["hdu"]): entry
        for folder in arguments.folders
        for entry in json.loads((folder / "manifest.json").read_text())
        if entry["scored"]
    }
    sources = list_sources(arguments.folders, None, streaks.Config(), print)
    true, false, frames = [], [], 0
    with tempfile.TemporaryDirectory() as scratch:
        configs = held_out_configs(arguments.model, Path(scratch))
        for source, fold in zip(sources, folds_of(sources)[0], strict=True):
            if not (entry := entries.pop((source.path, source.hdu), None)):
                continue
            result = streaks.detect(source.read(configs[fold]), config=configs[fold])
            found, wrong = probabilities(entry, result.streaks)
            true += found
            false += [report.probability for report in wrong]
            frames += 1
            doubts = [("streak", *each) for each in zip(found, entry["streaks"], strict=True)]
            doubts += [("false", r.probability, (r.x0, r.y0, r.x1, r.y1)) for r in wrong]
            for kind, probability, ends in doubts if arguments.list else ():
                if kind == "false" or probability < CUTS[-1]:
                    print(kind, source.path, source.hdu, f"{probability:.2f}", *np.round(ends))
    print(f"{frames} frames, {len(true)} streaks\ncut   found  false a frame")
    for cut in CUTS:
        found, wrong = (np.greater_equal(each, cut) for each in (true, false))
        print(f"{cut:<5} {found.mean():.3f}  {wrong.sum() / frames:.3f}")


if __name__ == "__main__":
    main()
