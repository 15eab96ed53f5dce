// The trace: which stretch is on the screen, and how it is drawn.

import { shade, surface, write } from "./canvas.js";
import { byId, element, setPressed, setText } from "./dom.js";
import { Excerpts } from "./excerpts.js";
import { Scale } from "./scale.js";
import { LEAST_PX_PER_MM, Strip } from "./strip.js";
import { drawCalibration, MM_PER_S, UNREAD } from "./trace.js";

const SPANS_S = [1, 2, 5, 10, 20, 30, 60, 120, 300, 600, 1800, 3600];
export const USUAL_SPAN_S = 10;
const ROWS = [1, 2, 3, 4, 5, 6, 10, 12];
// A row is about this much paper high, and never lower than so many pixels.
const ROW = { mm: 42, leastPx: 26, labelledPx: 84 };

export class Viewer {
  /** `drawn` is called after each drawing, to put things on top of it. */
  constructor(drawn) {
    Object.assign(this, { drawn, review: null, from: 0, spanS: USUAL_SPAN_S, trace: "clean" });
    this.beats = [];
    this.excerpts = new Excerpts({}, () => this.redraw());
    const name = (seconds) => (seconds < 60 ? `${seconds} s` : `${seconds / 60} min`);
    byId("span").append(
      ...SPANS_S.map((value) => Object.assign(element("option", name(value)), { value })),
    );
    byId("span").onchange = ({ target }) => {
      this.zoomTo(Number(target.value));
      target.blur();
    };
    byId("zoom-in").onclick = () => this.zoom(-1);
    byId("zoom-out").onclick = () => this.zoom(1);
    byId("raw").onclick = () => this.toggleRaw();
    const rescale = (change) => () => {
      change();
      this.redraw();
    };
    byId("gain-down").onclick = rescale(() => this.scale.multiply(0.5));
    byId("gain-up").onclick = rescale(() => this.scale.multiply(2));
    byId("gain-auto").onclick = rescale(() => (this.scale = new Scale(this.review.calibrated)));
    new ResizeObserver(() => this.redraw()).observe(byId("ink"));
    // The sample that zooming keeps in its place, if it is on the screen.
    this.anchor = null;
  }

  get span() {
    return this.spanS * this.review.fs;
  }

  get strip() {
    return new Strip(layOut(byId("ink"), this.spanS), this.review.fs, this.from);
  }

  show(review) {
    this.scale ??= new Scale(review.calibrated);
    this.review = review;
    this.excerpts.renew();
    this.redraw();
  }

  goTo(from) {
    from = Math.max(0, Math.min(from, this.review.length - this.span));
    if (Math.abs(from - this.from) > this.span / 2) this.scale.recentre();
    this.from = from;
    this.redraw();
  }

  /** Put a sample `share` of the way along its row, in the first or a middle row. */
  lookAt(sample, share = 0.5) {
    const { rowLength, layout } = this.strip;
    this.anchor = sample;
    this.goTo(sample - (Math.floor((layout.rows - 1) / 2) + share) * rowLength);
  }

  zoom(steps, around) {
    const index = SPANS_S.indexOf(this.spanS) + steps;
    this.zoomTo(SPANS_S[Math.max(0, Math.min(SPANS_S.length - 1, index))], around);
  }

  zoomTo(spanS, around = this.anchor) {
    const inSight = around !== null && around >= this.from && around < this.from + this.span;
    const middle = (this.from + Math.min(this.from + this.span, this.review.length)) / 2;
    if (spanS === this.spanS) return;
    this.spanS = spanS;
    if (this.scale.automatic) this.scale = new Scale(this.review.calibrated);
    this.lookAt(inSight ? around : middle);
  }

  toggleRaw() {
    this.trace = this.trace === "raw" ? "clean" : "raw";
    setPressed(byId("raw"), this.trace === "raw");
    this.scale.recentre();
    this.redraw();
  }

