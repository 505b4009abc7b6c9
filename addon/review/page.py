"""review.html: one page that holds all that it shows. Names and messages are escaped, and no other script can run."""

import hashlib
from base64 import b64encode
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from html import escape

from ...core.collection.outliers import STANDS_OUT
from ...core.mesh.arrays import Array
from .page_assets import SCRIPT, STYLE
from .thumbnails import SIDE

PLOTTED = 4  # Components.
COLUMNS = {
    "outlier": ("Outlier", f"How far it stands out from the rest. Look at any over {STANDS_OUT:g}"),
    "spread": ("Spread", "How far the templates place a point apart, on average"),
    "mean_distance": ("Fit to scan", "The mean distance"),
    "scan_distance": ("Scan to fit", "The mean distance, which shows what the fit missed"),
    "max_scan_distance": ("Furthest missed", "The greatest distance from the scan to the fit"),
    "max_stretch": ("Stretch", "The greatest, against the median"),
    "crossings": ("Crossings", "Triangles that pass through others"),
}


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

    @property
    def suspicion(self) -> float:
        return self.figures.get("outlier", float(STANDS_OUT * bool(self.warnings))) if self.status == "ok" else 1e9


def page_bytes(title: str, entries: Sequence[Entry], shares: Sequence[float], remarks: Sequence[str] = ()) -> bytes:
    """`shares` are the components' of the variance. `remarks` are about all scans."""
    columns = [name for name in COLUMNS if any(name in entry.figures for entry in entries)]
    failed = sum(entry.status != "ok" for entry in entries)
    suspect = sum(entry.suspicion >= STANDS_OUT for entry in entries) - failed
    headings = [_heading("Scan", "Its name"), "<th>The fit, and the scan</th>"]
    headings += [*(_heading(*COLUMNS[name], is_sorted=name == "outlier") for name in columns)]
    headings += [_heading("Warnings and notes", "By the number of warnings")]
    rows = (_row(entry, columns) for entry in sorted(entries, key=lambda entry: -entry.suspicion))
    text = f"""<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; \
style-src '{_hash(STYLE)}'; script-src '{_hash(SCRIPT)}'">
<link rel="icon" href="data:,"><title>{escape(title)}</title><style>{STYLE}</style></head>
<body><header><div><h1>{escape(title)}</h1>
<p>Scans: {len(entries):,}. Failed: {failed:,}. Standing out: {suspect:,}. The worst come first.</p>
<p>Red on the fit is stretched or squashed, and red on the scan was missed. Click a picture to enlarge it,
a heading to sort, or a dot to find its row.</p>
{"".join(f'<p class="warning">{escape(remark)}</p>' for remark in remarks)}
<input id="find" type="search" placeholder="Find a name or a warning" aria-label="Find"></div>
{_plot(shares[:PLOTTED])}</header>
<table><thead><tr>{"".join(headings)}</tr></thead>
<tbody>
{"".join(rows)}</tbody></table>
<script>{SCRIPT}</script></body></html>
"""
    return text.encode("utf-8", "replace")


def _hash(source: str) -> str:
    return "sha256-" + b64encode(hashlib.sha256(source.encode()).digest()).decode()


def _heading(words: str, about: str, is_sorted: bool = False) -> str:
    order = ' aria-sort="descending"' if is_sorted else ""
    return f'<th{order}><button title="{about}">{words}</button></th>'


def _plot(shares: Sequence[float]) -> str:
    """The script draws it, from the rows."""
    if not len(shares):
        return ""
    options = [f">PC{number} ({share:.0%})</option>" for number, share in enumerate(shares, 1)]
    across, up = (
        "".join("<option" + (" selected" if number == chosen else "") + option for number, option in enumerate(options))
        for chosen in (0, 1)
    )
    return (
        '<figure><svg id="plot" viewBox="0 0 460 300" role="img" aria-label="Principal components of shape"></svg>'
        f'<figcaption><label>Across <select id="across">{across}</select></label> '
        f'<label>Up <select id="up">{up}</select></label></figcaption></figure>'
    )


def _row(entry: Entry, columns: list[str]) -> str:
    kind = "failed" if entry.status != "ok" else "suspect" if entry.suspicion >= STANDS_OUT else "usual"
    scores = "" if entry.scores is None else " ".join(f"{score:.4g}" for score in entry.scores[:PLOTTED])
    picture = "No picture was kept. To make one, delete its result and run again." if kind != "failed" else entry.status
    if entry.picture:
        data = b64encode(entry.picture).decode()
        picture = f'<img loading="lazy" width="{4 * SIDE}" height="{SIDE}" alt="" src="data:image/png;base64,{data}">'
    cells = [f'<th scope="row" title="{escape(entry.path)}">{escape(entry.name)}</th>', f"<td>{picture}</td>"]
    for name in columns:
        value = entry.figures.get(name)
        words = "" if value is None else format(value, {"outlier": ".1f", "crossings": ","}.get(name, ".3g"))
        cells.append(f'<td data-key="{entry.suspicion if value is None else value:.6g}">{words}</td>')
    said = [f'<p class="warning">{escape(words)}</p>' for words in entry.warnings]
    said += [f"<p>{escape(words)}</p>" for words in entry.notes]
    cells.append(f'<td data-key="{len(entry.warnings) + len(entry.notes) / 100}">{"".join(said)}</td>')
    return f'<tr class="{kind}" data-scores="{scores}">{"".join(cells)}</tr>\n'
