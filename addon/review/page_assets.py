"""The review page's style and script. The script only ever sets text, and never markup."""

STYLE = """
:root { color-scheme: light dark; --line: #8884; --alarm: light-dark(#b3261e, #ff8a80); --mark: #2b7de9 }
body { font: 14px/1.4 system-ui, sans-serif; margin: 0 20px 20px }
header { display: flex; flex-wrap: wrap; gap: 0 32px; justify-content: space-between; margin: 16px 0 }
header > div { flex: 1 1 320px; max-width: 720px }
h1 { font-size: 22px; margin: 0 0 8px; overflow-wrap: anywhere }
input { font: inherit; padding: 4px 8px; width: 260px }
figure { margin: 0; text-align: center }
svg { display: block; width: 460px; max-width: 100%; border: 1px solid var(--line); margin-bottom: 4px }
line { stroke: var(--line) }
text { fill: currentColor; font-size: 11px; pointer-events: none }
circle { fill: var(--mark); opacity: .7; cursor: pointer }
circle.suspect { fill: var(--alarm) }
circle.chosen { stroke: currentColor; stroke-width: 3; opacity: 1 }
table { border-collapse: collapse; width: 100% }
thead th { position: sticky; top: 0; background: Canvas; box-shadow: 0 1px var(--line); z-index: 1 }
th, td { padding: 4px 8px; text-align: right; font-variant-numeric: tabular-nums }
td[data-key]:not(:last-child) { white-space: nowrap }
th:nth-child(-n+2), td:nth-child(2), tr > :last-child { text-align: left }
tbody tr { border-top: 1px solid var(--line) }
tbody th { overflow-wrap: anywhere; min-width: 130px; max-width: 220px }
td:last-child { width: 100%; min-width: 200px; overflow-wrap: anywhere }
td p { margin: 2px 0; font-size: 13px }
button { all: unset; cursor: pointer }
button:focus-visible { outline: auto }
[aria-sort=descending] button::after { content: "\\00a0\\25be" }
[aria-sort=ascending] button::after { content: "\\00a0\\25b4" }
img { display: block; cursor: zoom-in }
img.large { position: fixed; inset: 0; margin: auto; width: 96vw; height: 24vw; z-index: 2; cursor: zoom-out;
  box-shadow: 0 0 0 100vmax #000a }
.warning, tr.failed > :nth-child(-n+2), tr.suspect > th, tr.suspect > :nth-child(3) { color: var(--alarm) }
tr.chosen { background: #2b7de933 }
"""

SCRIPT = """
const body = document.querySelector("tbody"), rows = [...body.rows], plot = document.getElementById("plot");
const nameOf = row => row.cells[0].textContent, byName = new Intl.Collator(undefined, {numeric: true}).compare;

for (const button of document.querySelectorAll("thead button")) button.addEventListener("click", () => {
  const heading = button.parentElement, column = heading.cellIndex, was = heading.getAttribute("aria-sort");
  const rising = was ? was == "descending" : column == 0;
  for (const other of heading.parentElement.cells) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", rising ? "ascending" : "descending");
  const keyed = rows.map(row => [column ? Number(row.cells[column].dataset.key) : nameOf(row), row]);
  keyed.sort(([a], [b]) => (rising ? 1 : -1) * (column ? a - b : byName(a, b)));
  body.replaceChildren(...keyed.map(([, row]) => row));
});

document.getElementById("find").addEventListener("input", event => {
  const wanted = event.target.value.toLowerCase();
  for (const row of rows) row.hidden = !(nameOf(row) + row.lastElementChild.textContent).toLowerCase().includes(wanted);
});

const shrink = () => document.querySelector("img.large")?.classList.remove("large");
document.addEventListener("keydown", event => event.key == "Escape" && shrink());
document.addEventListener("click", ({target}) => {
  const grows = target.matches("img:not(.large)");
  shrink();
  if (grows) target.classList.add("large");
});

function add(parent, tag, attributes, text = "") {
  const made = parent.appendChild(document.createElementNS(plot.namespaceURI, tag));
  for (const name in attributes) made.setAttribute(name, attributes[name]);
  made.textContent = text;
  return made;
}

function draw() {
  const [across, up] = ["across", "up"].map(id => document.getElementById(id).selectedIndex);
  const dots = rows.filter(row => row.dataset.scores).reverse().map(row => {
    const scores = row.dataset.scores.split(" ").map(Number);
    return {row, x: scores[across], y: scores[up]};
  });
  const [[left, right], [low, high]] = ["x", "y"].map(
    axis => [Math.min, Math.max].map(end => dots.reduce((found, dot) => end(found, dot[axis]), 0)));
  const scale = Math.min(400 / (right - left), 260 / (high - low));
  const x = value => 230 + scale * (value - (left + right) / 2), y = value => 150 - scale * (value - (low + high) / 2);
  plot.replaceChildren();
  add(plot, "line", {x1: 0, x2: 460, y1: y(0), y2: y(0)});
  add(plot, "line", {x1: x(0), x2: x(0), y1: 0, y2: 300});
  for (const dot of dots) {
    const circle = add(plot, "circle", {cx: x(dot.x), cy: y(dot.y), r: dots.length > 200 ? 3 : 5});
    circle.classList.add(...dot.row.classList);
    add(circle, "title", {}, nameOf(dot.row));
    if (dots.length <= 30) {
      add(plot, "text", {x: x(dot.x), y: y(dot.y) - 8, "text-anchor": "middle"}, nameOf(dot.row).slice(0, 16));
    }
    circle.addEventListener("click", () => {
      for (const other of document.querySelectorAll(".chosen")) other.classList.remove("chosen");
      for (const one of [circle, dot.row]) one.classList.add("chosen");
      dot.row.hidden = false;
      dot.row.scrollIntoView({block: "center"});
    });
  }
}

if (plot) {
  for (const select of document.querySelectorAll("select")) select.addEventListener("change", draw);
  draw();
}
"""
