// A trace that stands still, read row by row like a page. The live page and the review share it.
//
// Beyond what trace.js needs, the scene has `marks`, and a `clock` that gives a sample's time.

import { colour, drawPaper, font, shade, snap, stroke, write } from "./canvas.js";
import { BEAT_S, drawBeats, drawGap, LABEL_ROW_PX, MM_PER_S, outline } from "./trace.js";

// Below this, the lines of the paper would run together.
export const LEAST_PX_PER_MM = 1.5;
// Below this, a beat is a few pixels wide, and a line would be slow to draw and no clearer.
const DENSE_PX_PER_MM = 0.7;
const FOOT_PX = 18;
const TICKS_S = [1, 2, 5, 10, 20, 30, 60, 120, 300, 600, 1200];
const TICK_PX = 110;

/** Where each sample goes, when the first row starts with sample `from`. */
export class Strip {
  constructor(layout, fs, from) {
    Object.assign(this, { layout, fs, from });
    this.perPx = fs / MM_PER_S / layout.pxPerMm;
    this.rowLength = layout.width * this.perPx;
    this.span = layout.rows * this.rowLength;
    this.to = from + this.span;
  }

  /** The samples to a value that leave two values for each pixel. */
  get step() {
    return Math.max(1, Math.floor(this.perPx / 2 / devicePixelRatio));
  }

  row(index, scale) {
    const { left, rowHeight, labels, pxPerMm, pxPerMmDown = pxPerMm } = this.layout;
    const [top, from] = [index * rowHeight, this.from + index * this.rowLength];
    const [ceiling, floor] = [top + (labels ? LABEL_ROW_PX + 2 : 1), top + rowHeight - 2];
    const middle = top + (rowHeight + (labels ? LABEL_ROW_PX : 0)) / 2;
    const pxPerUnit = scale.gain * pxPerMmDown;
    return {
      top,
      from,
      to: from + this.rowLength,
      x: (sample) => left + (sample - from) / this.perPx,
      y: (value) => Math.max(ceiling, Math.min(floor, middle - (value - scale.centre) * pxPerUnit)),
      valueAt: (y) => scale.centre + (middle - y) / pxPerUnit,
    };
  }

  rows(scale) {
    return Array.from({ length: this.layout.rows }, (_, index) => this.row(index, scale));
  }

  /** The sample and the value under a point. */
  at(x, y, scale) {
    const { rows, rowHeight, left, width } = this.layout;
    const row = this.row(Math.max(0, Math.min(rows - 1, Math.floor(y / rowHeight))), scale);
    const sample = row.from + Math.max(0, Math.min(width - 1e-6, x - left)) * this.perPx;
    return { sample, value: row.valueAt(y) };
  }

  /** The paper moves with the trace. */
  drawPaper(pen) {
    const { left, width, rowHeight, rows, pxPerMm, pxPerMmDown = pxPerMm } = this.layout;
    if (pxPerMm < LEAST_PX_PER_MM) return;
    for (let index = 0; index < rows; index++) {
      const shift = left - (this.from + index * this.rowLength) / this.perPx;
      pen.save();
      pen.beginPath();
      pen.rect(0, index * rowHeight, left + width, rowHeight);
      pen.clip();
      drawPaper(
        { pen, width: left + width, height: rows * rowHeight },
        pxPerMm,
        pxPerMmDown,
        shift,
      );
      pen.restore();
    }
  }

  draw(pen, scene, scale) {
    const { layout } = this;
    const { series } = scene;
    for (const row of this.rows(scale)) {
      pen.save();
      pen.beginPath();
      pen.rect(layout.left - 6, row.top, layout.width + 6, layout.rowHeight);
      pen.clip();
      this.shadeEpisodes(pen, scene, row);
      const [from, to] = [Math.max(row.from, series.start), Math.min(row.to + 1, series.end)];
      if (layout.pxPerMm < DENSE_PX_PER_MM) {
        drawColumns(pen, scene, row, from, to, this.perPx, layout.rowHeight);
      } else {
        const { path, gaps } = outline(series, row, from, to);
        for (const gap of gaps) drawGap(pen, layout, scene, row, gap);
        stroke(pen, path, "trace", layout.lineWidth);
        drawBeats(pen, layout, scene, row, from, to);
      }
      this.drawMarks(pen, scene, row);
      pen.restore();
      this.drawTimes(pen, scene, row, layout.labels ? this.nameEpisodes(pen, scene, row) : []);
    }
  }

