// Draws a trace as a bedside monitor does: it stands still, and a gap sweeps across, row by row.

import { colour, snap, stroke } from "./canvas.js";
import { BEAT_S, drawBeats, drawGap, LABEL_ROW_PX, MM_PER_S, outline } from "./trace.js";

const ERASER_MM = 5;
const FADING_MM = 14;
// Nothing is drawn further than this from its sample, but for the words on a gap.
const REACH_PX = 12;

/** Repaints only around the moving gap when it can, which a machine without a GPU needs. */
export class Sweep {
  constructor() {
    this.drawn = {};
  }

  draw({ pen, blank }, layout, scene, scale) {
    const { series, head, beats, fs } = scene;
    const perMm = fs / MM_PER_S;
    const rowLength = (layout.width / layout.pxPerMm) * perMm;
    const oldest = head - layout.rows * rowLength + ERASER_MM * perMm;
    const reach = (REACH_PX / layout.pxPerMm) * perMm;
    const view = { pen, layout, scene, scale, rowLength, oldest, reach };

    const before = this.drawn;
    const beginning = series.start > oldest ? series.start : null;
    const look = JSON.stringify([layout, scale.gain, scale.centre, beginning]);
    this.drawn = { look, series, head, lastBeat: beats.at(-1)?.[0] ?? -1 };
    if (!blank && look === before.look && series === before.series) {
      const lateBeat = beats.find(([sample]) => sample > before.lastBeat)?.[0] ?? Infinity;
      const start = Math.min(before.head, lateBeat - BEAT_S.before * fs) - reach;
      const stop = head + (ERASER_MM + FADING_MM) * perMm + reach;
      // A gap's look depends on its whole length.
      if (stop - start < rowLength && !repaint(view, start, stop).metGap) return;
    }
    const end = (Math.floor(head / rowLength) + 1) * rowLength;
    repaint(view, end - layout.rows * rowLength + 1e-3, end - 1e-3);
  }
}

/** Repaint the part of the screen where the samples from `start` to `stop` go, or will go. */
function repaint({ pen, layout, scene, scale, rowLength, oldest, reach }, start, stop) {
  const { rows, left, width, rowHeight, pxPerMm } = layout;
  const margin = layout.labels ? LABEL_ROW_PX / 2 : 0;
  let metGap = false;
  for (let pass = Math.floor(start / rowLength); pass * rowLength < stop; pass++) {
    const top = (((pass % rows) + rows) % rows) * rowHeight;
    const [ceiling, floor] = [top + 2 * margin + 2, top + rowHeight - 2];
    const middle = top + rowHeight / 2 + margin;
    const y = (value) =>
      Math.max(ceiling, Math.min(floor, middle - (value - scale.centre) * scale.gain * pxPerMm));
    const x = (sample) => left + (sample / rowLength - pass) * width;

    const [west, east] = [x(start) < left + 1 ? 0 : snap(x(start)), snap(x(stop) + 1)];
    const area = [west, snap(top), east - west, snap(top + rowHeight) - snap(top)];
    pen.save();
    pen.beginPath();
    pen.rect(...area);
    pen.clip();
    pen.clearRect(...area);
    const first = Math.max(pass * rowLength, start - reach);
    const last = Math.min((pass + 1) * rowLength, stop + reach);
    // What is left of the last time round, and then what has replaced it.
    for (const age of [rows * rowLength, 0]) {
      const from = Math.max(oldest, scene.series.start, first - age);
      const to = Math.min(scene.head, last - age);
      if (from >= to) continue;
      const row = { top, y, x: (sample) => x(sample + age) };
      const { path, gaps } = outline(scene.series, row, from, to);
      for (const gap of gaps) drawGap(pen, layout, scene, row, gap);
      metGap ||= gaps.length > 0;
      stroke(pen, path, "trace", layout.lineWidth);
      drawBeats(pen, layout, scene, row, from, to);
      if (from === oldest) fadeOut(pen, row.x(from), top, FADING_MM * pxPerMm, rowHeight);
      if (to === scene.head && layout.labels) drawStylus(pen, scene, row);
    }
    pen.restore();
  }
  return { metGap };
}

function fadeOut(pen, left, top, width, height) {
  const gradient = pen.createLinearGradient(left, 0, left + width, 0);
  gradient.addColorStop(0, "#000");
  gradient.addColorStop(1, "#0000");
  Object.assign(pen, { globalCompositeOperation: "destination-out", fillStyle: gradient });
  pen.fillRect(left - 8, top, width + 8, height);
  pen.globalCompositeOperation = "source-over";
}

function drawStylus(pen, { series, head }, { x, y }) {
  const sample = Math.ceil(head) - 1;
  if (Number.isNaN(series.at(sample))) return;
  for (const [radius, fillStyle] of [
    [7, `${colour("trace")}40`],
    [2.6, colour("text")],
  ]) {
    pen.fillStyle = fillStyle;
    pen.beginPath();
    pen.arc(x(sample), y(series.at(sample)), radius, 0, 2 * Math.PI);
    pen.fill();
  }
}
