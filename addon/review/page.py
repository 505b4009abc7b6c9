"""review.html: one page that holds all that it shows. Names and messages are escaped, and no other script can run."""

import hashlib
import json
from base64 import b64encode
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from html import escape
from pathlib import Path
from string import Template

import numpy as np

from ...core.collection.outliers import STANDS_OUT
from ...core.mesh.arrays import Array
from .decisions import ACCEPTED, REJECTED, Decisions
from .models import LEVELS, TOP_STRETCH, Models, in_frame
from .thumbnails import SIDE

ASSETS = Path(__file__).with_name("assets")
SCRIPTS = ("common.js", "decisions.js", "table.js", "plot.js", "canvas.js", "viewer.js")
PLOTTED = 4  # Components.
MOST_BYTES = 26e6  # Of the page. The more scans there are, the coarser each is shown.
ROW_BYTES, POINT_BYTES, VERTEX_BYTES, LEAST_VERTICES = 2000, 27, 15, 250
COLUMNS = {
    "outlier": ("Outlier", f"How far it stands out from the rest. Look at any over {STANDS_OUT:g}"),
    "spread": ("Spread", "How far the templates place a point apart, on average"),
    "inferred": ("Inferred", "How much of the fit the scan does not show"),
    "mean_distance": ("Fit to scan", "The mean distance"),
    "scan_distance": ("Scan to fit", "The mean distance, which shows what the fit missed"),
    "max_scan_distance": ("Furthest missed", "The greatest distance from the scan to the fit"),
    "max_stretch": ("Stretch", "The greatest, against the median"),
    "crossings": ("Crossings", "Triangles that pass through others"),
}
FORMATS = {"outlier": ".1f", "crossings": ",", "inferred": ".0%"}


@dataclass(frozen=True)
class Marks:
    """A specimen's points. NaN is for what is missing or not known."""

    positions: Array  # (P, 3), in the scan's coordinates.
    on_template: Array
    spreads: Array  # (P,)
    measured: Array


@dataclass(frozen=True)
class Entry:
    name: str
    path: str
    status: str
    figures: Mapping[str, float]
    warnings: Sequence[str]
    notes: Sequence[str]
    picture: bytes = b""
    scores: Array | None = None
    mirrored: bool = False
    scan: str = ""  # As a decision names it.
    verdict: str = ""
    template: str = ""
    marks: Marks | None = None
    models: Callable[[], Models | None] = lambda: None  # Loads them, since all together would be large.

    @property
    def suspicion(self) -> float:
        return self.figures.get("outlier", float(STANDS_OUT * bool(self.warnings))) if self.status == "ok" else 1e9

    @property
    def kind(self) -> str:
        return "failed" if self.status != "ok" else "suspect" if self.suspicion >= STANDS_OUT else "usual"


@dataclass(frozen=True)
class About:
    """What holds for all scans."""

    title: str
    shares: Sequence[float] = ()  # The components' of the variance.
    remarks: Sequence[str] = ()
    units: str = ""
    settings: Mapping[str, object] = field(default_factory=dict)
    labels: Sequence[str] = ()  # Of the points, if they may be moved.
    decisions: Decisions = field(default_factory=Decisions)
    version: str = ""
    identity: str = ""  # Tells its unsaved decisions from those of other pages.


def page_bytes(about: About, entries: Sequence[Entry]) -> bytes:
    entries = sorted(entries, key=lambda entry: (entry.verdict in (ACCEPTED, REJECTED), -entry.suspicion))
    columns = [name for name in COLUMNS if any(name in entry.figures for entry in entries)]
    headings = [_heading("Scan", "Its name"), *(_heading(*COLUMNS[name]) for name in columns)]
    headings.append(_heading("The fit and the scan, warnings and notes", "Sort by the number of warnings"))
    style, script = _asset("page.css"), "\n".join(map(_asset, SCRIPTS))
    failed, suspect = (sum(entry.kind == kind for entry in entries) for kind in ("failed", "suspect"))
    text = Template(_asset("page.html")).substitute(
        title=escape(about.title),
        counts=f"Scans: {len(entries):,}. Failed: {failed:,}. Standing out: {suspect:,}.",
        units=escape(about.units or "the scans' own unit"),
        version=escape(about.version),
        settings="".join(f"<dt>{escape(name)}</dt><dd>{escape(str(own))}</dd>" for name, own in about.settings.items()),
        remarks="".join(f'<p class="warning">{escape(remark)}</p>' for remark in about.remarks),
        headings="".join(headings),
        rows="".join(_row(entry, columns) for entry in entries),
        data=json.dumps(_data(about, entries), separators=(",", ":")).replace("<", "\\u003c"),
        style=style,
        script=script,
        style_hash=_hash(style),
        script_hash=_hash(script),
    )
    return text.encode("utf-8", "replace")