  /** The episodes on a row from left to right, each with its `left` and `width`. */
  episodesOn({ episodes, series }, { from, to, x }) {
    return episodes
      .map((each) => [each, Math.max(each.since, from), Math.min(each.until ?? series.end, to)])
      .filter(([, start, stop]) => start <= stop)
      .map(([each, start, stop]) => ({
        ...each,
        left: x(start),
        width: Math.max(2, x(stop) - x(start)),
      }))
      .sort((one, other) => one.left - other.left);
  }

  shadeEpisodes(pen, scene, row) {
    const { rowHeight } = this.layout;
    for (const { level, left, width } of this.episodesOn(scene, row)) {
      shade(pen, level, 0.08, left, row.top, width, rowHeight);
      shade(pen, level, 0.9, left, row.top + rowHeight - 3, width, 2);
    }
  }

  /** Returns the stretches of the row's foot that the names take. */
  nameEpisodes(pen, scene, row) {
    const top = row.top + this.layout.rowHeight - FOOT_PX - 1;
    const taken = [];
    for (const { title, level, left } of this.episodesOn(scene, row)) {
      const free = taken.at(-1)?.right ?? 0;
      if (free > row.x(row.to) - 100) break;
      taken.push(tag(pen, title, Math.max(left, free + 2), top, level, row.x(row.to)));
    }
    return taken;
  }

  drawMarks(pen, { marks }, { from, to, top, x }) {
    const { rowHeight, labels, left, width } = this.layout;
    for (const { sample, note } of marks) {
      if (sample < from || sample >= to) continue;
      pen.setLineDash([4, 4]);
      stroke(pen, new Path2D(`M${x(sample)} ${top}v${rowHeight}`), "mark", 1.5);
      pen.setLineDash([]);
      if (labels) tag(pen, note || "Mark", x(sample), top + LABEL_ROW_PX + 2, "mark", left + width);
    }
  }

  /** Whole seconds along the foot of a tall row, and only its start beside a low one. */
  drawTimes(pen, { clock, series }, { from, to, top, x }, taken) {
    const { rowHeight, labels, left, width } = this.layout;
    if (!labels) {
      if (from >= series.end) return;
      write(pen, clock.text(Math.max(from, 0)), left - 6, top + rowHeight / 2, "muted", "right");
      return;
    }
    const every = TICKS_S.find((seconds) => (seconds * this.fs) / this.perPx >= TICK_PX);
    for (const sample of clock.ticks(Math.max(from, 0), Math.min(to, series.end), every)) {
      if (x(sample) > left + width - 56) break;
      if (taken.some((name) => x(sample) > name.left - 62 && x(sample) < name.right)) continue;
      shade(pen, "muted", 0.7, Math.round(x(sample)), top + rowHeight - FOOT_PX, 1, 12);
      write(pen, clock.text(sample), x(sample) + 5, top + rowHeight - FOOT_PX + 7, "muted", "left");
    }
  }
}

/** A bar for each column of pixels, from its lowest value to its highest. */
function drawColumns(pen, { series, beats, fs }, { x, y, top }, from, to, perPx, rowHeight) {
  const [size, thickness] = [perPx / devicePixelRatio, 1 / devicePixelRatio];
  const tones = new Map();
  for (const [sample, label] of beats) {
    if (label !== "V" && label !== "S") continue;
    const [first, last] = [-BEAT_S.before, BEAT_S.after].map(
      (s) => (sample + s * fs - from) / size,
    );
    for (let column = Math.floor(first); column <= last + 0.5; column++) tones.set(column, label);
  }
  const left = snap(x(from));
  for (let column = 0; from + column * size < to; column++) {
    const [start, at] = [from + column * size, left + column * thickness];
    // With the value before it, so that the bars join.
    const range = series.range(start - series.step, start + size);
    if (!range) {
      shade(pen, "technical", 0.25, at, top + 2, thickness, rowHeight - 4);
      continue;
    }
    const [high, low] = [snap(y(range.high)), snap(y(range.low))];
    const tone = tones.get(column);
    shade(pen, tone ?? "trace", tone ? 1 : 0.7, at, high, thickness, low - high + thickness);
  }
}

/** Dark words on a coloured label that stays left of `limit`. Returns its edges. */
export function tag(pen, text, left, top, tone, limit = Infinity) {
  const words = [...text];
  const short = words.length > 40 ? `${words.slice(0, 39).join("")}…` : text;
  pen.font = font(12, 700);
  const width = pen.measureText(short).width + 12;
  left = Math.min(left, limit - width);
  pen.fillStyle = colour(tone);
  pen.beginPath();
  pen.roundRect(left, top, width, 18, 3);
  pen.fill();
  write(pen, short, left + 6, top + 10, "page", "left", pen.font);
  return { left, right: left + width };
}
