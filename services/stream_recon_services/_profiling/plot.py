"""A report as a figure: each frame's delay by stage, and each row's percentiles."""

from pathlib import Path
from typing import Any

import numpy as np

from stream_recon_services._profiling.report import Report
from stream_recon_services._system.plots import require_plot

_WAITING_ALPHA = 0.35


def save_plot(report: Report, path: Path) -> None:
    figure = require_plot(path).Figure(figsize=(11, 4.5), layout="constrained")
    over_time, by_row = figure.subplots(1, 2, width_ratios=(2, 1))
    rows = report["rows"][1:]
    stages = list(dict.fromkeys(row["stage"] for row in rows))
    labels = [f"{row['stage']} {row['part']}" for row in rows]
    colours = [
        (f"C{stages.index(row['stage'])}", _WAITING_ALPHA if row["part"] == "waiting" else 1.0)
        for row in rows
    ]
    _draw_frames(over_time, report, labels, colours)

    medians, tails = (np.array([row[key] for row in rows]) for key in ("p50_ms", "p99_ms"))
    whiskers = np.array([np.zeros(len(rows)), tails - medians])
    by_row.barh(labels, medians, color=colours, xerr=whiskers, error_kw={"linewidth": 0.8})
    by_row.set_xlabel("ms: p50, with a line to p99")
    for axes in (over_time, by_row):
        axes.spines[["top", "right"]].set_visible(False)
    figure.suptitle(report["verdict"]["text"], fontsize="medium", parse_math=False)
    figure.savefig(path, dpi=130)


def _draw_frames(axes: Any, report: Report, labels: list[str], colours: list[Any]) -> None:
    """Skipped frames stay empty."""
    frames = report["per_frame"]
    slices = sorted({frame["slice"] for frame in frames})
    places = np.array([len(slices) * f["index"] + slices.index(f["slice"]) for f in frames])
    times_ms = np.zeros((len(labels), np.ptp(places) + 2))
    times_ms[:, places - places.min()] = [
        [frame["rows_ms"].get(label, 0) for frame in frames] for label in labels
    ]
    numbers = (places.min() + np.arange(times_ms.shape[1])) / len(slices)
    axes.stackplot(numbers, times_ms, colors=colours, step="post", linewidth=0)
    axes.axhline(report["frame_ms"], color="black", linestyle=":", label="one frame time")
    if warm_up := [frame["index"] for frame in frames if frame["warm_up"]]:
        axes.axvspan(numbers[0], max(warm_up) + 1, color="0.92", zorder=0, label="warm-up")
    axes.set(xlabel="frame", ylabel="ms past the lookahead", xlim=(numbers[0], numbers[-1]))
    axes.legend(frameon=False, loc="upper right")
