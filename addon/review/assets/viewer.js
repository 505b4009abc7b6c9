// One specimen beside its template, turning together.

const dialog = document.querySelector("dialog"), layerButtons = [...document.querySelectorAll("#layers button")];
const wholeView = () => ({axes: [[1, 0, 0], [0, 1, 0], [0, 0, 1]], centre: [0, 0, 0], zoom: 1});
const camera = wholeView(), pictures = ["scan", "template"].map(id => new Picture(byId(id), camera));
const BEHIND = .04, MOST_NAMED = 60, GRIP = 10;  // In the frame's units; points; and pixels.
let shown = null, layer = -1, chosenPoint = -1, isDue = false;

const labelOf = number => data.labels[number] ?? String(number + 1);
const toScan = point => shown.specimen.toScan.map(row => dot(row, point) + row[3]);
const scanUnit = () => Math.hypot(...shown.specimen.toScan[0].slice(0, 3));
const moveOf = number => decisionOn(shown.specimen).points.find(
  move => move.name == labelOf(number) && (move.number == number + 1 || data.labels[move.number - 1] != move.name));

function fromScan(point) {
  const {toScan} = shown.specimen;
  return toScan.reduce((sum, row, k) => plus(sum, row.slice(0, 3), (point[k] - row[3]) / scanUnit() ** 2), [0, 0, 0]);
}

function placeOf(number) {
  const move = moveOf(number);
  return shown.held?.number == number ? shown.held.place : move ? fromScan(move.position) : shown.points[number].slice(0, 3);
}

async function show(specimen) {
  const template = data.templates[specimen.template], opening = show.last = {specimen};
  opening.meshes = template
    ? await Promise.all([meshOf(specimen.shape, specimen.paint), meshOf(template.shape, specimen.templatePaint)]) : [];
  if (opening != show.last) return;
  shown = {...opening, points: rowsOf(specimen.points, 5), origins: rowsOf(template?.points, 3)};
  if (chosenPoint >= shown.points.length && template) chosenPoint = -1;
  const rows = listedRows();
  byId("shown-name").textContent = `${specimen.name} (${rows.indexOf(specimen.row) + 1} of ${rows.length})`;
  byId("shown-said").replaceChildren(...specimen.row.querySelector(".said").cloneNode(true).children);
  if (byId("points").contains(document.activeElement)) byId("scan").focus();
  byId("points").replaceChildren();
  shown.points.forEach((_, number) => {
    const button = add(byId("points"), "button");
    add(button, "span", {}, labelOf(number));
    add(button, "span");
    button.addEventListener("click", () => lookAt(number));
  });
  document.querySelector("aside").hidden = !shown.points.length;
  if (!dialog.open) dialog.showModal();
  update();
}

const listedRows = () => [...body.rows].filter(row => !row.hidden);

function step(by) {
  const rows = listedRows(), next = rows[rows.indexOf(show.last.specimen.row) + by];
  if (next) show(specimenOf.get(next));
}

function update() {
  const {specimen, points} = shown, press = (button, isOn) => button.setAttribute("aria-pressed", isOn);
  for (const verdict of ["accepted", "rejected"]) press(byId(verdict), decisionOn(specimen).verdict == verdict);
  layerButtons.forEach((button, place) => press(button, place - 1 == layer));
  const ends = [["0", `${short(specimen.topGap ?? 0)} or more`], ["none", `${data.topStretch} times`], ["measured", "inferred"]];
  byId("legend").hidden = layer < 0;
  byId("legend").querySelectorAll("span").forEach((span, end) => span.textContent = ends[layer]?.[end] ?? "");
  [...byId("points").children].forEach((button, number) => {
    const [x, , , spread, measured] = points[number];
    press(button, number == chosenPoint);
    button.lastChild.textContent = moveOf(number) ? "moved" : Number.isNaN(x) ? "missing"
      : [measured < .5 && "inferred", spread > 0 && `± ${short(spread)}`].filter(Boolean).join(" ");
  });
  const isChosen = chosenPoint >= 0 && chosenPoint < points.length, place = isChosen ? toScan(placeOf(chosenPoint)) : [NaN];
  byId("place").textContent = place.some(Number.isNaN) ? "" : place.map(value => Number(value.toPrecision(5))).join(", ");
  byId("put-back").hidden = !(isChosen && moveOf(chosenPoint));
  redraw();
}

