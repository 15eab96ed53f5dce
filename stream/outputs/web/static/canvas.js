// What all the drawings share.

const style = getComputedStyle(document.body);
const colours = new Map();

/** A colour from the style sheet. */
export function colour(name) {
  if (!colours.has(name)) colours.set(name, style.getPropertyValue(`--${name}`).trim());
  return colours.get(name);
}

export const font = (size, weight = 400) => `${weight} ${size}px ${style.fontFamily}`;

/** The nearest whole device pixel. */
export const snap = (position) => Math.round(position * devicePixelRatio) / devicePixelRatio;

/** Match a canvas to its size on the screen, ready for CSS pixels. Clears it unless `keep`. */
export function surface(canvas, { keep = false } = {}) {
  const { clientWidth: width, clientHeight: height } = canvas;
  const [across, down] = [width, height].map((size) => Math.round(size * devicePixelRatio));
  const resized = canvas.width !== across || canvas.height !== down;
  if (resized) Object.assign(canvas, { width: across, height: down });
  const pen = canvas.getContext("2d");
  pen.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
  if (!keep) pen.clearRect(0, 0, width + 1, height + 1);
  pen.lineJoin = pen.lineCap = "round";
  return { pen, width, height, blank: resized || !keep };
}

export function write(pen, text, x, y, tone, align = "center", typeface = font(11)) {
  Object.assign(pen, { fillStyle: colour(tone), textAlign: align, font: typeface });
  pen.textBaseline = "middle";
  pen.fillText(text, x, y);
}

export function stroke(pen, path, tone, width) {
  Object.assign(pen, { strokeStyle: colour(tone), lineWidth: width });
  pen.stroke(path);
}

export function shade(pen, tone, opacity, ...rectangle) {
  Object.assign(pen, { fillStyle: colour(tone), globalAlpha: opacity });
  pen.fillRect(...rectangle);
  pen.globalAlpha = 1;
}

/** ECG paper: a fine line each millimetre and a bold one every fifth, on whole device pixels. */
export function drawPaper({ pen, width, height }, pxPerMm, pxPerMmDown = pxPerMm, shift = 0) {
  const thickness = Math.max(1, Math.floor(devicePixelRatio * 0.7)) / devicePixelRatio;
  for (const [tone, mm] of [
    ["grid-fine", 1],
    ["grid-bold", 5],
  ]) {
    const [across, down] = [mm * pxPerMm, mm * pxPerMmDown];
    pen.fillStyle = colour(tone);
    if (across < 2.5) continue;
    for (let x = shift % across; x < width; x += across)
      pen.fillRect(snap(x), 0, thickness, height);
    if (down < 2) continue;
    for (let y = 0; y < height; y += down) pen.fillRect(0, snap(y), width, thickness);
  }
}
