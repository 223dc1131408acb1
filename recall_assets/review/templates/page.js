// Taking verdicts, keeping them across a reload, and saving the CSV.

const element = (id) => document.getElementById(id);
const button = (action) => document.querySelector(`button[data-action=${action}]`);
const count = (number) => number.toLocaleString("en");

const batch = JSON.parse(element("batch").textContent);
const total = batch.pairs.length;
const storageKey = `recall-assets:${batch.fingerprint}`;

// `steps` holds, for undo, each pair acted on and its verdict before.
let state = { at: 0, verdicts: Array(total).fill(""), steps: [] };
let sides, views, closeUp, view, zoom;

function withStorage(use) {
  try {
    use(localStorage);
  } catch {
    element("unkept").hidden = false;
  }
}

const restore = () => withStorage((storage) => (state = JSON.parse(storage.getItem(storageKey)) ?? state));
const answered = () => state.verdicts.filter(Boolean).length;

function goTo(pair, message = "") {
  state.at = (pair + total) % total;
  withStorage((storage) => storage.setItem(storageKey, JSON.stringify(state)));
  show(message);
}

function answer(verdict) {
  const pair = state.at;
  state.steps.push([pair, state.verdicts[pair]]);
  if (verdict) state.verdicts[pair] = verdict;
  element("saved").hidden = true;
  const open = [state.verdicts.indexOf("", pair + 1), state.verdicts.indexOf(""), pair];
  goTo(open.find((next) => next >= 0), `Pair ${count(pair + 1)}: ${verdict || "skipped"}.`);
}

function undo() {
  if (!state.steps.length) return;
  const [pair, before] = state.steps.pop();
  state.verdicts[pair] = before;
  element("saved").hidden = true;
  goTo(pair, "Undone.");
}

function save() {
  const quoted = (cell) => (/[",\r\n]/.test(cell) ? `"${cell.replaceAll('"', '""')}"` : cell);
  const rows = batch.sheet.map((row, line) => (line ? [...row.slice(0, -1), state.verdicts[line - 1]] : row));
  const text = rows.map((row) => row.map(quoted).join(",") + "\r\n").join("");
  const mark = /[^\0-\x7f]/.test(text) ? "\ufeff" : ""; // Excel needs it to read accents
  const link = document.createElement("a");
  link.href = URL.createObjectURL(new Blob([mark, text], { type: "text/csv" }));
  link.download = batch.file;
  link.click();
  element("saved").textContent = `Saved to your downloads, with ${count(answered())} of ${count(total)} answered.`;
  element("saved").hidden = false;
}

function show(message = "") {
  const done = answered();
  const verdict = state.verdicts[state.at];
  const left = Math.max(batch.remaining, total) - done;
  element("position").textContent = `pair ${count(state.at + 1)} of ${count(total)}`;
  element("progress").textContent = `${count(done)} of ${count(total)} answered`;
  Object.assign(element("bar"), { max: total, value: done });
  element("remaining").textContent = left
    ? `The whole job needs about ${count(left)} more ${left === 1 ? "verdict" : "verdicts"}.`
    : "This may be the last batch.";
  element("status").textContent = done === total ? `${message} All answered: now save the file.` : message;
  for (const word of ["yes", "no"]) button(word).setAttribute("aria-pressed", verdict === word);
  button("undo").disabled = !state.steps.length;
  button("save").classList.toggle("due", done === total);
  showAttributes();

  sides = flatten(batch.pairs[state.at].map((place) => partsOf(batch.shapes[place])), batch.geographic);
  views = viewsOf(sides);
  chooseView(sizeOf(views[1]) < sizeOf(views[0]) / 10);
}

function showAttributes() {
  const values = new Map();
  batch.cells[state.at].forEach((cell, column) => {
    const heading = batch.sheet[0][column];
    const name = heading.slice("source_".length);
    if (!values.has(name)) values.set(name, ["", ""]);
    values.get(name)[heading.startsWith("source_") ? 0 : 1] = cell;
  });
  element("attributes").replaceChildren();
  for (const [name, cells] of values) {
    const row = element("attributes").insertRow();
    row.appendChild(document.createElement("th")).textContent = name;
    for (const cell of cells) row.insertCell().textContent = cell;
  }
}

function chooseView(close) {
  closeUp = close;
  view = { ...views[Number(closeUp)] };
  element("view").textContent = closeUp ? "Show both shapes" : "Zoom to the smaller";
  draw(element("inset"), sides, views[Number(!closeUp)]);
  redraw();
}

function redraw() {
  zoom = draw(element("map"), sides, view);
  drawScale(element("scale"), zoom, batch.geographic);
}

function zoomBy(factor) {
  view.width /= factor;
  view.height /= factor;
  redraw();
}

const actions = {
  yes: () => answer("yes"),
  no: () => answer("no"),
  skip: () => answer(""),
  undo,
  save,
  view: () => chooseView(!closeUp),
};
const keys = {
  y: actions.yes,
  n: actions.no,
  s: actions.skip,
  u: undo,
  z: undo,
  backspace: undo,
  d: save,
  v: actions.view,
  arrowleft: () => goTo(state.at - 1),
  arrowright: () => goTo(state.at + 1),
  "+": () => zoomBy(1.5),
  "=": () => zoomBy(1.5),
  "-": () => zoomBy(1 / 1.5),
};

addEventListener("keydown", (event) => {
  const key = event.key.toLowerCase();
  const action = event.ctrlKey || event.metaKey ? { s: save, z: undo }[key] : keys[key];
  if (!action || event.altKey) return;
  event.preventDefault();
  if (!event.repeat || key.startsWith("arrow")) action(); // a held key must not answer pairs unseen
});
addEventListener("click", (event) => actions[event.target.closest("[data-action]")?.dataset.action]?.());
addEventListener("resize", () => chooseView(closeUp));
// Another tab on the same batch would otherwise overwrite these verdicts with its older ones.
addEventListener("storage", (event) => {
  if (event.key !== storageKey) return;
  restore();
  show();
});
element("map").addEventListener("wheel", (event) => {
  event.preventDefault();
  zoomBy(event.deltaY < 0 ? 1.2 : 1 / 1.2);
});
element("map").addEventListener("pointermove", (event) => {
  if (!event.buttons) return;
  view.x -= event.movementX / zoom;
  view.y += event.movementY / zoom;
  redraw();
});

restore();
if (total) show();
