// Sorting, finding, and what each row says of its decision.

const byName = new Intl.Collator(undefined, {numeric: true}).compare;

for (const button of document.querySelectorAll("thead button")) button.addEventListener("click", () => {
  const heading = button.parentElement, column = heading.cellIndex, was = heading.getAttribute("aria-sort");
  const sign = (was ? was == "descending" : column == 0) ? 1 : -1;
  for (const other of heading.parentElement.cells) other.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  const keyed = specimens.map(({name, row}) => [column ? Number(row.cells[column].dataset.key) : name, row]);
  // A missing figure is the worst.
  const ranked = value => Number.isNaN(value) ? Number.MAX_VALUE : value;
  keyed.sort(([a], [b]) => sign * (column ? ranked(a) - ranked(b) : byName(a, b)));
  body.replaceChildren(...keyed.map(([, row]) => row));
});

function find() {
  const plain = text => text.normalize().toLowerCase(), words = plain(byId("find").value).split(/\s+/).filter(Boolean);
  let count = 0;
  for (const {name, row} of specimens) {
    const parts = [".mirrored", ".decided", ".said"].map(part => row.querySelector(part)?.textContent);
    const text = plain([name, ...parts, row.className].join(" "));
    row.hidden = !words.every(word => text.includes(word));
    count += !row.hidden;
  }
  byId("found").textContent = !words.length ? "" : count ? `${count} of ${specimens.length} match.` : "Nothing matches.";
}

function showDecision(specimen) {
  const {verdict, points} = decisionOn(specimen), {row} = specimen;
  row.dataset.verdict = verdict;
  const place = row.querySelector(".decided") ?? add(row.cells[0], "small", {class: "decided"});
  place.textContent = [verdict, points.length && `${points.length} moved`].filter(Boolean).join(", ");
}

function choose(specimen) {
  for (const other of document.querySelectorAll(".chosen")) other.classList.remove("chosen");
  for (const element of [specimen.row, specimen.dot]) element?.classList.add("chosen");
}

function goToRow(specimen) {
  choose(specimen);
  specimen.row.hidden = false;
  specimen.row.querySelector(".name").focus({preventScroll: true});
  specimen.row.scrollIntoView({block: "center"});
}

specimens.forEach(showDecision);
document.addEventListener("decided", event => showDecision(event.detail));
byId("find").addEventListener("input", find);
addEventListener("pageshow", find);