function redraw() {
  if (!isDue) requestAnimationFrame(drawViewer);
  isDue = true;
}

function drawViewer() {
  isDue = false;
  const {specimen, meshes, points, origins} = shown;
  const titles = ["The scan", `Template ${specimen.templateName}`]
    .map((words, side) => specimen.flipped?.[side] ? `${words}, shown mirrored` : words);
  pictures.forEach((picture, side) => {
    picture.draw(meshes[side], layer, meshes.length ? titles[side] : side ? "" : "There is no fit to show.");
    picture.marks = (side ? origins : points).map((origin, number) => {
      const [x, y, depth] = picture.project(side ? origin : placeOf(number)), isChosen = number == chosenPoint;
      const isSeen = depth < picture.depthAt(x, y) + BEHIND, [, , , spread, measured] = points[number] ?? [];
      const colour = isChosen ? "#ffd400" : side ? "#1f7bff" : moveOf(number) ? "#14b85a" : measured < .5 ? "#b45cff" : "#1f7bff";
      if (Number.isNaN(x)) return null;
      if (!side && spread > 0 && isSeen && !moveOf(number)) picture.ring(x, y, picture.scale * spread / scanUnit(), colour);
      picture.ring(x, y, isSeen && (isChosen || points.length <= MOST_NAMED) ? 4 : 2.5, colour, isSeen);
      if (isChosen || (isSeen && points.length <= MOST_NAMED)) {
        picture.write(labelOf(number).slice(0, 24), x + 7, y - 5, isChosen ? colour : "#fff");
      }
      return isSeen || isChosen ? [x, y] : null;
    });
  });
}

// Turns both to face this point, and goes closer.
function lookAt(number) {
  chosenPoint = number;
  const side = placeOf(number).some(Number.isNaN) ? 1 : 0, place = side ? shown.origins[number] : placeOf(number);
  if (!place.some(Number.isNaN)) {
    const {points, normals} = shown.meshes[side], gaps = points.map(point => Math.hypot(...plus(point, place, -1)));
    const reach = Math.min(...gaps) + .03;
    const away = unit(normals.reduce((sum, normal, n) => gaps[n] < reach ? plus(sum, normal, -1) : sum, [0, 0, 1e-9]));
    const right = unit(cross(plus(camera.axes[1], camera.axes[2], .01), away));
    Object.assign(camera, {axes: [right, cross(away, right), away], centre: place, zoom: Math.max(camera.zoom, 2.5)});
  }
  update();
}

function turn(across, down) {
  let [right, below, away] = camera.axes;
  const turned = (a, b, angle) => [plus(plus([0, 0, 0], a, Math.cos(angle)), b, -Math.sin(angle)),
    plus(plus([0, 0, 0], b, Math.cos(angle)), a, Math.sin(angle))];
  [right, away] = turned(right, away, across);
  [below, away] = turned(below, away, down);
  camera.axes = [right, below, away];
  redraw();
}

function zoom(times) {
  camera.zoom = Math.min(Math.max(camera.zoom * times, .3), 60);
  redraw();
}

function surfaceAt(x, y) {
  const depth = pictures[0].depthAt(x, y);
  return Number.isFinite(depth) && data.labels.length ? pictures[0].lift(Math.floor(x) + .5, Math.floor(y) + .5, depth) : null;
}

// With no `place`, the move is taken back.
function move(number, place) {
  const old = moveOf(number), points = decisionOn(shown.specimen).points.filter(other => other != old);
  if (place) points.push({number: number + 1, name: labelOf(number), position: toScan(place)});
  decide(shown.specimen, {points});
  update();
}

