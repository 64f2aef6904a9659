"""A report as text."""

from collections.abc import Iterator, Mapping

from stream_recon_services._profiling.report import Report
from stream_recon_services._profiling.verdict import name_of

_COLUMNS = ("p50", "p95", "p99", "max")
_LABEL_WIDTH = 28


def format_report(report: Report) -> str:
    parts = (_heading(report), _table(report), _workers(report), _remarks(report))
    return "\n\n".join([*map("\n".join, parts), report["verdict"]["text"]])


def _heading(report: Report) -> Iterator[str]:
    slices = f", {report['slices']} slices" if report["slices"] > 1 else ""
    yield (
        f"Scan {report['scan']!r}: {report['matrix']} x {report['matrix']}{slices}, "
        f"{report['frame_ms']:.1f} ms a frame, preset {report['preset']}"
    )


def _table(report: Report) -> Iterator[str]:
    lookahead, *rows = report["rows"]
    yield "ms".ljust(_LABEL_WIDTH) + "".join(f"{column:>9}" for column in _COLUMNS)
    for row in rows:
        yield _line(f"{row['stage']:<11} {row['part']}", row)
    yield "-" * (_LABEL_WIDTH + 9 * len(_COLUMNS))
    yield _line("total past the lookahead", report["delay"])
    yield _line("lookahead", lookahead)
    yield _line("total with the lookahead", report["total"])
    if (drawn := report["drawn"]) and drawn["age"]:
        yield _line(f"mid-frame to drawn, {drawn['method']}", drawn["age"])


def _line(label: str, figures: Mapping[str, float]) -> str:
    return label.ljust(_LABEL_WIDTH) + "".join(f"{figures[f'{c}_ms']:9.1f}" for c in _COLUMNS)


def _workers(report: Report) -> Iterator[str]:
    for worker in report["workers"]:
        stages = ", ".join(f"{stage} {ms:.1f} ms" for stage, ms in worker["work_ms"].items())
        label = f"Load of {name_of(worker['worker'])}"
        yield f"{label:<{_LABEL_WIDTH}}{worker['load']:9.0%}   {stages or 'idle'}"


def _remarks(report: Report) -> Iterator[str]:
    frames, warm_up = report["frames"], report["warm_up"]
    yield (
        f"Frames: {frames['measured']} measured, {frames['skipped']} skipped, {frames['lost']} "
        f"lost, {frames['hurried']} hurried, {frames['flushed']} released without their lookahead."
    )
    if not (drawn := report["drawn"]):
        yield "With --browser, the time until the pixels are drawn is measured too."
    elif drawn["age"]:
        yield f"Drawn: {drawn['frames']} frames, in {drawn['browser']}."
    else:
        yield (
            f"No frame was timed in {drawn['browser']}. That needs a visible page, a server on "
            f"this machine, and a preset that has {drawn['method']}."
        )
    if warm_up["start_up_s"] is not None:
        how = "compiling" if warm_up["compiled"] else "loading"
        yield f"Start-up, apart: {warm_up['start_up_s']:.1f} s, with {how} the kernels."
    if delay := warm_up["delay"]:
        yield (
            f"Warm-up, apart: {warm_up['frames']} frames, {warm_up['skipped']} skipped; past the "
            f"lookahead p50 {delay['p50_ms']:.1f} ms, max {delay['max_ms']:.1f} ms."
        )
    yield from report["clock_notes"]
