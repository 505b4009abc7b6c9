"""The report of one fit, as JSON, and the summary of many, as CSV."""

import json
from pathlib import Path
from typing import Any

from ..results import Result
from .atomic import write_whole
from .table import table_text

REPORT_VERSION = 1
FIGURES = ("converged", "iterations", "mean_distance", "distance_95", "matched_share", "folds", "seconds")
LATER_FIGURES = ("crossings", "mirrored")  # Reports and ledgers of the first release lack these.
SUMMARY_COLUMNS = ("target", "output", "status", *FIGURES, "warning", *LATER_FIGURES)


def describe(result: Result) -> dict[str, Any]:
    """All of a result but its arrays."""
    figures = {name: getattr(result, name) for name in FIGURES + LATER_FIGURES}
    return {
        "format_version": REPORT_VERSION,
        **figures,
        "warnings": list(result.warnings),
        "notes": list(result.notes),
        **({"shape_weights": result.shape_weights} if result.shape_weights else {}),
        "history": list(result.history),
    }


def report_bytes(report: dict[str, Any]) -> bytes:
    return json.dumps(report, indent=1).encode() + b"\n"


def write_summary(path: Path, rows: list[dict[str, Any]]) -> None:
    cells = ([row.get(column, "") for column in SUMMARY_COLUMNS] for row in rows)
    table = [SUMMARY_COLUMNS, *([f"{one:.6g}" if isinstance(one, float) else one for one in row] for row in cells)]
    write_whole(path, table_text(table, line_end="\r\n").encode("utf-8", "replace"))
