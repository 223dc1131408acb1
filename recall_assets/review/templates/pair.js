// What both pages share: showing one pair's card, and the keys.

const element = (id) => document.getElementById(id);
const button = (action) => document.querySelector(`button[data-action=${action}]`);
const count = (number) => number.toLocaleString("en");
const range = (ends) => [...new Set(ends)].map(count).join(" to ");
const pageData = JSON.parse(element("data").textContent);

let scene, views, inMetres, onOther, view, zoom;
let withNeighbours = true;

function showPair(card) {
  showFacts(card);
  inMetres = Boolean(card.metres);
  scene = sceneOf(card);
  const unplaced = ["source", "target"].filter((_, side) => !scene.sides[side][0].parts.length);
  const apart = card.distance ? `${lengthInWords(card.distance, inMetres)} apart` : "They meet";
  element("distance").textContent = [apart, `The ${unplaced} has no coordinates`, ""][unplaced.length];
  element("unplaced").hidden = unplaced.length < 2;
  if (unplaced.length === 2) {
    scene = null;
    return;
  }
  views = viewsOf(scene);
  chooseView(views.first);
}

function showVerdict(verdict) {
  for (const word of ["yes", "no"]) button(word).setAttribute("aria-pressed", verdict === word);
}

function chooseView(other) {
  onOther = other;
  view = { ...(other ? views.other : views.both) };
  element("view").textContent = other ? "Fit both shapes" : views.name;
  draw(element("inset"), scene, other ? views.both : views.other, withNeighbours);
  move();
}

// Pans by pixels, and zooms by a factor.
function move(right = 0, down = 0, factor = 1) {
  if (!scene) return;
  if (right || down) Object.assign(view, { x: view.x + right / zoom, y: view.y - down / zoom });
  Object.assign(view, { width: view.width / factor, height: view.height / factor });
  zoom = draw(element("map"), scene, view, withNeighbours);
  drawScale(element("scale"), zoom, inMetres);
  element("scale").hidden = scene.far && !onOther; // the plane is true to scale only near the source
}

const PAN_PIXELS = 80;
const MAP_ACTIONS = {
  view: () => chooseView(!onOther),
  neighbours: () => ((withNeighbours = !withNeighbours), chooseView(onOther)),
  closer: () => move(0, 0, 1.5),
  further: () => move(0, 0, 1 / 1.5),
  left: () => move(-PAN_PIXELS, 0),
  right: () => move(PAN_PIXELS, 0),
  up: () => move(0, -PAN_PIXELS),
  down: () => move(0, PAN_PIXELS),
};
const KEYS = {
  y: "yes", n: "no", s: "skip", u: "undo", z: "undo", "ctrl+z": "undo", backspace: "undo",
  arrowleft: "back", arrowright: "forward", v: "view", b: "neighbours", "+": "closer", "=": "closer", "-": "further",
  "shift+arrowleft": "left", "shift+arrowright": "right", "shift+arrowup": "up", "shift+arrowdown": "down",
};

// `actions` are the page's own, by name. `keys` adds to KEYS.
function listen(actions, keys) {
  const act = (name) => (actions[name] ?? (scene && MAP_ACTIONS[name]))?.();
  addEventListener("keydown", (event) => {
    const key = event.key.toLowerCase();
    const arrow = key.startsWith("arrow");
    const prefix = event.ctrlKey || event.metaKey ? "ctrl+" : event.shiftKey && arrow ? "shift+" : "";
    const name = { ...KEYS, ...keys }[prefix + key];
    if (!name || event.altKey || (event.target.matches("input") && key !== "escape")) return;
    event.preventDefault();
    if (!event.repeat || arrow) act(name); // a held key must not answer pairs unseen
  });
  addEventListener("click", (event) => act(event.target.closest("[data-action]")?.dataset.action));
  addEventListener("resize", () => scene && chooseView(onOther));
  element("map").addEventListener("wheel", (event) => {
    event.preventDefault();
    move(0, 0, event.deltaY < 0 ? 1.2 : 1 / 1.2);
  });
  element("map").addEventListener("pointermove", (event) => event.buttons && move(-event.movementX, -event.movementY));
}
