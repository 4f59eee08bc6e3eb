// Draws the scene that page.py packed. Lengths are in units of the view's reach, about its centre.
"use strict";
const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("scene").textContent);

function unpack(id) {
  const bytes = Uint8Array.from(atob(byId(id).textContent), (letter) => letter.charCodeAt(0));
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip")));
}

const CLOUD_VERTEX = `
  attribute float phase;
  uniform vec3 faces[2], colours[5];
  uniform float cut, depth, size, skin;
  uniform int byElectron;
  varying vec4 colour;
  void main() {
    float turn = phase / 64.;
    vec3 hue = byElectron > 0 ? colours[gl_VertexID % byElectron]
      : mix(colours[int(turn)], colours[int(turn) + 1], fract(turn));
    float behind = depth - min(dot(faces[0], position), dot(faces[1], position));
    float near = clamp(.8 + .5 * (mat3(viewMatrix) * position).z, .35, 1.2);
    // Only the layer behind a cut is bright, or what lies deeper would fill its nodes.
    bool face = cut > 0. && behind < skin;
    colour = face ? vec4(1.15 * hue, .9) : vec4(near * hue, cut > 0. ? .09 : .6);
    gl_PointSize = size * (face ? 1.5 : 1.);
    gl_Position = cut > 0. && behind < 0. ? vec4(2., 2., 2., 1.)
      : projectionMatrix * viewMatrix * vec4(position, 1.);
  }`;
const MARK_VERTEX = `
  uniform vec3 hue;
  uniform float head, trail, size;
  varying vec4 colour;
  void main() {
    colour = vec4(hue, 1. - max(0., head - float(gl_VertexID)) / trail);
    gl_PointSize = size;
    gl_Position = projectionMatrix * viewMatrix * vec4(position, 1.);
  }`;
const PLAIN = "varying vec4 colour; void main() { gl_FragColor = colour; }";
const DISC = `varying vec4 colour; void main() {
  float r = 2. * length(gl_PointCoord - .5);
  gl_FragColor = vec4(r < .7 ? colour.rgb : vec3(0.), step(r, 1.));
}`;

