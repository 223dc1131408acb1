// Drawing a pair. A part is a point, a line or an area, as a list of paths.
// A view is a centre, and the width and height that must fit around it.

function partsOf(shape) {
  if (shape.type === "GeometryCollection") return shape.geometries.flatMap(partsOf);
  const kind = shape.type.replace("Multi", "");
  const members = kind === shape.type ? [shape.coordinates] : shape.coordinates;
  return members
    .map((member) => ({ kind, paths: { Point: [[member]], LineString: [member], Polygon: member }[kind] }))
    .filter((part) => part.paths[0]?.[0]?.length);
}

function viewOf(parts) {
  let [west, south, east, north] = [Infinity, Infinity, -Infinity, -Infinity];
  for (const part of parts) {
    for (const [x, y] of part.paths[0]) {
      west = Math.min(west, x);
      east = Math.max(east, x);
      south = Math.min(south, y);
      north = Math.max(north, y);
    }
  }
  return { x: (west + east) / 2, y: (south + north) / 2, width: east - west, height: north - south };
}

const sizeOf = (view) => Math.max(view.width, view.height);

function moved(part, move) {
  return { kind: part.kind, paths: part.paths.map((path) => path.map(move)) };
}

// A card in a plane with one unit on both axes: metres on the ground, if the layers have a CRS.
// Each side is a list of figures, the pair's own first.
function sceneOf(card) {
  const [originX, originY] = card.gap[0];
  const [wide, tall] = card.metres ?? [1, 1];
  const flat = (shape) =>
    partsOf(shape).map((part) => {
      // Across the antimeridian, a part is brought round to the pair's side.
      const turn = card.geographic ? 360 * Math.round((originX - viewOf([part]).x) / 360) : 0;
      return moved(part, ([x, y]) => [(x + turn - originX) * wide, (y - originY) * tall]);
    });
  const sides = card.shapes.map((side) => side.map(([shape, label]) => ({ parts: flat(JSON.parse(shape)), label })));
  const gap = [[0, 0], [(card.gap[1][0] - originX) * wide, (card.gap[1][1] - originY) * tall]];
  card.rivals.forEach((rivals, side) => {
    for (const { figure } of rivals) sides[side][figure].badge = rivalName(side, figure);
  });
  const toWorld = pageData.tiles && planeToWorld(card.frame, pageData.frame_metres);
  return { sides, gap, toWorld, least: card.least, far: card.far };
}

// The view of both shapes, and a second one: a close-up of a much smaller shape, or else the surroundings.
// A row may have no shape, but one of the two has.
function viewsOf({ sides, least, far }) {
  const pair = sides.map(([own]) => own.parts).filter((parts) => parts.length);
  const [smaller, larger = smaller] = pair.map(viewOf).sort((a, b) => sizeOf(a) - sizeOf(b));
  const framed = (view, margin, size) => ({
    ...view,
    width: Math.max(view.width * margin, size),
    height: Math.max(view.height * margin, size),
  });
  const both = framed(viewOf(pair.flat()), 1.9, sizeOf(larger) ? 0 : least);
  if (far) return { both, other: framed(viewOf(pair[0]), 1.9, least), name: "Zoom to the source" };
  if (sizeOf(smaller) >= sizeOf(larger) / 10) {
    return { both, other: framed(both, 2, least * 2), name: "Show the surroundings" };
  }
  const closeUp = framed(smaller, 1.9, sizeOf(smaller) ? 0 : Math.min(least, sizeOf(larger) / 2));
  return { both, other: closeUp, name: "Zoom to the smaller", first: sizeOf(closeUp) < sizeOf(both) / 10 };
}

// Returns the pixels for each unit of the plane.
function draw(canvas, { sides, gap, toWorld }, view, withNeighbours) {
  const { clientWidth: width, clientHeight: height } = canvas;
  canvas.width = width * devicePixelRatio;
  canvas.height = height * devicePixelRatio;
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.lineJoin = pen.lineCap = "round";
  const zoom = Math.min(width / view.width, height / view.height);
  const pixel = ([x, y]) => [width / 2 + (x - view.x) * zoom, height / 2 - (y - view.y) * zoom];
  const colours = ["--source", "--target"].map((name) => getComputedStyle(canvas).getPropertyValue(name).trim());
  const thin = canvas.id === "inset" ? 0.6 : 1;
  const circle = (place, radius) => {
    pen.beginPath();
    pen.arc(...pixel(place), radius * thin, 0, 2 * Math.PI);
  };
  const trace = (parts, { stroke, fill, line, radius }) => {
    Object.assign(pen, { strokeStyle: stroke, lineWidth: line * thin });
    for (const { kind, paths } of parts) {
      pen.beginPath();
      if (kind === "Point") circle(paths[0][0], radius);
      for (const path of kind === "Point" ? [] : paths) {
        pen.moveTo(...pixel(path[0]));
        for (const place of path) pen.lineTo(...pixel(place));
      }
      pen.fillStyle = kind === "Point" ? stroke : fill;
      if (kind !== "LineString") pen.fill("evenodd");
      if (kind !== "Point") pen.stroke();
    }
  };

  if (toWorld && thin === 1) {
    const refused = drawTiles(pen, toWorld, new DOMMatrix([zoom, 0, 0, -zoom, ...pixel([0, 0])]), width, height);
    element("attribution").classList.toggle("refused", refused);
  }
  // The source is drawn wider, so that it shows under a target that lies exactly on it.
  const neighbours = sides.map((figures) => (withNeighbours ? figures.slice(1) : []));
  neighbours.forEach((figures, side) => {
    const [stroke, fill] = [colours[side] + "66", colours[side] + "0b"];
    for (const { parts, badge } of figures) {
      trace(parts, { stroke: badge ? colours[side] + "bb" : stroke, fill, line: side ? 1 : 2, radius: side ? 3.5 : 5 });
    }
  });
  pen.setLineDash([2, 5]);
  trace([{ kind: "LineString", paths: [gap] }], { stroke: "#1b2733", line: 1.5 });
  pen.setLineDash([]);
  sides.forEach(([{ parts }], side) => {
    if (!parts.length) return;
    const [stroke, fill] = [colours[side], colours[side] + "30"];
    trace(parts, { stroke, fill, line: side ? 4 : 7.5, radius: side ? 5 : 9 });
    const own = viewOf(parts);
    if (sizeOf(own) * zoom < 10) {
      pen.lineWidth = 2 * thin;
      circle([own.x, own.y], side ? 13 : 17); // a ring leads the eye to a speck
      pen.stroke();
    }
  });
  neighbours.forEach((figures, side) => {
    const lines = figures.flatMap(({ parts, badge }) => (badge ? parts : [])).filter(({ kind }) => kind === "LineString");
    trace(lines, { stroke: colours[side] + "dd", line: 1 }); // again, since a rival often runs along the pair
  });
  if (thin === 1) {
    const labelled = (figures, own) => figures.flatMap((each, side) => each.map((one) => ({ ...one, side, own })));
    const others = labelled(neighbours, false).sort((a, b) => !a.badge - !b.badge);
    drawLabels(pen, [...labelled(sides.map(([own]) => [own]), true), ...others], pixel, colours);
  }
  return zoom;
}

