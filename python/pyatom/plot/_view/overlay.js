// Draws what lies under and over the cloud of one panel: the potential, axes, walls and paths.
// `view.project` turns a place into pixels from the panel's corner.
const INK = "#e6e9ef", FAINT = "#8b93a3", PAPER = "#0d1017";
const POTENTIAL = "#8f98ab", FIELD = "#7cf0a8";
const OUTLINES = {
  wall: { label: "wall", colour: "#d5dae4", width: 3, dash: [] },
  joint: { label: "ends that are joined", colour: FAINT, width: 1.5, dash: [6, 5] },
  screen: { label: "screen", colour: "#d5dae4", width: 1, dash: [] },
  orbit: { label: "classical orbit", colour: "#ffffff", width: 1, dash: [6, 5] },
};
// On a line, the density and V stand this high, and trails hang as far below.
const HEIGHT = 0.85;
// Trails are thinned to about this many segments in a panel, which are drawn so many at a time.
const MOST_SEGMENTS = 3000, PIECE = 25;
const short = (value, digits = 6) => `${+value.toPrecision(digits)}`.replace("-", "−");

function stroke(pen, spots, colour, width, dash = []) {
  Object.assign(pen, { strokeStyle: colour, lineWidth: width, lineJoin: "round" });
  pen.setLineDash(dash);
  pen.beginPath();
  for (const [x, y] of spots) pen.lineTo(x, y);
  pen.stroke();
}

function cross(pen, [x, y]) {
  for (const [ink, width, arm] of [[PAPER, 4, 6], ["#ffffff", 2, 5]]) {
    stroke(pen, [[x - arm, y], [x + arm, y]], ink, width);
    stroke(pen, [[x, y - arm], [x, y + arm]], ink, width);
  }
}

function dot(pen, [x, y], colour, radius) {
  Object.assign(pen, { fillStyle: colour, strokeStyle: PAPER, lineWidth: 1.5 });
  pen.setLineDash([]);
  pen.beginPath();
  pen.arc(x, y, radius, 0, 2 * Math.PI);
  pen.fill();
  pen.stroke();
}

function arrow(pen, from, to, colour) {
  const [dx, dy] = [to[0] - from[0], to[1] - from[1]], head = Math.min(0.5, 7 / Math.hypot(dx, dy));
  const barb = (side) => [to[0] - head * (dx + 0.6 * side * dy), to[1] - head * (dy - 0.6 * side * dx)];
  for (const [ink, width] of [[PAPER, 4.5], [colour, 2]])
    stroke(pen, [from, to, barb(1), to, barb(-1)], ink, width);
}

function write(pen, text, x, y, { align = "center", colour = FAINT, font = "12px system-ui" } = {}) {
  Object.assign(pen, { font: `${font}, sans-serif`, textAlign: align, textBaseline: "middle" });
  Object.assign(pen, { fillStyle: colour, strokeStyle: PAPER, lineWidth: 3 });
  pen.setLineDash([]);
  pen.strokeText(text, x, y);
  pen.fillText(text, x, y);
}

function drawPotential(pen, { potential, axes }, view, share) {
  const [frames, rows, columns] = potential.shape, frame = Math.round(share * (frames - 1));
  const heights = potential.heights.subarray(frame * rows * columns, (frame + 1) * rows * columns);
  if (axes.length === 1) {
    const x = (column) => potential.across[0] * ((2 * column + 1) / columns - 1);
    const curve = Array.from(heights, (v, column) => view.project([x(column), (HEIGHT * v) / 255, 0]));
    stroke(pen, [view.project([x(0), 0, 0]), ...curve, view.project([x(columns - 1), 0, 0])], "#0000", 1);
    pen.fillStyle = `${POTENTIAL}55`;
    pen.fill();
    return stroke(pen, curve, POTENTIAL, 1.5);
  }
  if (potential.frame !== frame) {
    const image = new ImageData(columns, rows), ink = rgb(POTENTIAL).map((part) => 255 * part);
    const strength = axes.length === 3 ? 0.3 : 0.6;
    heights.forEach((v, at) => image.data.set([...ink, strength * v], 4 * at));
    potential.canvas = Object.assign(document.createElement("canvas"), { width: columns, height: rows });
    penOf(potential.canvas).putImageData(image, 0, 0);
    potential.frame = frame;
  }
  const [centre, across, up] = [[0, 0, 0], potential.across, potential.up].map(view.project);
  const from = (tip) => [tip[0] - centre[0], tip[1] - centre[1]];
  pen.save();
  pen.transform(...from(across), ...from(up), ...centre);
  pen.drawImage(potential.canvas, -1, -1, 2, 2);
  pen.restore();
}