def _asset(name: str) -> str:
    return (ASSETS / name).read_text("utf-8")


def _hash(source: str) -> str:
    return "sha256-" + b64encode(hashlib.sha256(source.encode()).digest()).decode()


def _heading(words: str, about: str) -> str:
    return f'<th><button title="{about}">{words}</button></th>'


def _row(entry: Entry, columns: list[str]) -> str:
    picture = "No picture was kept. To make one, delete its result and run again."
    picture = f"<p>{picture if entry.kind != 'failed' else escape(entry.status)}</p>"
    if entry.picture:
        data = b64encode(entry.picture).decode()
        picture = f'<img loading="lazy" width="{4 * SIDE}" height="{SIDE}" alt="" src="data:image/png;base64,{data}">'
    name = f'<button class="name" title="{escape(entry.path)}">{escape(entry.name)}</button>'
    side = "" if entry.status != "ok" else "mirrored" if entry.mirrored else "not mirrored"
    cells = [f'<th scope="row">{name}<small class="{"mirrored" * entry.mirrored}">{side}</small></th>']
    for column in columns:
        value = entry.figures.get(column, np.nan)
        words = format(value, FORMATS.get(column, ".3g")) if np.isfinite(value) else ""
        cells.append(f'<td data-key="{value:.6g}">{words}</td>')
    said = [f'<p class="warning">{escape(words)}</p>' for words in entry.warnings]
    said += [f"<p>{escape(words)}</p>" for words in entry.notes]
    key = len(entry.warnings) + len(entry.notes) / 100
    cells.append(f'<td data-key="{key}"><div>{picture}<div class="said">{"".join(said)}</div></div></td>')
    return f'<tr class="{entry.kind}">{"".join(cells)}</tr>\n'


def _data(about: About, entries: Sequence[Entry]) -> dict[str, object]:
    """For the script, with a specimen for each row."""
    spent = sum(
        ROW_BYTES + len(each.picture) * 4 / 3 + POINT_BYTES * (len(each.marks.positions) if each.marks else 0)
        for each in entries
    )
    count = max(int((MOST_BYTES - spent) / max(len(entries), 1) / VERTEX_BYTES), LEAST_VERTICES)
    templates: dict[str, int] = {}  # By their JSON.
    specimens = []
    for entry in entries:
        scores = None if entry.scores is None else [float(f"{score:.4g}") for score in entry.scores[:PLOTTED]]
        own: dict[str, object] = {"name": entry.name, "file": Path(entry.path).name, "scan": entry.scan}
        own |= {"scores": scores, "mirrored": entry.mirrored, "templateName": entry.template}
        if models := entry.models():
            scan, template, marks = models.scan.coarser(count), models.template.coarser(count), entry.marks
            shared: dict[str, object] = {"shape": template.shape()}
            own |= {"shape": scan.shape(), "paint": scan.paint(), "templatePaint": template.paint()}
            own |= {"toScan": models.to_scan[:3].tolist(), "topGap": models.top_gap}
            own["flipped"] = [bool(np.linalg.det(each) < 0) for each in (models.to_scan, models.to_template)]
            if marks:
                columns = [in_frame(models.to_scan, marks.positions), marks.spreads, marks.measured]
                own["points"] = _floats(np.column_stack(columns))
                shared["points"] = _floats(in_frame(models.to_template, marks.on_template))
            own["template"] = templates.setdefault(json.dumps(shared), len(templates))
        specimens.append(own)
    return {
        "identity": about.identity,
        "shares": list(about.shares[:PLOTTED]),
        "labels": list(about.labels),
        "levels": LEVELS,
        "topStretch": TOP_STRETCH,
        "decisions": about.decisions.as_saved(),
        "templates": list(map(json.loads, templates)),
        "specimens": specimens,
    }


def _floats(values: Array) -> str:
    return b64encode(values.astype("<f4").tobytes()).decode()
