// The principal components. All that styles the plot is in its attributes, so that it can be saved as it is.

const plot = byId("plot"), plotted = specimens.filter(specimen => specimen.scores).reverse();
const AREA = {left: 58, right: 400, top: 12, bottom: 278}, NO_VALUE = "#bbb", MOST_KEYS = 15;
const PALETTE = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000", "#7b4173", "#8c6d31",
  "#637939", "#f0e442", "#393b79", "#e7969c", "#17becf", "#843c39"];
const standing = specimen => decisionOn(specimen).verdict || (specimen.row.matches(".suspect") ? "stands out" : "usual");
const colourings = [
  {title: "Standing", valueOf: standing, order: ["usual", "stands out", "accepted", "rejected"]},
  {title: "Side", valueOf: specimen => specimen.mirrored ? "mirrored" : "not mirrored", order: ["not mirrored", "mirrored"]},
];
const OWN_COLOURINGS = colourings.length;

function ticks(low, high) {
  const rough = (high - low) / 5, decade = 10 ** Math.floor(Math.log10(rough));
  const step = decade * [1, 2, 5, 10].find(times => times * decade >= rough), first = Math.ceil(low / step);
  return Array.from({length: Math.floor(high / step) - first + 1}, (_, number) => (first + number) * step);
}

// The entries of the key, and each value's colour. Many different numbers get a ramp.
function scaleOf({valueOf, order}) {
  const seen = [...new Set(plotted.map(valueOf))], values = seen.filter(Boolean).sort(byName);
  const number = value => Number(value.replace(",", ".")), blank = seen.length > values.length ? [["none", NO_VALUE]] : [];
  if (values.length > 6 && values.every(value => Number.isFinite(number(value)))) {
    const low = Math.min(...values.map(number)), high = Math.max(...values.map(number));
    const ramp = share => `rgb(${[68, 1, 84].map((from, k) => Math.round(from + share * ([240, 200, 30][k] - from)))})`;
    const key = [1, .75, .5, .25, 0].map(share => [short(low + share * (high - low)), ramp(share)]);
    return [[...key, ...blank], value => value ? ramp((number(value) - low) / (high - low || 1)) : NO_VALUE];
  }
  const colourOf = value => value ? PALETTE[(order ?? values).indexOf(value)] ?? "#777" : NO_VALUE;
  const others = values.length > MOST_KEYS ? [["others", "#777"]] : [];
  return [[...values.slice(0, MOST_KEYS).map(value => [value, colourOf(value)]), ...others, ...blank], colourOf];
}

function drawPlot() {
  const axes = ["across", "up"].map(byId), {left, right, top, bottom} = AREA;
  const [xs, ys] = axes.map(axis => plotted.map(specimen => specimen.scores[axis.selectedIndex]));
  const [[x0, x1], [y0, y1]] = [xs, ys].map(values => [Math.min(0, ...values), Math.max(0, ...values)]);
  const scale = .9 * Math.min((right - left) / (x1 - x0 || 1e-9), (bottom - top) / (y1 - y0 || 1e-9));
  const x = value => (left + right) / 2 + scale * (value - (x0 + x1) / 2);
  const y = value => (top + bottom) / 2 - scale * (value - (y0 + y1) / 2);
  const text = (words, x, y, anchor, more) => add(plot, "text", {x, y, "text-anchor": anchor, ...more}, words);
  const line = (x1, y1, x2, y2, value) => add(plot, "line", {x1, y1, x2, y2, stroke: value ? "#e8e8e8" : "#999"});
  plot.replaceChildren();
  add(plot, "rect", {width: 520, height: 320, fill: "#fff"});
  for (const value of ticks((left - x(0)) / scale, (right - x(0)) / scale)) {
    line(x(value), top, x(value), bottom, value);
    text(short(value), x(value), bottom + 14, "middle");
  }
  for (const value of ticks((y(0) - bottom) / scale, (y(0) - top) / scale)) {
    line(left, y(value), right, y(value), value);
    text(short(value), left - 4, y(value) + 4, "end");
  }
  text(axes[0].value, (left + right) / 2, bottom + 32, "middle");
  text(axes[1].value, -(top + bottom) / 2, 14, "middle", {transform: "rotate(-90)"});
  const colouring = colourings[byId("colour").selectedIndex], [key, colourOf] = scaleOf(colouring);
  text(colouring.title.slice(0, 18), right + 10, top + 8, "start", {"font-weight": "bold"});
  key.forEach(([words, fill], place) => {
    add(plot, "rect", {x: right + 10, y: top + 17 + 16 * place, width: 10, height: 10, rx: 5, fill});
    text(words.slice(0, 16), right + 24, top + 26 + 16 * place, "start");
  });
  plotted.forEach((specimen, place) => {
    const cx = x(xs[place]), cy = y(ys[place]), fill = colourOf(colouring.valueOf(specimen));
    if (plotted.length <= 30) text(specimen.name.slice(0, 16), cx, cy - 8, "middle", {"pointer-events": "none"});
    const stop = place == plotted.length - 1 ? 0 : -1, r = plotted.length > 200 ? 3 : 5;
    const dot = specimen.dot = add(plot, "circle", {cx, cy, r, fill, "fill-opacity": .8, role: "button", tabindex: stop});
    dot.classList.toggle("chosen", specimen.row.matches(".chosen"));
    add(dot, "title", {}, specimen.name);
    dot.addEventListener("click", () => goToRow(specimen));
    dot.addEventListener("keydown", event => {
      const step = {ArrowRight: 1, ArrowUp: 1, ArrowLeft: -1, ArrowDown: -1}[event.key];
      if (!step && event.key != "Enter" && event.key != " ") return;
      event.preventDefault();
      const across = plotted.toSorted((a, b) => a.dot.cx.baseVal.value - b.dot.cx.baseVal.value);
      step ? goToDot(across[across.indexOf(specimen) + step] ?? specimen) : goToRow(specimen);
    });
  });
}

