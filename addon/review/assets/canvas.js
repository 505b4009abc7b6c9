// Draws a small mesh with a depth buffer of its own, so that it needs no graphics card, and a pixel gives its point.

const dot = (a, b) => a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
const cross = (a, b) => [a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]];
const plus = (a, b, times = 1) => a.map((value, k) => value + times * b[k]);
const unit = a => plus([0, 0, 0], a, 1 / (Math.hypot(...a) || 1));
const bytesOf = text => Uint8Array.from(atob(text), letter => letter.charCodeAt(0));
const HEAT = [[228, 224, 216], [245, 166, 74], [194, 30, 20]], LIGHT = unit([-.3, -.4, -.87]);

async function inflated(text) {
  const stream = new Blob([bytesOf(text)]).stream().pipeThrough(new DecompressionStream("deflate"));
  return new Uint8Array(await new Response(stream).arrayBuffer());
}

function rowsOf(text, width) {
  const values = new Float32Array(bytesOf(text ?? "").buffer);
  return Array.from({length: values.length / width}, (_, row) => [...values.subarray(row * width, (row + 1) * width)]);
}

// As models.py packs it. The normals point outwards.
async function meshOf({count, step, data}, paint) {
  const bytes = await inflated(data), half = bytes.length / 2, faces = half / 3 - count;
  const word = place => (bytes[place] | bytes[half + place] << 8) << 16 >> 16, points = [], triangles = [];
  for (let n = 0, at = [0, 0, 0]; n < count; n++) points.push(at = plus(at, [0, 1, 2].map(k => word(k * count + n)), step));
  for (let n = 0, first = 0; n < faces; n++) {
    first += word(3 * count + n);
    triangles.push([first, first + word(3 * count + faces + n), first + word(3 * count + 2 * faces + n)]);
  }
  const normals = points.map(point => faces ? [0, 0, 0] : point);
  let volume = 0;
  for (const corners of triangles) {
    const [a, b, c] = corners.map(corner => points[corner]), normal = cross(plus(b, a, -1), plus(c, a, -1));
    volume += dot(a, normal);
    for (const corner of corners) normals[corner] = plus(normals[corner], normal);
  }
  const outwards = normals.map(normal => unit(plus([0, 0, 0], normal, volume < 0 ? -1 : 1)));
  return {points, triangles, normals: outwards, paint: await inflated(paint)};
}

class Picture {
  // The `camera` has `axes` (right, down and away), a `centre` and a `zoom`. Several pictures may share it.
  constructor(canvas, camera) {
    Object.assign(this, {canvas, camera, pen: canvas.getContext("2d")});
  }

  get scale() {
    return .48 * this.camera.zoom * Math.min(this.canvas.height, 1.5 * this.canvas.width);
  }

  project(point) {
    const {axes, centre} = this.camera, {scale, canvas} = this, arm = plus(point, centre, -1);
    return [canvas.width / 2 + scale * dot(arm, axes[0]), canvas.height / 2 + scale * dot(arm, axes[1]), dot(arm, axes[2])];
  }

  lift(x, y, depth) {
    const {axes, centre} = this.camera, {width, height} = this.canvas;
    const along = [(x - width / 2) / this.scale, (y - height / 2) / this.scale, depth];
    return axes.reduce((point, axis, k) => plus(point, axis, along[k]), centre);
  }

  depthAt(x, y) {
    const {width, height} = this.canvas, isInside = x >= 0 && y >= 0 && x < width && y < height;
    return isInside ? this.depths[Math.floor(y) * width + Math.floor(x)] : Infinity;
  }

  // `layer` is one of the paint's three, or -1.
  draw(mesh, layer, title) {
    const {canvas, pen} = this;
    const width = canvas.width = canvas.clientWidth || 1, height = canvas.height = canvas.clientHeight || 1;
    const image = pen.createImageData(width, height);
    new Uint32Array(image.data.buffer).fill(0xff2e2926);
    this.depths = new Float32Array(width * height).fill(Infinity);
    if (mesh) {
      const light = this.camera.axes.reduce((sum, axis, k) => plus(sum, axis, LIGHT[k]), [0, 0, 0]);
      const corners = mesh.points.map((point, n) => {
        const heat = layer < 0 ? 0 : 2 * mesh.paint[layer * mesh.points.length + n] / data.levels, low = heat < 1 ? 0 : 1;
        const shade = .25 + .75 * Math.abs(dot(mesh.normals[n], light));
        const colour = HEAT[low].map((from, k) => shade * (from + (heat - low) * (HEAT[low + 1][k] - from)));
        return [...this.project(point), ...colour];
      });
      for (const [a, b, c] of mesh.triangles) this.fill(image, corners[a], corners[b], corners[c]);
      const reach = 2.5 * this.scale / Math.sqrt(corners.length);
      for (const [x, y, ...rest] of mesh.triangles.length ? [] : corners) {
        this.fill(image, [x, y - reach, ...rest], [x - reach, y + reach / 2, ...rest], [x + reach, y + reach / 2, ...rest]);
      }
    }
    pen.putImageData(image, 0, 0);
    this.write(title, 8, 18, "#fff");
  }

  // Each corner is x, y, depth, red, green and blue.
  fill({data: pixels, width, height}, a, b, c) {
    const twice = (b[0] - a[0]) * (c[1] - a[1]) - (c[0] - a[0]) * (b[1] - a[1]), {depths} = this;
    if (!twice) return;
    const left = Math.max(Math.floor(Math.min(a[0], b[0], c[0])), 0), right = Math.min(Math.max(a[0], b[0], c[0]), width);
    const top = Math.max(Math.floor(Math.min(a[1], b[1], c[1])), 0), bottom = Math.min(Math.max(a[1], b[1], c[1]), height);
    for (let y = top; y < bottom; y++) for (let x = left; x < right; x++) {
      const across = x + .5 - a[0], down = y + .5 - a[1], cell = y * width + x;
      const v = (across * (c[1] - a[1]) - (c[0] - a[0]) * down) / twice;
      const w = ((b[0] - a[0]) * down - across * (b[1] - a[1])) / twice, u = 1 - v - w;
      const depth = u * a[2] + v * b[2] + w * c[2];
      if (u < -1e-9 || v < -1e-9 || w < -1e-9 || depth >= depths[cell]) continue;
      depths[cell] = depth;
      for (let k = 0; k < 3; k++) pixels[4 * cell + k] = u * a[3 + k] + v * b[3 + k] + w * c[3 + k];
    }
  }

  write(words, x, y, colour) {
    Object.assign(this.pen, {font: "13px system-ui, sans-serif", lineWidth: 3, lineJoin: "round", strokeStyle: "#000", fillStyle: colour});
    this.pen.strokeText(words, x, y);
    this.pen.fillText(words, x, y);
  }

  ring(x, y, radius, colour, isFilled) {
    Object.assign(this.pen, {lineWidth: 1.5, strokeStyle: isFilled ? "#fff" : colour, fillStyle: colour});
    this.pen.beginPath();
    this.pen.arc(x, y, radius, 0, 2 * Math.PI);
    if (isFilled) this.pen.fill();
    this.pen.stroke();
  }
}
