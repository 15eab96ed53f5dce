// The pieces of an ECG drawing, for the sweep and for strips.
//
// A `layout` has `rows`, `left`, `width` and `rowHeight` in pixels, `pxPerMm`, `lineWidth`, and
// whether to write `labels`. A `scene` has a `series`, its `fs`, `beats` and `episodes`. A `row`
// has its `top`, and maps samples to `x` and values to `y`.

import { font, shade, stroke, write } from "./canvas.js";

export const MM_PER_S = 25;
export const LABEL_ROW_PX = 22;
// In place of the label of a beat in unreadable signal.
export const UNREAD = "•";
// The part of the trace around an ectopic beat's R peak that takes the colour of its label.
export const BEAT_S = { before: 0.09, after: 0.14 };

/** The line through the samples, and the runs of missing ones. Peaks survive at any rate. */
export function outline(series, { x, y }, from, to) {
  const path = new Path2D();
  const gaps = [];
  const { step } = series;
  const perPoint = step * Math.max(1, Math.floor(1 / (x(step) - x(0)) / devicePixelRatio));
  const stop = Math.min(Math.ceil(to), series.end);
  let joined = false;
  // Groups start on multiples of their size, so that the line does not shimmer as `from` moves.
  for (let first = Math.ceil(from / perPoint) * perPoint; first < stop; first += perPoint) {
    const last = Math.min(first + perPoint, stop);
    let [lowest, highest, missing] = [first, first, false];
    for (let sample = first; sample < last; sample += step) {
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

export function drawBeats(pen, layout, scene, row, from, to) {
  const ectopic = { S: new Path2D(), V: new Path2D() };
  // However far it is zoomed out, a beat colours a point of the line.
  const least = 2 * scene.series.step;
  for (const [sample, label] of scene.beats) {
    const start = Math.max(from, sample - Math.max(least, BEAT_S.before * scene.fs));
    const stop = Math.min(to, sample + Math.max(least, BEAT_S.after * scene.fs));
    if (start >= stop) continue;
    ectopic[label]?.addPath(outline(scene.series, row, start, stop).path);
    if (layout.labels && sample >= from && sample < to) {
      const typeface = "SVQ".includes(label) ? font(15, 700) : font(12, 600);
      const x = Math.min(row.x(sample), layout.left + layout.width - 6);
      write(
        pen,
        label,
        x,
        row.top + LABEL_ROW_PX / 2 + 2,
        label === UNREAD ? "unread" : label,
        "center",
        typeface,
      );
    }
  }
  for (const label in ectopic) stroke(pen, ectopic[label], label, layout.lineWidth + 0.6);
}

export function drawGap(pen, { rowHeight, labels }, scene, { x, top }, { start, stop }) {
  const [left, width, middle] = [x(start), Math.max(2, x(stop) - x(start)), top + rowHeight / 2];
  shade(pen, "technical", width < 8 ? 0.4 : 0.11, left, top + 2, width, rowHeight - 4);
  pen.setLineDash([2, 6]);
  stroke(pen, new Path2D(`M${left} ${middle}h${width}`), "technical", 1.5);
  pen.setLineDash([]);
  if (labels && width > 84) {
    const leadOff = scene.episodes.some(
      (each) => each.kind === "lead_off" && each.since < stop && (each.until ?? Infinity) > start,
    );
    const text = start < scene.oldest ? "NOT KEPT" : leadOff ? "LEAD OFF" : "NO DATA";
    write(pen, text, left + width / 2, middle - 16, "technical", "center", font(13, 700));
  }
}

/** The customary square pulse in the left margin, of 1 mV where that fits. */
export function drawCalibration(pen, { left, rowHeight, pxPerMm, pxPerMmDown = pxPerMm }, gain) {
  const pxPerMv = gain * pxPerMmDown;
  const mv = [1, 0.5, 0.2, 0.1].find((size) => size * pxPerMv < 0.65 * rowHeight) ?? 0.1;
  const [height, square, unit] = [mv * pxPerMv, 5 * pxPerMmDown, left / 10];
  const base = Math.round((rowHeight + height) / 2 / square) * square;
  const pulse = `M${unit} ${base}h${1.5 * unit}v${-height}h${5 * unit}v${height}h${1.5 * unit}`;
  stroke(pen, new Path2D(pulse), "muted", 1.2);
  write(pen, `${mv} mV`, 3, base + 12, "muted", "left");
}