// The first of 1, 2, 5, 10, 20 and so on that is at least this long.
function roundLength(least) {
  const power = 10 ** Math.floor(Math.log10(least));
  return power * [1, 2, 5, 10].find((factor) => factor * power >= least);
}

function drawTicks(pen, scene, view) {
  const middle = view.project([0, 0, 0]), name = { colour: INK, font: "14px system-ui" };
  const base = view.height - 22;
  if (scene.axes.length === 1) stroke(pen, [[0, middle[1]], [view.width, middle[1]]], FAINT, 1);
  scene.axes.forEach((label, axis) => {
    const pixels = ((axis ? -1 : 1) * view.scale[axis]) / scene.reach;
    const step = roundLength(55 / Math.abs(pixels));
    const value = (pixel) => scene.centre[axis] + (pixel - middle[axis]) / pixels;
    const [low, high] = (axis ? [view.height - 36, 62] : [30, view.width - 80]).map(value);
    for (let tick = Math.ceil(low / step); tick * step <= high; tick++) {
      const at = middle[axis] + (tick * step - scene.centre[axis]) * pixels;
      stroke(pen, axis ? [[2, at], [7, at]] : [[at, base], [at, base + 5]], FAINT, 1);
      if (axis) write(pen, short(tick * step), 10, at, { align: "left" });
      else write(pen, short(tick * step), at, base + 14);
    }
    if (axis) write(pen, `${label} (${scene.lengthUnit})`, 4, 42, { ...name, align: "left" });
    else write(pen, `${label} (${scene.lengthUnit})`, view.width - 8, view.height - 9, { ...name, align: "right" });
  });
}

function drawAxes(pen, scene, view) {
  // They meet at the true origin, if that is well in view.
  const inView = Math.hypot(...scene.centre) < 0.75 * scene.reach;
  const origin = scene.centre.map((value) => (inView ? -value / scene.reach : 0));
  scene.axes.forEach((name, axis) => {
    if (Math.abs(view.frame[2][axis]) > 0.98) return;
    const along = (value) => view.project(origin.map((part, own) => (own === axis ? value : part)));
    stroke(pen, [view.project(origin), along(0.88)], FAINT, 1);
    write(pen, name, ...along(0.94), { colour: INK, font: "italic 17px serif" });
  });
  const length = roundLength((45 * scene.reach) / view.scale[0]), y = view.height - 6;
  const end = 16 + (length * view.scale[0]) / scene.reach;
  stroke(pen, [[16, y], [end, y]], INK, 2);
  write(pen, `${short(length)} ${scene.lengthUnit}`, (16 + end) / 2, y - 11, { colour: INK });
}

function drawField(pen, { field, fieldUnit }, view, share) {
  const now = field[Math.round(share * (field.length - 1))];
  const peak = Math.max(...field.map(Math.abs)) || 1, base = [view.width - 34, view.height / 2];
  const length = (0.2 * view.height * now) / peak, [right, up] = view.frame;
  dot(pen, base, FIELD, 3);
  arrow(pen, base, [base[0] + length * right[2], base[1] - length * up[2]], FIELD);
  const text = `field ${short(now, 2)} ${fieldUnit}`;
  write(pen, text, view.width - 8, view.height - 12, { align: "right", colour: FIELD });
}

