// The page of a batch: taking verdicts, keeping them across a reload, and saving the CSV.

const batch = pageData;
const total = batch.cards.length;
const storageKey = `recall-assets:${batch.fingerprint}`;

// `steps` holds, for undo, each pair acted on and its verdict before.
let state = { at: 0, verdicts: batch.sheet.slice(1).map((row) => row.at(-1)), steps: [] };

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
  const left = batch.to_go.map((each) => Math.max(each, total) - done);
  element("position").textContent = `pair ${count(state.at + 1)} of ${count(total)}`;
  element("progress").textContent = `${count(done)} of ${count(total)} answered`;
  Object.assign(element("bar"), { max: total, value: done });
  element("remaining").textContent = left.at(-1)
    ? `The whole job needs about ${range(left)} more ${left.at(-1) === 1 ? "verdict" : "verdicts"}.`
    : "This may be the last batch.";
  element("status").textContent = done === total ? `${message} All answered: now save the file.` : message;
  showVerdict(verdict);
  button("undo").disabled = !state.steps.length;
  button("save").classList.toggle("due", done === total);
  const card = batch.cards[state.at];
  showPair({ ...card, shapes: card.shapes.map((side) => side.map((place) => batch.figures[place])) });
}

listen(
  {
    yes: () => answer("yes"),
    no: () => answer("no"),
    skip: () => answer(""),
    undo,
    save,
    back: () => goTo(state.at - 1),
    forward: () => goTo(state.at + 1),
  },
  { d: "save", "ctrl+s": "save" },
);
// Another tab on the same batch would otherwise overwrite these verdicts with its older ones.
addEventListener("storage", (event) => {
  if (event.key !== storageKey) return;
  restore();
  show();
});

restore();
if (total) show();
