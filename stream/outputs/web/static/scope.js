// The large trace and its controls. It sweeps while it is live, and is a strip while it looks back.

import { drawPaper, surface } from "./canvas.js";
import { byId, duration, setPressed, setText } from "./dom.js";
import { Excerpts } from "./excerpts.js";
import { onGestures, onKeys } from "./gestures.js";
import { Scale } from "./scale.js";
import { Strip } from "./strip.js";
import { Sweep } from "./sweep.js";
import { drawCalibration, MM_PER_S } from "./trace.js";

const TRACES = ["clean", "raw"];
const LONGEST_ROW_S = 12;
const KEY_STEP_S = 2;
// The share of the screen that shows what led up to an alarm or a mark.
const LEAD_UP = 0.25;
const calm = matchMedia("(prefers-reduced-motion: reduce)");

export class Scope {
  /** `moved` is called when it shows another stretch. */
  constructor(moved) {
    this.moved = moved;
    this.trace = TRACES[0];
    this.sweep = new Sweep();
    this.bed = this.scale = this.layout = this.look = this.lastBeat = null;
    // The first sample of the strip, or null while it is live.
    this.from = null;
    for (const trace of TRACES) byId(trace).onclick = () => this.choose(trace);
    byId("gain-down").onclick = () => this.scale?.multiply(0.5);
    byId("gain-up").onclick = () => this.scale?.multiply(2);
    byId("gain-auto").onclick = () => this.bed && (this.scale = new Scale(this.bed.calibrated));
    byId("pause").onclick = () => this.goTo(this.strip ? null : this.newest);
    byId("when").oninput = ({ target: { valueAsNumber: share } }) =>
      this.bed &&
      this.goTo(share < 1 ? this.bed.oldest + share * (this.newest - this.bed.oldest) : null);
    const byPixels = (pixels) => this.move(({ perPx }) => pixels * perPx);
    onGestures(byId("trace"), {
      drag: (point, previous) => byPixels(previous.x - point.x),
      scroll: byPixels,
    });
    const byKey = (sign) => (far) =>
      this.move(({ span, fs }) => sign * (far ? span : KEY_STEP_S * fs));
    onKeys({
      ArrowLeft: byKey(-1),
      ArrowRight: byKey(1),
      PageUp: () => byKey(-1)(true),
      PageDown: () => byKey(1)(true),
      Home: () => this.goTo(this.bed?.oldest),
      End: () => this.goTo(null),
      Escape: () => this.goTo(null),
    });
  }

  /** What is on the screen while it looks back. */
  get strip() {
    return this.from === null ? null : new Strip(this.layout, this.bed.fs, this.from);
  }

  get span() {
    return new Strip(this.layout, this.bed.fs, 0).span;
  }

  /** Where a strip starts that ends with the newest sample. */
  get newest() {
    return this.bed && this.layout && Math.max(0, this.bed.end(this.trace) - this.span);
  }

  show(bed) {
    if (bed === this.bed) return;
    // After a reconnection the stream is the same to the user, and keeps its gain and its place.
    if (bed?.run !== this.bed?.run || bed?.name !== this.bed?.name) {
      this.scale = bed && new Scale(bed.calibrated);
      this.goTo(null);
    }
    this.bed = bed;
    this.excerpts = bed && new Excerpts({ bed: bed.number });
  }

  choose(trace) {
    this.trace = trace;
    this.scale?.recentre();
    for (const each of TRACES) setPressed(byId(each), each === trace);
  }

  /** Show the strip behind something that began at `sample`. */
  lookAt(sample) {
    this.layout = layOut(surface(byId("trace"), { keep: true }));
    this.goTo(Math.max(0, sample - LEAD_UP * this.span));
    byId("trace").closest("section").scrollIntoView({ block: "nearest" });
  }

  /** Go `distance(strip)` samples on. Going on past the newest one returns to the sweep. */
  move(distance) {
    if (!this.bed || !this.layout) return false;
    const from = this.from ?? this.newest;
    const to = from + distance(new Strip(this.layout, this.bed.fs, from));
    if (to >= from && this.from === null) return false;
    // The strips behind old alarms outlast the rest, and can be left only towards the present.
    const earliest = from < this.bed.oldest ? 0 : this.bed.oldest;
    this.goTo(to > from && to > this.newest ? null : Math.max(earliest, to));
    return true;
  }

  goTo(from) {
    from = this.bed && this.layout ? (from ?? null) : null;
    const leap = from === null || this.from === null || Math.abs(from - this.from) > this.span / 2;
    if (leap) this.scale?.recentre();
    this.from = from;
    setPressed(byId("pause"), from !== null);
    setText(byId("pause"), from === null ? "Pause" : "Resume");
    this.moved();
  }

