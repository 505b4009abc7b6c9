"""The report of one fit, as JSON, and the summary of many, as CSV."""

import csv
import io
import json
from pathlib import Path
from typing import Any

from ..results import Result
from .atomic import write_whole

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
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(SUMMARY_COLUMNS)
    writer.writerows([_cell(row.get(column, "")) for column in SUMMARY_COLUMNS] for row in rows)
    write_whole(path, text.getvalue().encode("utf-8", "replace"))


def _cell(value: Any) -> Any:
    """Numbers to six digits, and text that a spreadsheet cannot take for a formula."""
    if isinstance(value, float):
        return f"{value:.6g}"
    return f"'{value}" if isinstance(value, str) and value.lstrip(" ").startswith(tuple("=+-@\t\r")) else value