function nudge(across, down) {
  if (chosenPoint < 0 || chosenPoint >= shown.points.length) return;
  const place = placeOf(chosenPoint), [x, y] = pictures[0].project(place.some(Number.isNaN) ? camera.centre : place);
  const goal = surfaceAt(x + 3 * across, y + 3 * down);
  if (goal) move(chosenPoint, goal);
}

function judge(verdict) {
  decide(shown.specimen, {verdict: decisionOn(shown.specimen).verdict == verdict ? "" : verdict});
  update();
}

pictures.forEach((picture, side) => {
  const {canvas} = picture;
  let drag = null;
  canvas.addEventListener("pointerdown", event => {
    const {offsetX: x, offsetY: y} = event, gaps = picture.marks.map(at => at ? Math.hypot(at[0] - x, at[1] - y) : Infinity);
    const number = event.button || event.shiftKey || Math.min(...gaps) > GRIP ? -1 : gaps.indexOf(Math.min(...gaps));
    drag = {x, y, number: side ? -1 : number, shifts: event.button || event.shiftKey, hasBegun: false};
    canvas.setPointerCapture(event.pointerId);
    if (number >= 0) chosenPoint = number;
    update();
  });
  canvas.addEventListener("pointermove", ({offsetX: x, offsetY: y}) => {
    if (!drag || !(drag.hasBegun ||= Math.hypot(x - drag.x, y - drag.y) > 2)) return;
    if (drag.number >= 0) {
      const place = surfaceAt(x, y);
      if (place) shown.held = {number: drag.number, place};
    } else if (drag.shifts) {
      camera.centre = picture.lift(canvas.width / 2 + drag.x - x, canvas.height / 2 + drag.y - y, 0);
    } else {
      turn((x - drag.x) / 120, (y - drag.y) / 120);
    }
    Object.assign(drag, {x, y});
    redraw();
  });
  canvas.addEventListener("lostpointercapture", () => {
    const {held} = shown;
    drag = shown.held = null;
    if (held) move(held.number, held.place);
  });
  canvas.addEventListener("wheel", event => {
    event.preventDefault();
    const under = () => picture.lift(event.offsetX, event.offsetY, 0), before = under();
    zoom(event.deltaY < 0 ? 1.2 : 1 / 1.2);
    camera.centre = plus(camera.centre, plus(before, under(), -1));
  }, {passive: false});
  canvas.addEventListener("contextmenu", event => event.preventDefault());
});

const KEYS = {
  "+": () => zoom(1.3), "=": () => zoom(1.3), "-": () => zoom(1 / 1.3), "0": () => redraw(Object.assign(camera, wholeView())),
  i: () => nudge(0, -1), j: () => nudge(-1, 0), k: () => nudge(0, 1), l: () => nudge(1, 0),
  a: () => judge("accepted"), r: () => judge("rejected"),
};
document.addEventListener("keydown", event => {
  const arrow = {ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1]}[event.key];
  const act = KEYS[event.key.toLowerCase()];
  if (!dialog.open || event.ctrlKey || event.metaKey || event.altKey || !(arrow || act)) return;
  event.preventDefault();
  if (!arrow) act();
  else if (event.shiftKey) turn(arrow[0] * Math.PI / 12, arrow[1] * Math.PI / 12);
  else step(arrow[0] + arrow[1]);
});

body.addEventListener("click", ({target}) => {
  const isReading = !getSelection().isCollapsed && !target.closest("button");
  if (target.closest("tr") && !target.closest(".to-dot") && !isReading) show(specimenOf.get(target.closest("tr")));
});
layerButtons.forEach((button, place) => button.addEventListener("click", () => update(layer = place - 1)));
for (const verdict of ["accepted", "rejected"]) byId(verdict).addEventListener("click", () => judge(verdict));
byId("previous").addEventListener("click", () => step(-1));
byId("next").addEventListener("click", () => step(1));
byId("put-back").addEventListener("click", () => move(chosenPoint, null));
byId("close").addEventListener("click", () => dialog.close());
dialog.addEventListener("close", () => goToRow(shown.specimen));
new ResizeObserver(() => dialog.open && redraw()).observe(byId("stage"));
