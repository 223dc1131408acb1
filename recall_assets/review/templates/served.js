// The served page: fetching pairs, sending verdicts until each is acknowledged, and showing the certificate.

const DOUBLE_PRESS_MS = 250; // nobody judges a pair this fast, so the same key again is a slip
const RETRY_MS = 500;
const BRIEF_WAIT_MS = 300; // a shorter wait for the next pair is not worth a message

// A value that outlasts a reload, where the browser allows it.
function kept(storage, name, fallback) {
  const key = `recall-assets:${pageData.job}:${name}`;
  const slot = {
    set(value) {
      slot.value = value;
      try {
        window[storage].setItem(key, JSON.stringify(value));
      } catch {} // the page still works, and says what is unsent
    },
    get() {
      try {
        slot.value = JSON.parse(window[storage].getItem(key)) ?? slot.value;
      } catch {}
      return slot.value;
    },
    value: fallback,
  };
  slot.set(slot.get());
  return slot;
}

const page = kept("sessionStorage", "page", crypto.randomUUID()).get();
const reviewer = kept("localStorage", "reviewer", `reviewer ${page.slice(0, 4)}`);
const outbox = kept("localStorage", "outbox", []); // answers that the server has not acknowledged
const trail = kept("sessionStorage", "trail", []); // this page's verdicts, oldest first
const cards = new Map();

let state = null; // the newest from the server
let revisited = null; // an earlier verdict on show, as { key, answer }
let shown = null; // the key of the pair on show
let lastPress = { answer: "", at: 0 };
let trouble = "";
let sending = false;
let coverTimer;

const pause = (ms) => new Promise((resume) => setTimeout(resume, ms));
const say = (message) => (element("status").textContent = message);
const percent = (share) => `${(Math.floor(share * 1000 + 1e-6) / 10).toLocaleString("en")}%`;

// Tries until the server answers. Resolves to its reply, or to { refused } with its reason.
async function post(path, body = {}) {
  for (;;) {
    let problem = "No connection. If the command has stopped, run it again and open the address that it prints.";
    try {
      const has = state?.held.filter((key) => cards.has(key)) ?? [];
      const reply = await fetch(path + location.search, {
        method: "POST",
        headers: { "Content-Type": "application/json" },
        body: JSON.stringify({ page, reviewer: reviewer.get(), has, ...body }),
        signal: AbortSignal.timeout(15000),
      });
      if (reply.status === 403) problem = "The command was started again. Open the new address that it printed.";
      else if (reply.status >= 500) problem = "The server cannot keep verdicts. Its terminal says why.";
      else {
        const content = reply.ok ? await reply.json() : { refused: await reply.text() };
        trouble = "";
        return content;
      }
    } catch {}
    if (state?.ending) return { refused: "The review has stopped.", unsent: true };
    trouble = problem;
    render();
    await pause(RETRY_MS);
  }
}

function receive(newer) {
  for (const [key, card] of Object.entries(newer.cards ?? {})) cards.set(key, card);
  if (newer.version >= (state?.version ?? 0)) state = newer;
  render();
}

async function follow() {
  receive(await post("state", { after: -1, active: true }));
  send();
  while (!state?.ending) receive(await post("state", { after: state?.version ?? -1 }));
}

async function send() {
  if (sending) return;
  sending = true;
  for (let next; (next = outbox.get()[0]); ) {
    const reply = await post("verdict", next);
    if (reply.unsent) break;
    outbox.set(outbox.get().filter(({ receipt }) => receipt !== next.receipt));
    if (reply.refused ?? reply.remark) say(reply.refused ?? reply.remark);
    receive(reply.state ?? state);
  }
  sending = false;
}

function answer(word) {
  const [key, at] = [shown, performance.now()];
  if (!key || !element("history").hidden) return;
  if (word === lastPress.answer && at - lastPress.at < DOUBLE_PRESS_MS) return say("A double press counts once.");
  lastPress = { answer: word, at };
  if (!revisited || word !== "skip") {
    const entry = { key, answer: word, reviewer: reviewer.get(), receipt: crypto.randomUUID() };
    outbox.set([...outbox.get(), entry]);
    if (word !== "skip") trail.set([...trail.get().filter((one) => one.key !== key), { key, answer: word }]);
  }
  const done = revisited ? (word === "skip" ? "Left as it was." : `That verdict is now ${word}.`) : "";
  say(done || (word === "skip" ? "Skipped." : `Last verdict: ${word}.`));
  revisited = null;
  render();
  send();
}

async function revisit(verdict) {
  if (verdict && !cards.has(verdict.key)) {
    const card = await post("card", { key: verdict.key });
    if (card.refused) return say(card.refused);
    cards.set(verdict.key, card);
  }
  revisited = verdict ?? null;
  element("history").hidden = true;
  document.activeElement.blur(); // so that the keys answer again
  say(verdict ? `The verdict is ${verdict.answer}. Y or N replaces it, and Esc keeps it.` : "");
  render();
}

function browse(step) {
  const verdicts = trail.get();
  const place = verdicts.findIndex(({ key }) => key === revisited?.key);
  revisit(verdicts[Math.max((place < 0 ? verdicts.length : place) + step, 0)]);
}

async function showHistory() {
  if (!element("history").hidden || state?.ending) return revisit(revisited);
  const rows = (await post("history")).map((verdict) => {
    const row = document.createElement("li");
    const open = row.appendChild(document.createElement("button"));
    for (const text of [verdict.answer, ...verdict.names, verdict.origin]) {
      open.appendChild(document.createElement("span")).textContent = `${text} `;
    }
    open.onclick = () => revisit(verdict);
    return row;
  });
  element("verdicts").replaceChildren(...rows);
  element("history").hidden = false;
  element("search").value = "";
  element("search").focus();
}

