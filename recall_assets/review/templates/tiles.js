// The user's basemap: tiles in Web Mercator, fitted to the plane of a scene around its origin.

const TILE_PIXELS = 256;
const [LEAST_LEVEL, MOST_LEVEL] = [8, 19]; // a wider view is no plane, and few servers go closer
const MOST_FALLBACKS = 4; // levels by which a missing tile is made up for by a coarser one
const MOST_TILES = 300; // that are kept
const tiles = new Map();
let redrawing;

// The world is a square of side 1, from its north-west corner.
function onWorld([longitude, latitude]) {
  return [longitude / 360 + 0.5, 0.5 - Math.asinh(Math.tan((latitude * Math.PI) / 180)) / (2 * Math.PI)];
}

// The matrix from a scene's plane to the world. `frame` has the origin, and a step along each axis.
function planeToWorld(frame, step) {
  if (!frame || frame.flat().includes(null)) return null;
  const [origin, ...ends] = frame.map(onWorld);
  const around = (east) => east - Math.round(east); // across the antimeridian
  const axes = ends.flatMap(([x, y]) => [around(x - origin[0]) / step, (y - origin[1]) / step]);
  return new DOMMatrix([...axes, ...origin]);
}

function tileAt(level, column, row) {
  const side = 2 ** level;
  const parts = { z: level, x: ((column % side) + side) % side, y: row, "-y": side - 1 - row };
  const address = pageData.tiles.replace(/{(.*?)}/g, (_, name) => parts[name]);
  if (!tiles.has(address)) {
    const image = new Image();
    image.referrerPolicy = "strict-origin"; // servers ask for a referrer, and the page's address has its token
    image.onload = image.onerror = () => {
      cancelAnimationFrame(redrawing);
      redrawing = requestAnimationFrame(() => move());
    };
    image.src = address;
    tiles.set(address, image);
    if (tiles.size > MOST_TILES) tiles.delete(tiles.keys().next().value);
  }
  return tiles.get(address);
}

// `toPixels` is the matrix from the plane to the canvas. Returns whether the server has refused every tile.
function drawTiles(pen, toWorld, toPixels, width, height) {
  const fromWorld = toPixels.multiply(toWorld.inverse());
  const fitting = Math.round(Math.log2(Math.hypot(fromWorld.a, fromWorld.b) / TILE_PIXELS));
  if (!(fitting >= LEAST_LEVEL)) return false;
  const corners = [0, width].flatMap((x) => [0, height].map((y) => fromWorld.inverse().transformPoint({ x, y })));
  const covering = (level) => {
    const [columns, rows] = ["x", "y"].map((axis) => {
      const places = corners.map((corner) => Math.floor(corner[axis] * 2 ** level));
      const first = Math.min(...places);
      return Array.from({ length: Math.max(...places) - first + 1 }, (_, step) => first + step);
    });
    const onMap = rows.filter((row) => row >= 0 && row < 2 ** level);
    return columns.flatMap((column) => onMap.map((row) => ({ level, column, row, image: tileAt(level, column, row) })));
  };
  const missing = ({ image }) => image.complete && !image.naturalWidth;
  const finest = Math.min(fitting, MOST_LEVEL);
  const layers = [covering(finest)];
  while (layers[0].some(missing) && layers.length <= MOST_FALLBACKS) layers.unshift(covering(finest - layers.length));
  for (const { level, column, row, image } of layers.flat()) {
    if (!image.complete || !image.naturalWidth) continue;
    pen.save();
    const { a, b, c, d, e, f } = fromWorld.translate(column / 2 ** level, row / 2 ** level).scale(2 ** -level / TILE_PIXELS);
    pen.transform(a, b, c, d, e, f);
    pen.drawImage(image, 0, 0, TILE_PIXELS + 0.5, TILE_PIXELS + 0.5); // they overlap, or seams would show
    pen.restore();
  }
  pen.fillStyle = "#fff5"; // so that the pair stands out
  pen.fillRect(0, 0, width, height);
  return layers.flat().every(missing);
}
