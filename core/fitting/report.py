"""The report of one fit, as JSON, and the summary of many, as CSV."""

import json
import re
from pathlib import Path
from typing import Any

from ..files.atomic import write_whole
from ..files.table import table_text
from .results import Result

Report = dict[str, Any]  # As JSON holds it.

REPORT_VERSION = 1
MOST_RUNS = 8  # Of frames or scans, that one warning names.
FIGURES = (
    "converged",
    "iterations",
    "mean_distance",
    "distance_95",
    "matched_share",
    "folds",
    "seconds",
    "crossings",
    "mirrored",
)
EXTREMES = ("max_stretch", "max_distance", "scan_distance", "max_scan_distance")  # Only a batch works these out.
SUMMARY_COLUMNS = (
    "target",
    "output",
    "status",
    *FIGURES[:-2],
    "warning",
    *FIGURES[-2:],
    "outlier",
    "notes",
    *EXTREMES,
    "measured_share",
)


def describe(result: Result) -> Report:
    """All of a result but its arrays."""
    figures = {name: getattr(result, name) for name in FIGURES}
    return {
        "format_version": REPORT_VERSION,
        **figures,
        "measured_share": result.measured_share,
        "transform": result.transform.tolist(),
        "warnings": list(result.warnings),
        "notes": list(result.notes),
        **({"shape_weights": result.shape_weights} if result.shape_weights else {}),
        "history": list(result.history),
    }


def report_bytes(report: Report) -> bytes:
    return json.dumps(report, indent=1).encode() + b"\n"


def write_summary(path: Path, rows: list[Report], columns: tuple[str, ...] = SUMMARY_COLUMNS) -> None:
    def cell(value: object) -> object:
        return f"{value:.6g}" if isinstance(value, float) else " ".join(value) if isinstance(value, list) else value

    table = [columns, *([cell(row.get(column, "")) for column in columns] for row in rows)]
    write_whole(path, table_text(table, line_end="\r\n").encode("utf-8", "replace"))


def combined(reports: dict[str, Report]) -> Report:
    """One report for many named fits: the worst of each figure, and every warning once."""
    every = list(reports.values())
    report = every[0] | {
        name: max(entry[name] for entry in every) for name in ("mean_distance", "distance_95", "folds")
    }
    report |= {name: min(entry[name] for entry in every) for name in ("matched_share", "converged")}
    report["measured_share"] = min(entry.get("measured_share", 1.0) for entry in every)
    report |= {name: sum(entry[name] for entry in every) for name in ("seconds", "iterations")}
    report |= {name: max(entry[name] for entry in every) for name in ("crossings", "mirrored")}
    report["notes"] = list(dict.fromkeys(note for entry in every for note in entry["notes"]))
    alike: dict[str, tuple[str, list[int]]] = {}  # By its words without their figures: as first said, and where.
    for number, mapping in enumerate(every):
        for warning in mapping["warnings"]:
            alike.setdefault(re.sub(r"(?<!Landmark )\b\d[\d,]*", "", warning), (warning, []))[1].append(number)
    report["warnings"] = [f"{_listed(list(reports), some)}: {warning}" for warning, some in alike.values()]
    report.pop("transform", None)
    report["history"] = [{"stage": name, "distance": report["mean_distance"]} for name, report in reports.items()]
    if report.pop("shape_weights", None):
        for entry, mapping in zip(report["history"], every, strict=True):
            entry["shape_weights"] = mapping["shape_weights"]
    return report


def _listed(names: list[str], some: list[int]) -> str:
    """Frames that follow each other as "Frame 3 to 7"."""
    runs: list[list[str]] = []
    for number in dict.fromkeys(some):
        follows = runs and runs[-1][-1] == names[number - 1] and re.fullmatch(r"Frame -?\d+", names[number])
        runs[-1].append(names[number]) if follows else runs.append([names[number]])
    words = [run[0] + (f" to {run[-1].split()[-1]}" if len(run) > 1 else "") for run in runs]
    return ", ".join(words[:MOST_RUNS]) + (" and more" if len(words) > MOST_RUNS else "")