  redraw() {
    byId("ink").ariaBusy = "true";
    this.pending ||= requestAnimationFrame(() => {
      this.pending = null;
      if (this.review) this.draw();
    });
  }

  draw() {
    const { review, scale, strip } = this;
    const { layout, from, to, span, step, fs } = strip;
    const held = this.excerpts.get(this.trace, { from, to, span, step, fs }, review.length);
    byId("span").value = this.spanS;
    // The last picture stays for the moment that the next one takes to come.
    if (!held || held.series.end <= from || held.series.start >= to) return this.drawn();
    this.beats = held.beats.map(([sample, label, group, rrMs, chosen]) => ({
      sample,
      label,
      group,
      rrMs,
      chosen,
    }));
    const beats = this.beats.map(({ sample, label, group }) => [
      sample,
      group < 0 ? UNREAD : label,
    ]);
    const { series } = held;
    const scene = { ...review, series, beats, head: to, span };
    if (held.complete || scale.centre === null)
      scale.settle(scene, (0.8 * layout.rowHeight) / layout.pxPerMmDown);

    const paper = surface(byId("grid"));
    strip.drawPaper(paper.pen);
    if (review.calibrated && layout.labels) drawCalibration(paper.pen, layout, scale.gain);
    const { pen } = surface(byId("ink"));
    strip.draw(pen, scene, scale);
    for (const row of strip.rows(scale)) {
      for (const [start, stop] of review.noise) drawNoise(pen, layout, row, start, stop);
    }
    this.describe(layout);
    byId("ink").ariaBusy = String(!held.complete);
    this.drawn();
  }

  describe({ pxPerMm }) {
    const { review, scale, from } = this;
    const { clock, zone, calibrated } = review;
    const facts = [zone ? `${clock.date(from)} ${clock.text(from)} ${zone}` : clock.text(from)];
    const height = `${Number((5 / scale.gain).toPrecision(2))} ${calibrated ? "mV" : "units"}`;
    if (pxPerMm >= LEAST_PX_PER_MM) facts.push(`large square 0.2 s × ${height}`);
    setText(byId("scale"), facts.join(" · "));
    setPressed(byId("gain-auto"), scale.automatic);
  }
}

function drawNoise(pen, { rowHeight, labels }, { from, to, top, x }, start, stop) {
  if (start >= to || stop <= from) return;
  const [left, right] = [x(Math.max(start, from)), x(Math.min(stop, to))];
  shade(pen, "panel", 0.6, left, top, Math.max(2, right - left), rowHeight);
  shade(pen, "muted", 0.16, left, top, Math.max(2, right - left), rowHeight);
  if (labels && right - left > 110)
    write(pen, "Marked as noise", (left + right) / 2, top + 34, "text");
}

/** Zooming magnifies the paper, and a longer stretch runs on over more rows. */
function layOut({ clientWidth, clientHeight: height }, spanS) {
  const lengthMm = spanS * MM_PER_S;
  const ideal = Math.sqrt((height * lengthMm) / (ROW.mm * clientWidth));
  const fitting = ROWS.filter((count) => count === 1 || height / count >= ROW.leastPx);
  const rows = fitting.findLast((count) => count <= ideal + 0.4) ?? 1;
  const rowHeight = height / rows;
  const labels = rowHeight >= ROW.labelledPx && (clientWidth * rows) / spanS > 30;
  const left = labels ? 44 : 66;
  const width = Math.max(1, clientWidth - left - 4);
  const pxPerMm = (width * rows) / lengthMm;
  // Squares stay square as long as a beat then fills a fair part of its row.
  const tallestMm = pxPerMm >= LEAST_PX_PER_MM ? 120 : 24;
  const pxPerMmDown = Math.max(rowHeight / tallestMm, Math.min(pxPerMm, rowHeight / 24));
  const lineWidth = labels ? Math.min(2.4, 1.1 + pxPerMm / 12) : 1;
  return { rows, left, width, rowHeight, pxPerMm, pxPerMmDown, lineWidth, labels };
}
