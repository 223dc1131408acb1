// Drawing a pair. A part is a point, a line or an area, as a list of paths.
// A view is a centre, and the width and height that must fit around it.

const METRES_A_DEGREE = 111195;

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

// Both sides in a plane with one unit on both axes: metres, where the coordinates are degrees.
function flatten(sides, geographic) {
  if (!geographic) return sides;
  const whole = viewOf(sides.flat());
  if (whole.width > 180) {
    const eastward = (part) => (viewOf([part]).x < 0 ? moved(part, ([x, y]) => [x + 360, y]) : part);
    const joined = sides.map((parts) => parts.map(eastward));
    if (viewOf(joined.flat()).width < whole.width) sides = joined; // the pair lies on the antimeridian
  }
  const smaller = sides.map(viewOf).sort((a, b) => sizeOf(a) - sizeOf(b))[0];
  const narrowing = Math.max(Math.cos((smaller.y * Math.PI) / 180), 0.01);
  const project = ([x, y]) => [x * narrowing * METRES_A_DEGREE, y * METRES_A_DEGREE];
  return sides.map((parts) => parts.map((part) => moved(part, project)));
}

// The view of both shapes, and the close-up of the smaller.
function viewsOf(sides) {
  const [smaller, larger] = sides.map(viewOf).sort((a, b) => sizeOf(a) - sizeOf(b));
  const least = (sizeOf(larger) || 1000) / 50; // a point has no size of its own
  const framed = (view, margin) =>
    sizeOf(view)
      ? { ...view, width: view.width * margin, height: view.height * margin }
      : { ...view, width: least, height: least };
  return [framed(viewOf(sides.flat()), 1.3), framed(smaller, 1.8)];
}

// Returns the pixels for each unit of the plane.
function draw(canvas, sides, view) {
  const { clientWidth: width, clientHeight: height } = canvas;
  canvas.width = width * devicePixelRatio;
  canvas.height = height * devicePixelRatio;
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.lineJoin = pen.lineCap = "round";
  const zoom = Math.min(width / view.width, height / view.height);
  const pixel = ([x, y]) => [width / 2 + (x - view.x) * zoom, height / 2 - (y - view.y) * zoom];
  const circle = (place, radius) => {
    pen.beginPath();
    pen.arc(...pixel(place), radius, 0, 2 * Math.PI);
  };

  sides.forEach((parts, side) => {
    const colour = getComputedStyle(canvas).getPropertyValue(side ? "--target" : "--source").trim();
    pen.strokeStyle = colour;
    // The source is drawn wider, so that it shows under a target that lies exactly on it.
    pen.lineWidth = (side ? 2 : 5) * (width < 300 ? 0.6 : 1);
    for (const { kind, paths } of parts) {
      pen.beginPath();
      if (kind === "Point") {
        circle(paths[0][0], side ? 4 : 7);
      } else {
        for (const path of paths) {
          pen.moveTo(...pixel(path[0]));
          for (const place of path) pen.lineTo(...pixel(place));
        }
      }
      pen.fillStyle = kind === "Point" ? colour : colour + "30";
      if (kind !== "LineString") pen.fill("evenodd");
      pen.stroke();
    }
    const own = viewOf(parts);
    if (sizeOf(own) * zoom < 10) {
      pen.lineWidth = 2;
      circle([own.x, own.y], side ? 13 : 17); // a ring leads the eye to a speck
      pen.stroke();
    }
  });
  return zoom;
}

function drawScale(bar, zoom, geographic) {
  const most = 160 / zoom;
  const power = 10 ** Math.floor(Math.log10(most));
  const length = [5, 2, 1].find((step) => step * power <= most) * power;
  const [count, unit] = !geographic ? [length, "units"] : length < 1000 ? [length, "m"] : [length / 1000, "km"];
  bar.style.width = `${length * zoom}px`;
  bar.textContent = `${count.toLocaleString("en", { maximumSignificantDigits: 1 })} ${unit}`;
}