async function start() {
  // The bundle is an AMD module with no dependencies.
  let THREE;
  const define = (_name, _needs, build) => (THREE = build().ThreeJsProvider.THREE);
  new Function("define", await unpack("library").text())(define);
  // It adds styles for panels that are not used here, whose fonts would be looked for on disk.
  for (const style of document.querySelectorAll("style:not(#own)")) style.remove();
  const buffer = await unpack("arrays").arrayBuffer();

  // Each coordinate was rounded, and stored as its change since the same electron's last place.
  function places({ offset, count, lag }, jitter) {
    const steps = new Int16Array(buffer, offset, 3 * count);
    for (let i = 3 * lag; i < steps.length; i++) steps[i] += steps[i - 3 * lag];
    const spread = (i) => (data.flat && i % 3 === 2 ? 0 : jitter * (Math.random() - 0.5));
    return Float32Array.from(steps, (step, i) => (step + spread(i)) / data.grid);
  }

  const canvas = document.querySelector("canvas");
  const renderer = new THREE.WebGLRenderer({ canvas, alpha: true });
  const scene = new THREE.Scene();
  const camera = new THREE.OrthographicCamera(-1, 1, 1, -1, 0, 200);
  const vector = (xyz) => new THREE.Vector3(...xyz);
  const ratio = Math.min(devicePixelRatio, 2);

  function add(Kind, positions, vertexShader, fragmentShader, values) {
    const uniforms = Object.fromEntries(Object.entries(values).map(([k, value]) => [k, { value }]));
    const options = { uniforms, vertexShader, fragmentShader, transparent: true, depthTest: false };
    const object = new Kind(new THREE.BufferGeometry(), new THREE.ShaderMaterial(options));
    object.geometry.setAttribute("position", new THREE.BufferAttribute(positions, 3));
    Object.assign(object, { uniforms, frustumCulled: false, renderOrder: scene.children.length });
    scene.add(object);
    return object;
  }
  const mark = (Kind, positions, colour, size = 0, trail = 1) =>
    add(Kind, Float32Array.from(positions), MARK_VERTEX, size ? DISC : PLAIN, {
      hue: new THREE.Color(colour), head: 0, trail, size: size * ratio,
    });

  const cloud = add(THREE.Points, places(data.cloud, 1), CLOUD_VERTEX, PLAIN, {
    faces: [], colours: [], byElectron: 0, cut: 0, depth: 0, size: 1, skin: data.skin,
  });
  // Near points hide far ones, or lobes behind each other would blend.
  cloud.material.depthTest = !data.flat;
  const phases = new Uint8Array(buffer, data.phases, data.cloud.count);
  cloud.geometry.setAttribute("phase", new THREE.BufferAttribute(phases, 1));
  const labels = data.axes.map((name, axis) => {
    const tip = vector(data.origin).setComponent(axis, 0.9);
    mark(THREE.Line, [...data.origin, ...tip], "#7c8494");
    const label = Object.assign(document.createElement("span"), { className: "axis" });
    canvas.after(label);
    label.textContent = name;
    return { label, axis, tip: tip.setComponent(axis, 0.95) };
  });
  mark(THREE.Line, data.guide.flat(), "#ffffff");
  mark(THREE.Points, data.nuclei.flat(), "#ff3355", 9);
  const paths = data.paths.map((path) => {
    const positions = places(path, 0);
    const line = mark(THREE.Line, positions, path.colour, 0, data.trail);
    return { line, dot: mark(THREE.Points, positions, path.colour, 13), ...path };
  });

  // Looking straight down z, the azimuth is lost unless the viewer leans a little.
  camera.position.copy(vector(data.towards).addScaledVector(vector(data.up), -1e-4)).setLength(100);
  const controls = new THREE.OrbitControls(camera, canvas, { parameters: { cameraUpAxis: "z" } });
  Object.assign(controls, { minZoom: 0.2, maxZoom: 30 });

  let playing = false, queued = false, before = 0;
  function draw(now) {
    queued = false;
    if (playing) byId("time").value = (+byId("time").value + (now - before) / data.milliseconds) % 1;
    before = now;
    const share = +byId("time").value, { clientWidth: width, clientHeight: height } = canvas;
    const pixels = (Math.min(width, height) / 2) * camera.zoom;
    // Rows are in order of time, so a window that slides over them moves each point in its turn.
    cloud.geometry.setDrawRange(Math.round(share * (data.cloud.count - data.shown)), data.shown);
    const size = (2.2 * pixels) / Math.sqrt(data.shown);
    cloud.uniforms.size.value = ratio * Math.min(Math.max(size, 1), 2.5);
    cloud.uniforms.depth.value = +byId("depth").value;
    for (const { line, dot, count, wraps } of paths) {
      const head = Math.round(share * (count - 1));
      // A trail begins anew where its path has wrapped round a ring.
      const tail = Math.max(0, head - data.trail, wraps.findLast((row) => row <= head) ?? 0);
      line.uniforms.head.value = head;
      line.geometry.setDrawRange(tail, head - tail + 1);
      dot.geometry.setDrawRange(head, 1);
      line.visible = dot.visible = byId("paths").checked;
    }
    renderer.render(scene, camera);
    for (const { label, axis, tip } of labels) {
      const { x, y } = tip.clone().project(camera);
      label.hidden = Math.abs(camera.getWorldDirection(vector([])).getComponent(axis)) > 0.98;
      Object.assign(label.style, { left: `${50 + 50 * x}%`, top: `${50 - 50 * y}%` });
    }
    const length = +((100 * data.reach) / pixels).toPrecision(1);
    byId("ruler").textContent = `${length} a₀`;
    byId("ruler").style.width = `${(length * pixels) / data.reach}px`;
    byId("clock").value = `${(data.start + share * data.duration).toPrecision(3)} ${data.unit}`;
    if (playing) redraw();
  }
  function redraw() {
    if (!queued) requestAnimationFrame(draw);
    queued = true;
  }

  // A cut opens towards the viewer, and then stays where it is.
  function cut() {
    const towards = camera.position.clone().sub(controls.target).normalize();
    const turns = byId("cut").value === "quarter" ? [-1, 1] : [0, 0];
    const up = vector([0, 1, 0]).applyQuaternion(camera.quaternion);
    const faces = turns.map((turn) => towards.clone().applyAxisAngle(up, (turn * Math.PI) / 4));
    cloud.uniforms.faces.value = faces;
    cloud.uniforms.cut.value = +(byId("cut").value !== "none");
    cloud.material.depthWrite = byId("depth").disabled = !cloud.uniforms.cut.value;
  }
  function recolour() {
    const { name, colours, key } = data.tints[byId("colour").selectedIndex];
    const five = [0, 1, 2, 3, 4].map((k) => new THREE.Color(colours[k % colours.length]));
    cloud.uniforms.colours.value = five;
    cloud.uniforms.byElectron.value = name === "electron" ? colours.length : 0;
    byId("key").replaceChildren(...key.map(([text, colour]) =>
      Object.assign(document.createElement("span"), { textContent: text, style: `background: ${colour}` })));
  }
  function play(on) {
    [playing, before] = [on, performance.now()];
    byId("play").textContent = on ? "Pause" : "Play";
    redraw();
  }

  byId("colour").append(...data.tints.map(({ name }) => new Option(name)));
  byId("colour").onchange = recolour;
  byId("cut").value = data.halved ? "half" : "none";
  byId("cut").onchange = cut;
  byId("cutting").hidden = data.flat;
  byId("play").disabled = byId("time").disabled = !data.duration;
  byId("play").onclick = () => play(!playing);
  byId("time").onpointerdown = byId("time").oninput = () => play(false);
  document.oninput = document.onchange = redraw;
  controls.addEventListener("change", redraw);
  cut();
  recolour();
  new ResizeObserver(() => {
    const { clientWidth: width, clientHeight: height } = canvas, side = Math.min(width, height);
    if (!side) return;
    const [right, top] = [width / side, height / side];
    Object.assign(camera, { left: -right, right, top, bottom: -top }).updateProjectionMatrix();
    renderer.setSize(width * ratio, height * ratio, false);
    redraw();
  }).observe(canvas);
}

start().catch((error) => {
  byId("caption").textContent = `This view needs a browser with WebGL 2. ${error}`;
  throw error;
});
