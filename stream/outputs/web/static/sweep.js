// Draws a trace as a bedside monitor does: it stands still, and a gap sweeps across, row by row.

import { colour, font, shade, snap, stroke, write } from "./canvas.js";

export const MM_PER_S = 25;
const ERASER_MM = 5;
const FADING_MM = 14;
const LABEL_ROW_PX = 22;
// The part of the trace around an ectopic beat's R peak that takes the colour of its label.
const BEAT_S = { before: 0.09, after: 0.14 };
// Nothing is drawn further than this from its sample, but for the words on a gap.
const REACH_PX = 12;

/** Repaints only around the moving gap when it can, which a machine without a GPU needs. */
export class Sweep {
  constructor() {
    this.drawn = {};
  }

  /**
   * `layout` has `rows`, `left`, `width` and `rowHeight` in pixels, `pxPerMm`, `lineWidth`, and
   * whether to write `labels`.
   */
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

function drawBeats(pen, layout, scene, row, from, to) {
  for (const [sample, label] of scene.beats) {
    const start = Math.max(from, sample - BEAT_S.before * scene.fs);
    const stop = Math.min(to, sample + BEAT_S.after * scene.fs);
    if (start >= stop) continue;
    if (label === "V" || label === "S") {
      stroke(pen, outline(scene.series, row, start, stop).path, label, layout.lineWidth + 0.6);
    }
    if (layout.labels && sample >= from && sample < to) {
      const typeface = label === "N" ? font(12, 600) : font(15, 700);
      const x = Math.min(row.x(sample), layout.left + layout.width - 6);
      write(pen, label, x, row.top + LABEL_ROW_PX / 2 + 2, label, "center", typeface);
    }
  }
}

/** The line through the samples, and the runs of missing ones. Peaks survive at any rate. */
function outline(series, { x, y }, from, to) {
  const path = new Path2D();
  const gaps = [];
  const perPoint = Math.max(1, Math.floor(1 / (x(1) - x(0)) / devicePixelRatio));
  const stop = Math.min(Math.ceil(to), series.end);
  let joined = false;
  // Groups start on multiples of their size, so that the line does not shimmer as `from` moves.
  for (let first = Math.ceil(from / perPoint) * perPoint; first < stop; first += perPoint) {
    const last = Math.min(first + perPoint, stop);
    let [lowest, highest, missing] = [first, first, false];
    for (let sample = first; sample < last; sample++) {
      const value = series.at(sample);
      missing ||= Number.isNaN(value);
      if (value < series.at(lowest)) lowest = sample;
      if (value > series.at(highest)) highest = sample;
    }
    if (missing) {
      if (joined || !gaps.length) gaps.push({ start: first });
      gaps.at(-1).stop = last;
    } else {
      const [earlier, later] = [Math.min(lowest, highest), Math.max(lowest, highest)];
      path[joined ? "lineTo" : "moveTo"](x(earlier), y(series.at(earlier)));
      if (later > earlier) path.lineTo(x(later), y(series.at(later)));
    }
    joined = !missing;
  }
  return { path, gaps };
}

function drawGap(pen, { rowHeight, labels }, { episodes }, { x, top }, { start, stop }) {
  const [left, width, middle] = [x(start), Math.max(2, x(stop) - x(start)), top + rowHeight / 2];
  shade(pen, "technical", width < 8 ? 0.4 : 0.11, left, top + 2, width, rowHeight - 4);
  pen.setLineDash([2, 6]);
  stroke(pen, new Path2D(`M${left} ${middle}h${width}`), "technical", 1.5);
  pen.setLineDash([]);
  if (labels && width > 84) {
    const leadOff = episodes.some(
      (each) => each.kind === "lead_off" && each.start < stop && (each.end ?? Infinity) > start,
    );
    const text = leadOff ? "LEAD OFF" : "NO DATA";
    write(pen, text, left + width / 2, middle - 16, "technical", "center", font(13, 700));
  }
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
