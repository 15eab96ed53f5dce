// The heart rate over the last minutes, with the alarms behind it.

import { colour, shade, stroke, surface, write } from "./canvas.js";
import { byId, setText } from "./dom.js";

// Minutes, and divisions of the axis. The chart shows the shortest span that holds all there is.
const SPANS = [
  [1, 4],
  [2, 4],
  [3, 3],
  [5, 5],
  [10, 5],
  [20, 4],
  [30, 3],
  [60, 4],
];
const MARGIN = { left: 28, right: 6, top: 8, bottom: 18 };

const ago = (seconds) => (seconds % 60 ? `−${seconds} s` : `−${seconds / 60} min`);

/** `strip` is what the scope looks back at. Returns a function that gives the sample under an x. */
export function drawTrend(bed, strip) {
  const { pen, width, height } = surface(byId("trend"));
  const trend = bed?.series.trend;
  if (!trend || !bed.vitals) return null;
  const [minutes, divisions] = SPANS.find(([each]) => 60 * each >= trend.end - trend.start);
  const span = 60 * minutes;
  setText(byId("trend-span"), `bpm, last ${minutes} min`);

  const range = trend.range(trend.start, trend.end) ?? { low: 60, high: 80 };
  const step = [10, 20, 50, 100].find((bpm) => range.high - range.low < 4 * bpm) ?? 200;
  const low = Math.max(0, Math.floor((range.low - 3) / step) * step);
  const high = Math.ceil((range.high + 3) / step) * step;
  const [right, bottom] = [width - MARGIN.right, height - MARGIN.bottom];
  const x = (secondsAgo) => right - (Math.min(secondsAgo, span) / span) * (right - MARGIN.left);
  const y = (bpm) => bottom - ((bpm - low) / (high - low)) * (bottom - MARGIN.top);

  for (let bpm = low; bpm <= high; bpm += step) {
    shade(pen, "line", 1, MARGIN.left, Math.round(y(bpm)), right - MARGIN.left, 1);
    write(pen, bpm, MARGIN.left - 6, y(bpm), "muted", "right");
  }
  for (let seconds = span; seconds > 0; seconds -= span / divisions) {
    write(pen, ago(seconds), x(seconds), height - 6, "muted");
  }
  write(pen, "now", right, height - 6, "muted", "right");

  const age = (sample) => Math.max(0, (bed.vitals.sample - sample) / bed.fs);
  for (const { start, end, level } of bed.history) {
    const endedAgo = end === null ? 0 : age(end);
    if (endedAgo >= span) continue;
    const [left, length] = [x(age(start)), Math.max(2, x(endedAgo) - x(age(start)))];
    shade(pen, level, 0.13, left, MARGIN.top, length, bottom - MARGIN.top);
    shade(pen, level, 1, left, MARGIN.top - 3, length, 3);
  }

  for (const { sample } of bed.marks) {
    if (age(sample) < span)
      shade(pen, "mark", 1, x(age(sample)) - 1, MARGIN.top - 3, 2, bottom - MARGIN.top + 3);
  }
  if (strip && age(strip.to) < span) {
    const left = x(age(strip.from));
    shade(
      pen,
      "text",
      0.22,
      left,
      MARGIN.top,
      Math.max(3, x(age(strip.to)) - left),
      bottom - MARGIN.top,
    );
  }

  const wash = pen.createLinearGradient(0, MARGIN.top, 0, bottom);
  wash.addColorStop(0, `${colour("trace")}38`);
  wash.addColorStop(1, `${colour("trace")}00`);
  let run = [];
  for (let second = trend.start; second <= trend.end; second++) {
    const bpm = trend.at(second);
    if (!Number.isNaN(bpm)) {
      run.push([x(trend.end - 1 - second), y(bpm)]);
    } else if (run.length) {
      const line = `M${run[0]}L${run.join("L")}`;
      pen.fillStyle = wash;
      pen.fill(new Path2D(`${line}V${bottom}H${run[0][0]}z`));
      stroke(pen, new Path2D(line), "trace", 1.6);
      run = [];
    }
  }
  const { sample: newest } = bed.vitals;
  return (at) =>
    Math.max(0, newest - Math.max(0, (right - at) / (right - MARGIN.left)) * span * bed.fs);
}
