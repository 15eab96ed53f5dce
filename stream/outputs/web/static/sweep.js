// Draws a trace as a bedside monitor does: it stands still, and a gap sweeps across, row by row.

import { colour, font, shade, stroke, write } from "./canvas.js";

export const MM_PER_S = 25;
const ERASER_MM = 5;
const FADING_MM = 14;
const LABEL_ROW_PX = 22;
// The part of the trace around an ectopic beat's R peak that takes the colour of its label.
const BEAT_S = { before: 0.09, after: 0.14 };

/**
 * `layout` has `rows`, `left`, `width` and `rowHeight` in pixels, `pxPerMm`, `lineWidth`, and
 * whether to write `labels`.
 */
export function drawSweep(pen, layout, scene, scale) {
  const { rows, left, width, rowHeight, pxPerMm } = layout;
  const pxPerSample = (MM_PER_S * pxPerMm) / scene.fs;
  const rowLength = width / pxPerSample;
  const oldest = scene.head - rows * rowLength + (ERASER_MM * pxPerMm) / pxPerSample;
  const margin = layout.labels ? LABEL_ROW_PX / 2 : 0;

  for (let pass = Math.floor(oldest / rowLength); pass * rowLength < scene.head; pass++) {
    const from = Math.max(oldest, pass * rowLength, scene.series.start);
    const to = Math.min(scene.head, (pass + 1) * rowLength);
    if (from >= to) continue;
    const top = (pass % rows) * rowHeight;
    const [ceiling, floor] = [top + 2 * margin + 2, top + rowHeight - 2];
    const middle = top + rowHeight / 2 + margin;
    const row = {
      top,
      x: (sample) => left + (sample - pass * rowLength) * pxPerSample,
      y: (value) =>
        Math.max(ceiling, Math.min(floor, middle - (value - scale.centre) * scale.gain * pxPerMm)),
    };
    drawPass(pen, layout, scene, row, from, to);
    if (from === oldest) fadeOut(pen, row.x(from), top, FADING_MM * pxPerMm, rowHeight);
    if (to === scene.head && layout.labels) drawStylus(pen, scene, row);
  }
}

function drawPass(pen, layout, scene, row, from, to) {
  const { path, gaps } = outline(scene.series, row, from, to);
  for (const gap of gaps) drawGap(pen, layout, scene, row, gap);
  stroke(pen, path, "trace", layout.lineWidth);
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
  for (const [radius, fillStyle] of [[7, `${colour("trace")}40`], [2.6, colour("text")]]) {
    pen.fillStyle = fillStyle;
    pen.beginPath();
    pen.arc(x(sample), y(series.at(sample)), radius, 0, 2 * Math.PI);
    pen.fill();
  }
}
