// Reads the scenes that page.py packed, and runs the controls. Places are in units of the reach.
const byId = (id) => document.getElementById(id);
const make = (tag, properties) => Object.assign(document.createElement(tag), properties);
const inner = (a, b) => a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
const canvas = document.querySelector("canvas"), renderer = new CloudRenderer();
const described = [...document.querySelectorAll(".scene")].map((own) => own.textContent);
let scene, camera, playing = false, visible = true, queued = false, before = 0, pause;

async function load(index) {
  const text = atob(document.querySelectorAll(".arrays")[index].textContent);
  const bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  const stream = new Response(bytes).body.pipeThrough(new DecompressionStream("gzip"));
  const buffer = await new Response(stream).arrayBuffer(), found = JSON.parse(described[index]);
  const array = (Kind, { offset, count }) => new Kind(buffer, offset, count);

  // Each coordinate was rounded, and stored as its change since the same electron's last place.
  function places(stored, jitter = 0) {
    const steps = array(Int16Array, stored), values = new Float32Array(steps.length);
    for (let i = 3 * stored.lag; i < steps.length; i++) steps[i] += steps[i - 3 * stored.lag];
    for (let i = 0; i < steps.length; i++)
      values[i] = (steps[i] + jitter * (((i * i * 0.6180339887) % 1) - 0.5)) / stored.grid;
    return values;
  }
  for (const cloud of found.clouds) {
    cloud.hidden = (found.hidden - 1) / cloud.places.grid;
    cloud.places = places(cloud.places, 1);
    cloud.levels = cloud.levels.map((own) => array(Uint8Array, own));
    for (const hits of cloud.hits)
      Object.assign(hits, { places: places(hits.places), shares: array(Float32Array, hits.shares) });
  }
  for (const path of found.panels.flatMap((panel) => panel.paths)) {
    path.places = places(path.places);
    path.spin &&= array(Int8Array, path.spin);
  }
  if (found.potential) found.potential.heights = array(Uint8Array, found.potential.heights);
  return found;
}

// The unit vectors to the right, upwards and towards the viewer.
function frameOf({ azimuth, elevation }) {
  const [cos, sin] = [Math.cos(azimuth), Math.sin(azimuth)];
  const [level, rise] = [Math.cos(elevation), Math.sin(elevation)];
  return [[-sin, cos, 0], [-rise * cos, -rise * sin, level], [level * cos, level * sin, rise]];
}

function viewOf(width, height) {
  const line = scene.axes.length === 1, flat = scene.axes.length < 3, frame = frameOf(camera);
  // Room is left for the panel's name, and for ticks.
  const fits = [(width - (flat ? 44 : 8)) / 2, (height - (flat ? 52 : 16)) / 2]
    .map((room, axis) => Math.max(room, 1) / scene.half[axis]);
  const scale = line ? [fits[0] * camera.zoom, fits[1]] : [0, 1].map(() => Math.min(...fits) * camera.zoom);
  const shift = [camera.pan[0] + (flat && !line ? 14 : 0), line ? 0 : camera.pan[1] + (flat ? 0 : 6)];
  const project = (place) => [
    width / 2 + shift[0] + scale[0] * inner(frame[0], place),
    height / 2 + shift[1] - scale[1] * inner(frame[1], place),
  ];
  return { width, height, frame, scale, shift, project };
}

function countUpTo(sorted, value) {
  let [low, high] = [0, sorted.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    [low, high] = sorted[middle] <= value ? [middle + 1, high] : [low, middle];
  }
  return low;
}

function drawPanel(pen, index, view, ratio, share) {
  const panel = scene.panels[index], cloud = scene.clouds[index] ?? scene.clouds[0];
  const colourMap = byId("colour").selectedIndex, { width, height, frame, scale, shift } = view;
  const hits = cloud.hits.map(({ shares }) => countUpTo(shares, share));
  const picture = renderer.picture(cloud, {
    width: Math.ceil(width * ratio), height: Math.ceil(height * ratio), ratio, frame, scale, shift,
    colourMap, palette: scene.colourMaps[colourMap].palette, hits, faces: camera.faces, depth: +byId("depth").value,
    // A molecule's cores and bonds lie deep inside it, so it is seen through unless it is cut.
    solid: scene.axes.length === 3, hazy: scene.elements.length > 0 && !camera.faces,
    line: scene.axes.length === 1,
    // Points are in order of time, so a window that slides over them moves each in its turn.
    first: Math.round(share * (cloud.places.length / 3 - cloud.shown)),
  });
  if (scene.potential) drawPotential(pen, scene, view, share);
  pen.drawImage(picture, 0, 0, picture.width / ratio, picture.height / ratio);
  drawOverlay(pen, scene, view, share);
  if (byId("paths").checked) drawPaths(pen, scene, panel, view, share);
  drawElements(pen, scene, view);
  if (byId("paths").checked && scene.slits) drawSlits(pen, scene, panel, view, share);
  const notes = [
    ...(panel.resting ? ["at rest, as no current flows"] : []),
    ...cloud.hits.map(({ cause }, own) => `${cause}: ${hits[own].toLocaleString("en")}`),
  ];
  if (panel.paths.length || notes.length) {
    write(pen, panel.heading, 16, 13, { align: "left", colour: INK, font: "600 15px system-ui" });
    write(pen, notes.join(", "), 26 + pen.measureText(panel.heading).width, 14, { align: "left" });
  }
}