function goToDot(specimen) {
  choose(specimen);
  plot.append(specimen.dot);  // Over its neighbours.
  specimen.dot.focus({preventScroll: true});
  plot.scrollIntoView({block: "nearest"});
}

function parseTable(text) {
  text = text.replace(/^sep=.\r?\n/, "");
  const first = text.split(/[\r\n]/)[0].replace(/"[^"]*"/g, "");
  const between = [",", ";", "\t"].reduce((a, b) => first.split(b).length > first.split(a).length ? b : a);
  const cell = new RegExp(`(?:"((?:[^"]|"")*)"|([^${between}\\r\\n]*))(${between}|\\r\\n|\\r|\\n|$)`, "g"), rows = [[]];
  for (const [, quoted, plain, end] of text.matchAll(cell)) {
    rows.at(-1).push((quoted?.replaceAll('""', '"') ?? plain).trim().normalize());
    if (end != between) rows.push([]);
  }
  return rows.filter(row => row.some(Boolean));
}

// The column that names the most scans says which row is whose. Each other can colour them.
function useTable(text) {
  const [headings = [], ...rows] = parseTable(text);
  const matches = headings.map((_, column) => {
    const named = new Map(rows.map(row => [(row[column] ?? "").split(/[\\/]/).pop().toLowerCase(), row]));
    const rowOf = ({name, file}) => [name, file, file.replace(/\.[^.]*$/, "")]
      .map(words => named.get(words.normalize().toLowerCase())).find(Boolean);
    return new Map(plotted.filter(rowOf).map(specimen => [specimen, rowOf(specimen)]));
  });
  const best = matches.reduce((a, b) => b.size > a.size ? b : a, new Map());
  const further = headings.map((title, column) => ({title, valueOf: specimen => best.get(specimen)?.[column] ?? ""}))
    .filter((_, column) => matches[column] != best);
  byId("table-status").textContent = !best.size ? "No column of that table holds the scans' names."
    : !further.length ? "That table has no column beside the names." : `The table names ${best.size} of ${plotted.length} scans.`;
  if (!best.size || !further.length) return;
  colourings.splice(OWN_COLOURINGS, Infinity, ...further);
  offerColourings(OWN_COLOURINGS);
  drawPlot();
}

function offerColourings(chosen) {
  byId("colour").replaceChildren(...colourings.map(({title}) => new Option(title)));
  byId("colour").selectedIndex = chosen;
}

if (data.shares.length && plotted.length) {
  plot.closest("figure").hidden = false;
  plot.setAttribute("font-family", "sans-serif");
  plot.setAttribute("font-size", 11);
  ["across", "up"].forEach((id, place) => {
    byId(id).append(...data.shares.map((share, k) => new Option(`PC${k + 1} (${Math.round(100 * share)}%)`)));
    byId(id).selectedIndex = Math.min(place, data.shares.length - 1);
  });
  offerColourings(0);
  for (const specimen of plotted) {
    add(specimen.row.cells[0], "button", {class: "to-dot"}, "in the plot").addEventListener("click", () => goToDot(specimen));
  }
  for (const select of document.querySelectorAll("figure select")) select.addEventListener("change", drawPlot);
  document.addEventListener("decided", drawPlot);
  addEventListener("pageshow", () => setTimeout(drawPlot));  // After Back, a browser may put the menus as they were.
  drawPlot();
  byId("open-table").addEventListener("click", () => byId("table").click());
  byId("table").addEventListener("change", ({target}) => {
    const reader = Object.assign(new FileReader(), {onload: () => useTable(reader.result)});
    if (target.files.length) reader.readAsText(target.files[0]);
    target.value = "";
  });
  byId("save-plot").addEventListener("click",
    () => download("plot.svg", "image/svg+xml", new XMLSerializer().serializeToString(plot)));
}
