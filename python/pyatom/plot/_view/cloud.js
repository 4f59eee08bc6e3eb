// Draws clouds and hits with WebGL2. A browser allows only about 16 contexts, so a page holds one
// only while its cloud is changing, and keeps the last picture in an ordinary canvas.
const IDLE_MILLISECONDS = 1500;
const VERTEX = `#version 300 es
  layout(location = 0) in vec3 place;
  layout(location = 1) in float level;
  uniform vec3 right, up, towards, faces[2], palette[9];
  uniform vec2 scale, shift;
  uniform float size, faceSize, depth, skin, solid, opacity, hidden;
  out vec4 colour;
  void main() {
    int low = min(int(8. * level), 7);
    vec3 hue = mix(palette[low], palette[low + 1], 8. * level - float(low));
    float near = dot(towards, place), light = mix(1., clamp(.66 + .8 * near, .25, 1.), solid);
    bool gone = abs(place.x) > hidden;
    gl_PointSize = size;
    if (skin > 0.) {
      // Only the layer behind a cut is bright, or what lies deeper would fill its nodes.
      float behind = depth - min(dot(faces[0], place), dot(faces[1], place));
      gone = gone || behind < 0.;
      light = behind < skin ? .95 - .25 * behind / skin : .2;
      if (behind < skin) gl_PointSize = faceSize;
    }
    colour = opacity * vec4(light * hue, 1.);
    vec2 spot = scale * vec2(dot(right, place), dot(up, place)) + shift;
    gl_Position = gone ? vec4(2., 2., 2., 1.) : vec4(spot, -near / 200., 1.);
  }`;
const FRAGMENT = `#version 300 es
  precision mediump float;
  in vec4 colour;
  out vec4 pixel;
  void main() { pixel = colour; }`;

const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
// This keeps a canvas off the graphics card, which is slow at long lines and may lose its pictures.
const penOf = (canvas) => canvas.getContext("2d", { willReadFrequently: true });
const rgb = (hex) => [1, 3, 5].map((at) => parseInt(hex.slice(at, at + 2), 16) / 255);

class CloudRenderer {
  #gl; #program; #buffers; #timer;

  #open() {
    const gl = document.createElement("canvas").getContext("webgl2", { antialias: false });
    if (!gl) {
      lacks("WebGL 2");
      throw new Error("WebGL 2 is not available.");
    }
    const program = gl.createProgram();
    for (const [kind, source] of [[gl.VERTEX_SHADER, VERTEX], [gl.FRAGMENT_SHADER, FRAGMENT]]) {
      const shader = gl.createShader(kind);
      gl.shaderSource(shader, source);
      gl.compileShader(shader);
      gl.attachShader(program, shader);
    }
    gl.linkProgram(program);
    if (!gl.getProgramParameter(program, gl.LINK_STATUS) && !gl.isContextLost())
      throw new Error(`WebGL 2 refused the shaders: ${gl.getProgramInfoLog(program)}`);
    gl.useProgram(program);
    gl.enable(gl.BLEND);
    gl.blendFunc(gl.ONE, gl.ONE_MINUS_SRC_ALPHA);
    gl.depthFunc(gl.LEQUAL);
    [this.#gl, this.#program, this.#buffers] = [gl, program, new Map()];
  }

  release() {
    this.#gl?.getExtension("WEBGL_lose_context")?.loseContext();
    this.#gl = null;
  }

  #bind(location, values, width, kind) {
    const gl = this.#gl, fresh = !this.#buffers.has(values);
    if (fresh) this.#buffers.set(values, gl.createBuffer());
    gl.bindBuffer(gl.ARRAY_BUFFER, this.#buffers.get(values));
    if (fresh) gl.bufferData(gl.ARRAY_BUFFER, values, gl.STATIC_DRAW);
    gl.enableVertexAttribArray(location);
    gl.vertexAttribPointer(location, width, kind, kind === gl.UNSIGNED_BYTE, 0, 0);
  }