function draw() {
  const { clientWidth: width, clientHeight: height } = canvas, ratio = Math.min(devicePixelRatio, 2);
  if (!scene || !width || !height) return;
  const share = +byId("time").value, chosen = byId("process").selectedIndex - 1;
  const shown = chosen < 0 ? [...scene.panels.keys()] : [chosen], beside = width >= height;
  const [across, down] = beside ? [Math.floor(width / shown.length), 0] : [0, Math.floor(height / shown.length)];
  const pen = penOf(canvas), view = viewOf(across || width, down || height);
  const size = { width: Math.round(width * ratio), height: Math.round(height * ratio) };
  if (canvas.width !== size.width || canvas.height !== size.height) Object.assign(canvas, size);
  pen.clearRect(0, 0, canvas.width, canvas.height);
  shown.forEach((index, place) => {
    pen.save();
    pen.scale(ratio, ratio);
    pen.translate(place * across, place * down);
    pen.beginPath();
    pen.rect(0, 0, view.width, view.height);
    pen.clip();
    drawPanel(pen, index, view, ratio, share);
    if (place) stroke(pen, [[0, 0], beside ? [0, height] : [width, 0]], "#2a3140", 2);
    pen.restore();
  });
  byId("fault").hidden = true;
  // The clock counts in about a thousandth of the duration, however late it starts.
  const time = scene.start + share * scene.duration, span = Math.abs(scene.duration || time) || 1;
  const decimals = 2 - Math.floor(Math.log10(span));
  const text = Math.abs(decimals) < 7 ? time.toFixed(Math.max(decimals, 0)) : time.toPrecision(3);
  byId("now").value = `t = ${text.replace(/-/g, "−")} ${scene.unit}`;
}

function redraw() {
  if (queued) return;
  queued = true;
  requestAnimationFrame((now) => {
    queued = false;
    if (playing && scene) {
      // A page that was out of sight goes on from where it was.
      const seconds = clamp(now - before, 0, 500) / 1000;
      byId("time").value = (+byId("time").value + seconds / scene.seconds) % 1;
    }
    before = now;
    const begun = performance.now();
    draw();
    // A notebook and its other views share this thread, so a slow picture leaves them as much time.
    clearTimeout(pause);
    if (playing && visible) pause = setTimeout(redraw, performance.now() - begun);
  });
}

function play(on) {
  [playing, before] = [on, performance.now()];
  byId("play").textContent = on ? "Pause" : "Play";
  redraw();
}

// A cut opens towards the viewer, and then stays where it is.
function cut() {
  const [right, , towards] = frameOf(camera), kind = byId("cut").value;
  const turn = kind === "quarter" ? Math.PI / 4 : 0;
  const face = (side) => towards.map((part, axis) => part * Math.cos(turn) + side * right[axis] * Math.sin(turn));
  camera.faces = kind === "none" ? null : [face(-1), face(1)];
  byId("depth").disabled = !camera.faces;
}

