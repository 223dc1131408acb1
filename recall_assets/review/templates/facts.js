// A card in words: the pair's attributes, sizes and coordinates, and its rivals.

const words = new Intl.Segmenter(undefined, { granularity: "word" });
const folded = (word) => word.normalize("NFKD").replace(/[\u0300-\u036f'’]/g, "").toLowerCase();
const made = (tag, properties, ...children) => {
  const node = Object.assign(document.createElement(tag), properties);
  for (const child of children.flat()) node.append(child);
  return node;
};

// The text, with a mark on each word that the other side lacks. Case, accents and order do not count.
function marked(text, other) {
  if (!other) return [text];
  const theirs = new Set(Array.from(words.segment(other), ({ segment }) => folded(segment)));
  const minus = (segment, index) => segment === "-" && index === 0; // part of a number, though not of a word
  return Array.from(words.segment(text), ({ segment, index, isWordLike }) =>
    (isWordLike || minus(segment, index)) && !theirs.has(folded(segment)) ? made("mark", {}, segment) : segment,
  );
}

const tableRow = (name, cells, className = "") =>
  made("tr", { className }, made("th", {}, name), cells.map((cell) => made("td", {}, cell)));

// A table's longitude and latitude columns would only repeat the line of coordinates.
function repeatsPlace([, ...texts], { places }) {
  const repeats = (text, value) => text.includes(".") && value !== null && Math.abs(text - value) < 1e-7;
  const onAxis = (axis) => texts.every((text, side) => !text || repeats(text, places[side][axis]));
  return texts.some(Boolean) && [0, 1].some(onAxis);
}

function showFacts(card) {
  const filled = card.attributes.filter((line) => (line[1] || line[2]) && !repeatsPlace(line, card));
  element("attributes").replaceChildren(
    ...filled.map(([name, ...texts]) => tableRow(name, texts.map((text, side) => marked(text ?? "", texts[1 - side])))),
    ...card.identity.map(([name, ...texts]) => tableRow(name, texts, "identity")),
  );
  const known = (values) => values.some((value) => value !== null);
  element("measures").replaceChildren(
    ...[
      known(card.areas) && tableRow("area", card.areas.map((area) => areaInWords(area, card.metres))),
      !card.shares.includes(null) && tableRow("overlap", card.shares.map((share) => `${shareInWords(share)} of it`)),
      known(card.places.flat()) && tableRow(card.frame ? "lat, lon" : "x, y", card.places.map((place) => placeOf(place, card))),
    ].filter(Boolean),
  );
  element("values").scrollTop = 0;
  element("rivals").querySelectorAll("ol").forEach((list, side) => {
    list.replaceChildren(...card.rivals[side].map((rival) => rivalOf(rival, side, card)));
    list.parentNode.hidden = !card.rivals[side].length;
  });
}

function clearFacts() {
  for (const part of document.querySelectorAll("#attributes, #measures, #rivals ol")) part.replaceChildren();
}

// Rounding must not make a sliver look like none, nor nearly all like all.
function shareInWords(share) {
  if (share > 1e-6 && share < 0.005) return "under 1%";
  return share >= 0.995 && share < 1 - 1e-6 ? "over 99%" : `${Math.round(100 * share)}%`;
}

function areaInWords(area, inMetres) {
  if (area === null) return "";
  const [count, unit] = !inMetres ? [area, "units²"] : area < 1e6 ? [area, "m²"] : [area / 1e6, "km²"];
  return `${count.toLocaleString("en", { maximumSignificantDigits: 3 })} ${unit}`;
}

// A click copies the coordinates. The link tells the map's server nothing of this page.
function placeOf([x, y], { frame }) {
  if (x === null) return [];
  const [first, second] = frame ? [y.toFixed(6), x.toFixed(6)] : [x, y].map((each) => String(+each.toPrecision(10)));
  const text = made("span", { className: "place", title: "Click to copy" }, `${first}, ${second}`);
  text.onclick = async () => {
    try {
      await navigator.clipboard.writeText(text.textContent);
      element("status").textContent = `Copied ${text.textContent}`;
    } catch {} // the click has selected them, to be copied by hand
  };
  const href = `https://www.openstreetmap.org/?mlat=${first}&mlon=${second}#map=19/${first}/${second}`;
  return frame ? [text, " ", made("a", { href, target: "_blank", rel: "noreferrer" }, "map")] : [text];
}

const rivalName = (side, figure) => (side ? String(figure) : "ABCDEFGH"[figure - 1]);

// Here the words that the pair's other side has are bold, since those are what makes it a rival.
function rivalOf({ figure, id, values, distance, area, share }, side, card) {
  const telling = values.filter(([line]) => !repeatsPlace(card.attributes[line], card));
  const texts = telling.map(([line, text]) => {
    const [name, ...own] = card.attributes[line];
    const shared = marked(text, own[1 - side] || " ").map((piece) =>
      typeof piece === "string" ? made("b", {}, piece) : piece.textContent,
    );
    return made("span", { title: name }, shared);
  });
  const measures = [
    share ? `covers ${shareInWords(share)} of the ${side ? "source" : "target"}` : distanceInWords(distance, card.metres),
    areaInWords(area, card.metres),
  ];
  return made(
    "li",
    { title: `id ${id}` },
    made("i", { className: side ? "badge of-target" : "badge" }, rivalName(side, figure)),
    made("span", { className: "texts" }, texts.length ? texts : id),
    made("span", { className: "quiet" }, measures.filter(Boolean).join(" · ")),
  );
}

function distanceInWords(distance, inMetres) {
  if (distance === null) return "no coordinates";
  return distance ? `${lengthInWords(distance, inMetres)} away` : "meets it";
}