  #set(width, uniforms) {
    for (const [name, value] of Object.entries(uniforms))
      this.#gl[`uniform${width}fv`](this.#gl.getUniformLocation(this.#program, name), [value].flat(2));
  }

  // Return a canvas with the cloud as `look` describes it, drawn anew only if that has changed.
  picture(cloud, look) {
    const key = JSON.stringify(look);
    cloud.canvas ??= document.createElement("canvas");
    if (key === cloud.key) return cloud.canvas;
    if (!this.#gl || this.#gl.isContextLost()) this.#open();
    const gl = this.#gl, { width, height } = look;
    for (const canvas of [gl.canvas, cloud.canvas])
      if (canvas.width !== width || canvas.height !== height) Object.assign(canvas, { width, height });
    this.#draw(cloud, look);
    // Another page may have taken the context meanwhile. The last picture then stays.
    if (!gl.isContextLost()) {
      const pen = penOf(cloud.canvas);
      pen.globalCompositeOperation = "copy";
      pen.drawImage(gl.canvas, 0, 0);
      cloud.key = key;
    }
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => this.release(), IDLE_MILLISECONDS);
    return cloud.canvas;
  }

  #draw(cloud, look) {
    const gl = this.#gl, { width, height, ratio, frame, scale, shift, faces, hazy } = look, solid = look.solid && !hazy;
    const spacing = Math.sqrt((scale[0] * scale[1]) / cloud.shown);
    // A sparse cloud needs a deeper layer to show anything.
    const skin = clamp(27 / Math.sqrt(cloud.shown), 0.06, 0.2);
    gl.viewport(0, 0, width, height);
    gl.clear(gl.COLOR_BUFFER_BIT | gl.DEPTH_BUFFER_BIT);
    // In space, points are opaque and near ones hide far ones. Blended, opposite phases make grey.
    gl[solid ? "enable" : "disable"](gl.DEPTH_TEST);
    this.#set(3, {
      right: frame[0], up: frame[1], towards: frame[2],
      faces: faces ?? frame.slice(1), palette: look.palette.map(rgb),
    });
    this.#set(2, {
      scale: [(2 * ratio * scale[0]) / width, (2 * ratio * scale[1]) / height],
      shift: [(2 * ratio * shift[0]) / width, (-2 * ratio * shift[1]) / height],
    });
    const size = clamp((solid || hazy ? 3 : 1.1) * spacing, 1, 3);
    // Points of a haze are as faint as keeps its depth the same, whatever their size and number.
    const opacity = hazy ? clamp(0.6 * (spacing / size) ** 2, 0.02, 0.75) : solid ? 1 : 0.75;
    this.#set(1, {
      size: ratio * size,
      faceSize: ratio * clamp((1.5 * spacing) / Math.sqrt(skin), 1.5, 5),
      depth: look.depth, skin: faces ? skin : 0, solid: +solid, opacity,
      hidden: cloud.hidden,
    });
    this.#bind(0, cloud.places, 3, gl.FLOAT);
    this.#bind(1, cloud.levels[look.colourMap], 1, gl.UNSIGNED_BYTE);
    gl.drawArrays(gl.POINTS, look.first, cloud.shown);

    gl.disable(gl.DEPTH_TEST);
    gl.disableVertexAttribArray(1);
    cloud.hits.forEach(({ places, colour, shares }, index) => {
      const size = ratio * clamp(150 / Math.sqrt(shares.length), look.line ? 4 : 1.5, 4);
      this.#set(3, { palette: Array(9).fill(rgb(colour)) });
      this.#set(1, { size, skin: 0, solid: 0, opacity: 0.9 });
      this.#bind(0, places, 3, gl.FLOAT);
      gl.drawArrays(gl.POINTS, 0, (look.hits[index] * places.length) / 3 / shares.length);
    });
  }
}