  draw(now) {
    if (!byId("trace").clientWidth) return;
    const live = this.bed?.scene(this.trace, now);
    const screen = surface(byId("trace"), { keep: true });
    this.layout = layOut(screen);
    if (live) this.pulse(live);
    const rowMm = (0.88 * this.layout.rowHeight) / this.layout.pxPerMm;
    if (this.from === null) this.drawSweep(screen, live, rowMm, now);
    else this.drawStrip(this.strip, rowMm, now);
    if (this.bed) this.describe();
  }

  drawSweep(screen, scene, rowMm, now) {
    const { layout, scale } = this;
    if (scene) scale.follow(scene, rowMm, now);
    if (this.changed(Boolean(scene), scale?.gain)) {
      const paper = surface(byId("grid"));
      drawPaper(paper, layout.pxPerMm);
      if (scene && scale.calibrated) drawCalibration(paper.pen, layout, scale.gain);
      screen = surface(byId("trace"));
    }
    if (scene) this.sweep.draw(screen, layout, scene, scale);
  }

  drawStrip(strip, rowMm, now) {
    const { bed, scale, trace } = this;
    const { from, to, span } = strip;
    // What the page has seen itself needs no request, and is still there when the monitor is not.
    const seen = bed.scene(trace, now);
    const whole = seen?.series.unbroken <= from;
    const fetched = whole ? null : this.excerpts.get(trace, { ...strip, step: 1 }, bed.end("raw"));
    const { series, beats } =
      (fetched?.series.start < to && fetched.series.end > from ? fetched : seen) ?? {};
    this.loading = !whole && !fetched?.complete;
    const { fs, marks, clock, history: episodes } = bed;
    const oldest = series === seen?.series ? series?.unbroken : bed.oldest;
    const scene = { series, beats, fs, marks, clock, episodes, oldest, head: to, span };
    if (series) scale.follow(scene, rowMm, now);
    const within = ({ since }) => since < to;
    const drawn = series && [
      series.start > from && series.start,
      Math.min(series.end, to),
      beats.findLast(([sample]) => sample < to),
    ];
    if (!this.changed(from, trace, drawn, scale.gain, scale.centre, marks, episodes.filter(within)))
      return;
    const paper = surface(byId("grid"));
    strip.drawPaper(paper.pen);
    if (scale.calibrated) drawCalibration(paper.pen, this.layout, scale.gain);
    const { pen } = surface(byId("trace"));
    if (series) strip.draw(pen, scene, scale);
  }

  /** Whether any of these, or the size of the screen, differs from the last drawing's. */
  changed(...facts) {
    const before = this.look;
    this.look = JSON.stringify([this.layout, devicePixelRatio, facts]);
    return this.look !== before;
  }

  /** The heart symbol beats when a beat appears on the trace. */
  pulse({ beats, head }) {
    const newest = beats.findLast(([sample]) => sample <= head)?.[0];
    if (newest !== this.lastBeat && newest !== undefined && !calm.matches) {
      byId("heart").animate([{ opacity: 1, scale: 1.2 }, {}], { duration: 380, easing: "ease-in" });
    }
    this.lastBeat = newest;
  }

  describe() {
    const { scale, bed, from } = this;
    const speed = bed.playheads[this.trace]?.speed ?? 1;
    const facts = [`${MM_PER_S} mm/s`, scale.text];
    if (from !== null) facts.push(`${duration(Math.max(0, bed.end("raw") - from) / bed.fs)} back`);
    if (from !== null && this.loading) facts.push("not loaded yet");
    if (from === null && speed > 1.8 && bed.isLive) facts.push(`${Math.round(speed)}× real time`);
    setText(byId("scale"), facts.join("  ·  "));
    setPressed(byId("gain-auto"), scale.automatic);
    const share = from === null ? 1 : (from - bed.oldest) / (this.newest - bed.oldest || 1);
    if (!byId("when").matches(":active")) byId("when").value = share;
  }
}

function layOut({ width, height }) {
  // Whole pixels a millimetre keep the grid even.
  const roomy = Math.round(Math.min(width / 180, height / 75));
  const least = Math.max(width < 500 ? 3 : 4, Math.ceil(width / MM_PER_S / LONGEST_ROW_S));
  const pxPerMm = Math.max(roomy, least);
  const rows = height / pxPerMm >= 60 ? 2 : 1;
  const left = Math.max(10 * pxPerMm, 38);
  const lineWidth = Math.max(1.5, pxPerMm / 2.8);
  const rowHeight = height / rows;
  return { rows, left, width: width - left, rowHeight, pxPerMm, lineWidth, labels: true };
}