// A rival's letter or number: in the middle of an area's box, or else on a vertex.
function drawBadge(pen, { parts, badge, side }, pixel, colours) {
  const [{ kind, paths }, middle] = [parts[0], viewOf(parts)];
  const [x, y] = pixel(kind === "Polygon" ? [middle.x, middle.y] : paths[0][paths[0].length >> 1]);
  pen.save();
  pen.beginPath();
  pen.arc(x, y, 8, 0, 2 * Math.PI);
  Object.assign(pen, { fillStyle: "#fff", strokeStyle: colours[side] + "ee", lineWidth: 1.5 });
  pen.fill();
  pen.stroke();
  Object.assign(pen, { fillStyle: "#1b2733", font: "600 11px system-ui, sans-serif", textAlign: "center", textBaseline: "middle" });
  pen.fillText(badge, x, y + 0.5);
  pen.restore();
  return [x, y];
}

// A point has no shape to know it by, so it gets its name, in the first place beside it that is free.
function drawLabels(pen, figures, pixel, colours) {
  const points = figures.filter(({ parts, label }) => label && parts[0]?.kind === "Point");
  const taken = points // at first, by the rings around the pair
    .filter(({ own }) => own)
    .map(({ parts }) => pixel(parts[0].paths[0][0]))
    .flatMap(([x, y]) => [y - 8, y + 8].map((y) => ({ left: x - 18, right: x + 18, y })));
  for (const rival of figures.filter(({ parts, badge }) => badge && parts.length)) {
    const [x, y] = drawBadge(pen, rival, pixel, colours);
    taken.push({ left: x - 9, right: x + 9, y });
  }
  for (const { parts, label, side, own, badge } of points) {
    const text = label.length > 36 ? `${label.slice(0, 35)}…` : label;
    pen.font = own ? "600 15px system-ui, sans-serif" : "12px system-ui, sans-serif";
    const [x, y] = pixel(parts[0].paths[0][0]);
    const [width, away] = [pen.measureText(text).width, own ? 23 : badge ? 12 : 9];
    const lefts = side ? [x + away, x - away - width] : [x - away - width, x + away];
    const across = Math.max(Math.min(x - width / 2, pen.canvas.clientWidth - width - 4), 4); // on a narrow map
    const fits = ({ left, right }) => left >= 0 && right <= pen.canvas.clientWidth;
    const place = [0, 16, -16, 32, -32]
      .flatMap((down) => lefts.map((left) => [left, down]))
      .concat(own && x >= 0 && x <= pen.canvas.clientWidth ? [[across, side ? -30 : 30], [across, side ? 30 : -30]] : [])
      .map(([left, down]) => ({ left, right: left + width, y: y + down }))
      .filter(fits)
      .find((a) => !taken.some((b) => a.left < b.right && b.left < a.right && Math.abs(a.y - b.y) < 15));
    if (!place) continue;
    taken.push(place);
    Object.assign(pen, { textBaseline: "middle", strokeStyle: "#fff", lineWidth: 4 });
    pen.fillStyle = colours[side] + (own ? "" : "cc");
    pen.strokeText(text, place.left, place.y);
    pen.fillText(text, place.left, place.y);
  }
}

function lengthInWords(length, inMetres) {
  const [count, unit] = !inMetres ? [length, "units"] : length < 1000 ? [length, "m"] : [length / 1000, "km"];
  return `${count.toLocaleString("en", { maximumSignificantDigits: count < 10 ? 2 : 3 })} ${unit}`;
}

function drawScale(bar, zoom, inMetres) {
  const most = 160 / zoom;
  const power = 10 ** Math.floor(Math.log10(most));
  const length = [5, 2, 1].find((step) => step * power <= most) * power;
  bar.style.width = `${length * zoom}px`;
  bar.textContent = lengthInWords(length, inMetres);
}
