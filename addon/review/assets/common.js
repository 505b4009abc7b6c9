// The page's scripts are joined into one, in the order that page.py gives. They only ever set text, and never markup.
"use strict";

const byId = id => document.getElementById(id);
const data = JSON.parse(byId("data").textContent), {specimens} = data;
const body = document.querySelector("tbody");
specimens.forEach((specimen, number) => specimen.row = body.rows[number]);
const specimenOf = new Map(specimens.map(specimen => [specimen.row, specimen]));
const short = value => String(Number(value.toPrecision(3)));

function add(parent, tag, attributes = {}, text = "") {
  const made = parent.appendChild(document.createElementNS(parent.namespaceURI, tag));
  for (const name in attributes) made.setAttribute(name, attributes[name]);
  made.textContent = text;
  return made;
}

function download(name, type, text) {
  const link = Object.assign(document.createElement("a"), {download: name});
  link.href = URL.createObjectURL(new Blob([text], {type}));
  link.click();
}