function showLegend() {
  const swatch = (background, width, height, more = "") =>
    make("i", { style: `background: ${background}; width: ${width}px; height: ${height}px; ${more}` });
  const disc = (colour) => swatch(colour, 9, 9, "border-radius: 50%");
  function entry({ name, colours, key, smooth }, mark) {
    const scale = smooth
      ? [key[0], swatch(`linear-gradient(90deg, ${colours})`, 70, 10), key[1]]
      : colours.flatMap((colour, index) => [mark(colour), `${key[index] ?? ""} `]);
    return key.length ? [`${name}: `, ...scale] : [...scale, name];
  }
  const paths = scene.panels[0].paths, line = scene.axes.length === 1;
  const causes = new Map(scene.clouds.flatMap(({ hits }) => hits.map((own) => [own.cause, own.colour])));
  const entries = [
    entry(scene.colourMaps[byId("colour").selectedIndex], disc),
    paths.length && entry(scene.pathColours, (colour) => swatch(colour, 18, 3)),
    paths.length && line && ["the past of each path hangs below it"],
    paths[0]?.spin && [line ? "↑ spin, with z up and x to the right" : "↑ spin"],
    scene.nuclei.length && ["+ nucleus"],
    scene.potential && [swatch(POTENTIAL, 14, 10, "opacity: .6"), line ? "potential" : "high potential"],
    ...scene.outlines.map(({ kind }) => {
      const { label, colour, width, dash } = OUTLINES[kind];
      return [swatch("none", 18, 0, `border-top: ${width}px ${dash.length ? "dashed" : "solid"} ${colour}`), label];
    }),
    ...[...causes].map(([cause, colour]) => [disc(colour), cause === "absorbed" ? cause : `hits (${cause})`]),
    scene.field && [swatch(FIELD, 2, 14), "electric field"],
  ];
  byId("legend").replaceChildren(...entries.filter(Boolean).map((parts) => {
    const span = make("span");
    span.append(...parts);
    return span;
  }));
}

function resetCamera() {
  camera = { azimuth: scene.direction[0], elevation: scene.direction[1], zoom: 1, pan: [0, 0] };
  cut();
}

async function choose(index) {
  const loaded = await load(index);
  if (index !== byId("chooser").selectedIndex) return;
  renderer.release();
  scene = loaded;
  const names = scene.panels.map(({ name }) => name), options = (texts) => texts.map((text) => new Option(text));
  byId("caption").textContent = scene.caption;
  byId("colour").replaceChildren(...options(scene.colourMaps.map(({ name }) => name)));
  byId("process").replaceChildren(...options([names.join(" and "), ...names]));
  byId("process").hidden = names.length < 2;
  byId("colour").hidden = scene.colourMaps.length < 2;
  byId("cut").value = scene.halved ? "half" : "none";
  byId("cutting").hidden = scene.axes.length < 3;
  byId("time").value = byId("depth").value = 0;
  byId("play").disabled = byId("time").disabled = !scene.duration;
  resetCamera();
  showLegend();
  // A page out of sight gets no animation frames, but should be drawn all the same.
  draw();
  play(scene.duration !== 0);
}

function zoom(factor) {
  const wanted = clamp(camera.zoom * factor, 0.2, 30);
  camera.pan = camera.pan.map((part) => (part * wanted) / camera.zoom);
  camera.zoom = wanted;
  redraw();
}

// One pointer turns a state in space, and moves any other. Two pinch.
const pointers = new Map();
canvas.onpointerdown = (event) => {
  canvas.setPointerCapture(event.pointerId);
  pointers.set(event.pointerId, [event.clientX, event.clientY]);
};
canvas.onpointerup = canvas.onpointercancel = (event) => pointers.delete(event.pointerId);
canvas.onpointermove = (event) => {
  const last = pointers.get(event.pointerId), now = [event.clientX, event.clientY];
  if (!last || !scene) return;
  const other = [...pointers.values()].find((own) => own !== last);
  const [dx, dy] = [now[0] - last[0], now[1] - last[1]];
  pointers.set(event.pointerId, now);
  if (other) {
    const apart = (spot) => Math.hypot(spot[0] - other[0], spot[1] - other[1]) || 1;
    zoom(apart(now) / apart(last));
  } else if (scene.axes.length < 3 || event.shiftKey) {
    camera.pan = [camera.pan[0] + dx, camera.pan[1] + dy];
  } else {
    camera.azimuth -= dx / 100;
    camera.elevation = clamp(camera.elevation + dy / 100, -Math.PI / 2, Math.PI / 2);
  }
  redraw();
};
canvas.addEventListener("wheel", (event) => {
  event.preventDefault();
  if (scene) zoom(Math.exp(-event.deltaY * (event.deltaMode ? 0.04 : 0.001)));
}, { passive: false });
canvas.ondblclick = () => scene && (resetCamera(), redraw());

byId("chooser").append(...described.map((text) => new Option(JSON.parse(text).title)));
byId("chooser").hidden = described.length < 2;
document.querySelector("h1").hidden = described.length > 1;
byId("chooser").onchange = () => choose(byId("chooser").selectedIndex);
byId("colour").onchange = showLegend;
byId("cut").onchange = cut;
byId("play").onclick = () => play(!playing);
byId("time").onpointerdown = byId("time").oninput = () => play(false);
document.oninput = document.onchange = redraw;
new ResizeObserver(draw).observe(canvas);
new IntersectionObserver((entries) => {
  visible = entries[entries.length - 1].isIntersecting;
  redraw();
}).observe(canvas);
choose(0);