function drawPaths(pen, scene, panel, view, share) {
  const now = Math.round(share * panel.rows), trail = Math.max(2, scene.trail * panel.rows);
  const many = panel.paths.length > 8, line = scene.axes.length === 1;
  const stride = Math.ceil((Math.min(trail, now + 1) * panel.paths.length) / MOST_SEGMENTS) || 1;
  const heads = panel.paths.map(({ places, wraps, colour }) => {
    const head = Math.min(share === 1 ? Infinity : now, places.length / 3 - 1);
    const spot = (row) => {
      const [x, y, z] = places.subarray(3 * row, 3 * row + 3);
      return view.project([x, line ? (HEIGHT * Math.min(row - now, 0)) / trail : y, z]);
    };
    const next = (row) => Math.min(row - (row % stride) + stride, head);
    // Short pieces fade one by one, and are much quicker to draw than one line that crosses itself.
    for (let row = stride * Math.ceil(Math.max(now - trail, 0) / stride); row < head; ) {
      const piece = new Path2D();
      piece.moveTo(...spot(row));
      for (let count = 0; count < PIECE && row < head; count++, row = next(row)) {
        // A trail breaks where its path has passed the joint of a ring.
        const broken = countUpTo(wraps, next(row)) > countUpTo(wraps, row);
        piece[broken ? "moveTo" : "lineTo"](...spot(next(row)));
      }
      pen.globalAlpha = scene.trail === 1 ? 0.75 : clamp(1.5 * (1 - (now - row) / trail), 0.1, 1);
      pen.setLineDash([]);
      for (const [strokeStyle, lineWidth] of many ? [[colour, 1]] : [[PAPER, 3], [colour, 1.5]])
        Object.assign(pen, { strokeStyle, lineWidth, lineJoin: "bevel" }).stroke(piece);
    }
    return [head, spot(head)];
  });
  pen.globalAlpha = 1;
  panel.paths.forEach(({ colour, spin }, index) => {
    const [head, [x, y]] = heads[index], radius = many ? 3.5 : 5.5;
    // A dot that the panel's edge would cut is left out.
    if (Math.min(x, y, view.width - x, view.height - y) < radius) return;
    if (spin) {
      // On a line, the spin's z is drawn upwards.
      const frame = line ? [[1, 0, 0], [0, 0, 1]] : view.frame, own = spin.subarray(3 * head, 3 * head + 3);
      const [dx, dy] = frame.map((way) => (26 / 127) * inner(way, own));
      arrow(pen, [x, y], [x + dx, y - dy], colour);
    }
    dot(pen, [x, y], colour, radius);
  });
}

function drawOutlines(pen, scene, view) {
  for (const { kind, lines } of scene.outlines) {
    const { colour, width, dash } = OUTLINES[kind], thin = scene.axes.length === 3 ? 1 : width;
    for (const line of lines) stroke(pen, line.map(view.project), colour, thin, dash);
  }
}

// Slits may be far narrower than their pattern, so a corner shows them enlarged.
function drawSlits(pen, scene, panel, view, share) {
  const { centre, half } = scene.slits, side = 0.27 * Math.min(view.width, view.height);
  const [left, top] = [48, view.height - side - 34], scale = side / 2 / half;
  if (scale < 2 * view.scale[0]) return;
  const project = ([x, y]) => [left + side / 2 + scale * (x - centre[0]), top + side / 2 - scale * (y - centre[1])];
  pen.save();
  pen.beginPath();
  pen.rect(left, top, side, side);
  Object.assign(pen, { fillStyle: PAPER, strokeStyle: FAINT, lineWidth: 2 }).stroke();
  pen.fill();
  pen.clip();
  drawPaths(pen, scene, panel, { ...view, project }, share);
  drawOutlines(pen, scene, { project });
  pen.restore();
  write(pen, `the slits, × ${short(scale / view.scale[0], 2)}`, left + side / 2, top - 10);
}

// Beside each nucleus, so that its core can be seen, and over the paths.
function drawElements(pen, { elements, nuclei }, view) {
  elements.forEach((element, index) => {
    const [x, y] = view.project(nuclei[index]);
    write(pen, element, x + 8, y - 12, { align: "left", colour: "#ffffff", font: "600 15px system-ui" });
  });
}

function drawOverlay(pen, scene, view, share) {
  (scene.axes.length === 3 ? drawAxes : drawTicks)(pen, scene, view);
  drawOutlines(pen, scene, view);
  for (const place of scene.nuclei) cross(pen, view.project(place));
  if (scene.field) drawField(pen, scene, view, share);
}
