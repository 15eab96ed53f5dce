// The whole recording at a glance: the rate, and under it a lane for each kind of finding.

import { font, shade, snap, stroke, surface, write } from "./canvas.js";
import { byId } from "./dom.js";

const LEFT = 56;
const AXIS_PX = 16;
const LANE_PX = 12;
const LANES = ["PVCs", "Rhythm", "Signal", "Episodes"];
const RHYTHM_TONES = { normal: "N", other: "Q", atrial_fibrillation: "warning" };
const TICKS_S = [1, 2, 5, 10, 30, 60, 120, 300, 600, 1800, 3600, 7200, 10800, 21600, 43200, 86400];

const plotWidth = () => byId("overview").clientWidth - LEFT;
// A bin that is narrower than a pixel still shows.
const across = (edge, bin) => edge(bin + 1) - edge(bin) || 1 / devicePixelRatio;

export const sampleAt = ({ length }, x) =>
  length * Math.max(0, Math.min(1, (x - LEFT) / plotWidth()));

/** Frame the stretch that the trace shows. */
export function showWindow({ length }, from, span) {
  const [left, right] = [from, Math.min(length, from + span)].map(
    (at) => (at / length) * plotWidth(),
  );
  Object.assign(byId("window").style, { left: `${LEFT + left}px`, width: `${right - left}px` });
}

/** What the lanes say at a sample, for a tooltip. */
export function describeAt(review, sample) {
  const { mean, pvcs, poor, rhythm, titles } = review.overview;
  const bin = Math.min(mean.length - 1, Math.floor((sample / review.length) * mean.length));
  const during = review.episodes.filter(({ since, until }) => since <= sample && sample <= until);
  const facts = [
    review.clock.text(sample),
    mean[bin] && `${Math.round(mean[bin])} bpm`,
    titles?.[rhythm[bin]],
    pvcs[bin] && `${pvcs[bin]} PVC${pvcs[bin] > 1 ? "s" : ""}`,
    poor[bin] && `${Math.round(100 * poor[bin])} % unreadable`,
    ...during.map(({ title }) => title),
  ];
  return [...new Set(facts.filter(Boolean))].join(" · ");
}

export function drawOverview(review) {
  const { pen, width, height } = surface(byId("overview"));
  const { overview, length } = review;
  const x = (sample) => LEFT + (sample / length) * (width - LEFT);
  const bottom = height - AXIS_PX - LANES.length * LANE_PX;
  const edge = (bin) => snap(x((bin / overview.mean.length) * length));
  drawRate(pen, overview, edge, bottom - 4, width);

  const lane = (name) => bottom + LANES.indexOf(name) * LANE_PX + 1;
  const tall = LANE_PX - 3;
  for (const name of LANES) {
    shade(pen, "line", 0.6, LEFT, lane(name), width - LEFT, tall);
    write(pen, name, LEFT - 6, lane(name) + tall / 2 + 1, "muted", "right", font(10));
  }
  const mostPvcs = Math.max(1, ...overview.pvcs);
  // `look` gives a bin's tone and opacity, if it has any. Later calls paint over earlier ones.
  const paint = (name, values, look) =>
    values.forEach((value, bin) => {
      const [tone, opacity] = look(value) || [];
      if (tone) shade(pen, tone, opacity, edge(bin), lane(name), across(edge, bin), tall);
    });
  paint("PVCs", overview.pvcs, (pvcs) => pvcs && ["V", 0.35 + (0.65 * pvcs) / mostPvcs]);
  for (const [rhythm, tone] of Object.entries(RHYTHM_TONES)) {
    paint("Rhythm", overview.rhythm, (each) => each === rhythm && [tone, 1]);
  }
  paint("Signal", overview.poor, (poor) => poor < 1 && ["N", 1]);
  paint("Signal", overview.poor, (poor) => poor && ["technical", 0.5 + poor / 2]);
  // The most serious last, so that it is on top.
  for (const { since, until, level } of review.episodes.toSorted((a, b) => b.rank - a.rank)) {
    const [left, long] = [x(since), Math.max(2, x(until) - x(since))];
    shade(pen, level, 1, left, lane("Episodes"), long, tall);
    if (level === "critical") shade(pen, level, 0.2, left, 0, long, bottom);
  }
  for (const { sample } of review.marks)
    shade(pen, "mark", 1, x(sample) - 1, 0, 2, height - AXIS_PX);
  drawAxis(pen, review, x, width, height);
}

function drawRate(pen, { low, mean, high }, edge, bottom, width) {
  const known = [...low, ...high].filter((bpm) => bpm !== null);
  if (!known.length) return write(pen, "No heart rate", (LEFT + width) / 2, bottom / 2, "muted");
  const [least, most] = [Math.min(...known), Math.max(...known)];
  const step = [10, 20, 50, 100].find((bpm) => most - least < 2.5 * bpm) ?? 100;
  const [floor, ceiling] = [Math.floor(least / step) * step, (Math.floor(most / step) + 1) * step];
  const y = (bpm) => bottom - ((bpm - floor) / (ceiling - floor)) * (bottom - 6);
  for (let bpm = floor; bpm <= ceiling; bpm += step) {
    shade(pen, "line", 1, LEFT, Math.round(y(bpm)), width - LEFT, 1);
    const text = bpm === ceiling ? `${bpm} bpm` : bpm;
    write(pen, text, LEFT - 6, y(bpm) - (bpm === floor ? 2 : 0), "muted", "right", font(10));
  }
  const line = new Path2D();
  mean.forEach((bpm, bin) => {
    if (bpm === null) return;
    const [left, right] = [edge(bin), edge(bin + 1)];
    shade(
      pen,
      "trace",
      0.25,
      left,
      y(high[bin]),
      across(edge, bin),
      y(low[bin]) - y(high[bin]) + 1,
    );
    line[bin && mean[bin - 1] !== null ? "lineTo" : "moveTo"]((left + right) / 2, y(bpm));
  });
  stroke(pen, line, "trace", 1.2);
}

function drawAxis(pen, { clock, length, fs, zone }, x, width, height) {
  const room = (80 * length) / fs / (width - LEFT);
  const every = TICKS_S.find((seconds) => seconds >= room) ?? Math.ceil(room / 86400) * 86400;
  for (const sample of clock.ticks(0, length, every)) {
    let text = clock.text(sample);
    if (zone && every >= 60) text = every >= 86400 ? clock.date(sample) : text.slice(0, 5);
    shade(pen, "muted", 0.7, Math.round(x(sample)), height - AXIS_PX, 1, 4);
    if (x(sample) < width - 22)
      write(pen, text, x(sample), height - 5, "muted", "center", font(10));
  }
}