function render() {
  const unsent = outbox.get();
  element("connection").hidden = !trouble && !(state?.ending && unsent.length);
  element("connection").textContent =
    trouble + (unsent.length ? ` Answers waiting in this browser to be sent: ${unsent.length}.` : "");
  if (!state) return;
  showCertificate(state.progress);
  const next = state.held.find((key) => cards.has(key) && !unsent.some((entry) => entry.key === key));
  const key = state.ending ? null : (revisited?.key ?? next ?? null);
  if (key && key !== shown) showPair(cards.get(key));
  if (key && !revisited && state.skipped.includes(key)) {
    const way = state.takes_skips
      ? "Skip it again to leave it undecided, which counts against the certificate."
      : "Every link of this job needs a yes, so answer No if nobody can tell.";
    say(`You skipped this pair before. ${way}`);
  }
  shown = key;
  document.body.dataset.pair = key ?? "";
  showVerdict(revisited?.answer);
  for (const action of ["yes", "no", "skip"]) button(action).disabled = !key;
  button("undo").disabled = !trail.get().length || Boolean(state.ending);
  const others = state.reviewers > 1 ? `${state.reviewers} reviewers` : "one reviewer";
  element("position").textContent = revisited ? "an earlier verdict" : others;
  showCover(key);
}

function showCover(key) {
  const cover = element("cover");
  const waiting = state.open && !outbox.get().length ? "Others have the last pairs of this batch…" : "One moment…";
  cover.firstChild.textContent =
    state.ending ?? (state.away ? "Your pairs went to other reviewers.\nPress any key to go on." : waiting);
  if (key) {
    coverTimer = clearTimeout(coverTimer);
    cover.hidden = true;
    return;
  }
  clearFacts();
  if (state.ending) [cover.hidden, element("history").hidden] = [false, true];
  coverTimer ??= setTimeout(() => (cover.hidden = false), BRIEF_WAIT_MS);
}

// A bound trails the truth until near the end, so the model's estimate stands beside it.
function showFigure(name, { estimate, bound, target }) {
  const part = (selector) => element(name).querySelector(selector);
  const rough = estimate > 0.99 ? "over 99%" : `about ${Math.round(100 * estimate)}%`;
  part(".estimate").textContent = estimate === null ? "" : `: ${rough}`;
  part(".estimate").dataset.note = estimate === null ? "" : " (estimate)";
  part("strong").textContent = bound === null ? "not yet" : `${bound < 1 ? "at least " : ""}${percent(bound)}`;
  part("i").style.width = `${100 * (bound ?? 0)}%`;
  part("u").style.width = `${100 * (estimate ?? 0)}%`;
  part("b").style.left = `calc(${100 * target}% - 1px)`;
  part(".goal").textContent = `Target ${percent(target)}`;
  element(name).classList.toggle("met", bound >= target);
}

function showCertificate({ verdicts, earlier, still_there, new_pairs, hint, to_go, budget, confidence, others, ...figures }) {
  const costs = others.map((each) => `${count(each.verdicts)} for ${each.name.replace("f_", "F-")} ${percent(each.target)}`);
  element("others").textContent = costs.length ? `Verdicts to go if you asked for less or more, roughly: ${costs.join(", ")}.` : "";
  element("confidence").textContent = `Certified at ${percent(confidence)} confidence, by bounds that trail the truth until near the end.`;
  element("update").hidden = new_pairs === null && !hint;
  element("update").textContent =
    hint ??
    `The data have changed. New pairs: ${count(new_pairs ?? 0)}. ` +
      `Earlier verdicts: ${count(earlier)}, of which ${count(still_there)} are on pairs that are still there, unchanged.`;
  for (const name of ["recall", "precision", "f_score"]) {
    element(name).hidden = !figures[name];
    if (figures[name]) showFigure(name, figures[name]);
  }
  const [least, most] = to_go;
  element("progress").textContent = `${count(verdicts)} ${verdicts === 1 ? "verdict" : "verdicts"}`;
  element("done").style.width = `${(100 * verdicts) / (verdicts + most || 1)}%`;
  element("maybe-done").style.width = `${(100 * verdicts) / (verdicts + least || 1)}%`;
  element("remaining").textContent =
    (most ? `${least < most ? "Probably" : "About"} ${range(to_go)} to go` : state.ending ? "None to go" : "Counting…") +
    (budget === null ? "" : ` · budget ${count(budget)}`);
}

listen(
  {
    yes: () => answer("yes"),
    no: () => answer("no"),
    skip: () => answer("skip"),
    undo: () => browse(-1),
    back: () => browse(-1),
    forward: () => browse(1),
    history: showHistory,
    resume: () => revisit(null),
    rename() {
      element("reviewer").focus();
      element("reviewer").select();
    },
  },
  { h: "history", r: "rename", escape: "resume" },
);
for (const event of ["keydown", "click"]) {
  addEventListener(event, async () => state?.away && receive(await post("state", { after: -1, active: true })));
}
element("reviewer").value = reviewer.get();
element("reviewer").oninput = ({ target }) => target.value.trim() && reviewer.set(target.value.trim());
element("reviewer").onkeydown = ({ key, target }) => {
  if (key === "Enter") target.blur();
};
element("search").oninput = ({ target }) => {
  for (const row of element("verdicts").children) row.hidden = !folded(row.textContent).includes(folded(target.value));
};
element("search").onkeydown = ({ key }) => {
  if (key === "Enter") element("verdicts").querySelector("li:not([hidden]) button")?.click();
};
follow();
