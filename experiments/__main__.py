"""Reruns the paper's experiments, and writes their figures and tables.

    python -m experiments [--out docs/experiments] [--frames 25] [--matrix 128]

It needs matplotlib, which the `plot` extra installs, and takes some minutes.
"""

import os

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")

import argparse
from pathlib import Path

from experiments import figures, tables
from experiments.measures import LEAST_FRAMES
from experiments.runs import PRESETS, TUBES, Results

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path, default=Path(__file__).parents[1] / "docs/experiments")
    parser.add_argument("--frames", type=int, default=25)
    parser.add_argument("--matrix", type=int, default=128)
    options = parser.parse_args()
    if options.frames < LEAST_FRAMES:
        parser.error(f"--frames must be at least {LEAST_FRAMES}")
    options.out.mkdir(parents=True, exist_ok=True)

    results = Results(options.frames, options.matrix)
    for preset in PRESETS:
        figures.methods(results, preset, TUBES, options.out / f"tubes-{preset}.png")
        figures.methods(results, preset, ["tongue"], options.out / f"tongue-{preset}.png")
    figures.deformation(results, options.out / "heart.png")
    figures.windows(results, options.out / "windows.png")
    report = tables.report(results)
    (options.out / "results.md").write_text(report, encoding="utf-8")
    print(report)
