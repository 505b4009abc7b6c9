// What was accepted, rejected and moved, as decisions.py reads it. The browser keeps a draft until a run has read it.

const draftKey = `snugfit ${data.identity}`;
let draft = {...data.decisions, isSaved: true};
try {
  const kept = JSON.parse(localStorage.getItem(draftKey));
  if (kept?.saved > draft.saved) draft = kept;
  else localStorage.removeItem(draftKey);
} catch { /* Without storage there is still the question on leaving. */ }
const decisions = new Map(draft.specimens.map(decision => [decision.name, decision]));

function decisionOn(specimen) {
  const found = decisions.get(specimen.name), {name, scan} = specimen;
  return found?.scan == scan ? found : {name, scan, verdict: "", points: []};
}

function decide(specimen, change) {
  const decision = {...decisionOn(specimen), ...change};
  if (decision.verdict || decision.points.length) decisions.set(specimen.name, decision);
  else decisions.delete(specimen.name);
  keepDraft(false);
  document.dispatchEvent(new CustomEvent("decided", {detail: specimen}));
}

function keepDraft(isSaved) {
  draft = {...draft, saved: new Date().toISOString(), specimens: [...decisions.values()], isSaved};
  try { localStorage.setItem(draftKey, JSON.stringify(draft)); } catch { /* As above. */ }
  tellIfUnsaved();
}

function tellIfUnsaved() {
  const words = !draft.isSaved ? "Your decisions are not saved yet."
    : draft.saved > data.decisions.saved ? "Put review.json beside this page, and run the same command again." : "";
  for (const place of document.querySelectorAll(".unsaved")) place.textContent = words;
}

for (const button of document.querySelectorAll(".save")) button.addEventListener("click", () => {
  keepDraft(true);
  download("review.json", "application/json", JSON.stringify({...draft, isSaved: undefined}, null, 1));
});
addEventListener("beforeunload", event => draft.isSaved || event.preventDefault());
tellIfUnsaved();
