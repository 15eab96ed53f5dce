// The large trace and its controls.

import { drawPaper, stroke, surface, write } from "./canvas.js";
import { byId, onToggle, setPressed, setText } from "./dom.js";
import { Scale } from "./scale.js";
import { MM_PER_S, Sweep } from "./sweep.js";

const TRACES = ["clean", "raw"];
const LONGEST_ROW_S = 12;
const calm = matchMedia("(prefers-reduced-motion: reduce)");

export class Scope {
  constructor() {
    this.trace = TRACES[0];
    this.sweep = new Sweep();
    this.bed = this.frozen = this.scale = this.background = this.lastBeat = null;
    for (const trace of TRACES) byId(trace).onclick = () => this.choose(trace);
    byId("gain-down").onclick = () => this.scale?.multiply(0.5);
    byId("gain-up").onclick = () => this.scale?.multiply(2);
    byId("gain-auto").onclick = () => this.bed && (this.scale = new Scale(this.bed.calibrated));
    onToggle(byId("pause"), (paused) => this.pause(paused));
  }

  show(bed) {
    if (bed === this.bed) return;
    // After a reconnection the stream is the same to the user, and keeps its gain and its pause.
    if (bed?.name !== this.bed?.name || bed?.calibrated !== this.bed?.calibrated) {
      this.scale = bed && new Scale(bed.calibrated);
      this.pause(false);
    }
    this.bed = bed;
  }

  choose(trace) {
    this.trace = trace;
    this.scale?.recentre();
    for (const each of TRACES) setPressed(byId(each), each === trace);
  }

  /** Hold a copy of both traces, so that they can still be compared and scaled. */
  pause(paused) {
    const hold = (trace) => {
      const scene = this.bed?.scene(trace, performance.now() / 1000);
      return [trace, scene && { ...scene, series: scene.series.copy() }];
    };
    this.frozen = paused ? Object.fromEntries(TRACES.map(hold)) : null;
    setPressed(byId("pause"), paused);
    setText(byId("pause"), paused ? "Resume" : "Pause");
  }

  draw(now) {
    const live = this.bed?.scene(this.trace, now);
    const scene = this.frozen ? this.frozen[this.trace] : live;
    const screen = surface(byId("trace"), { keep: Boolean(scene) });
    if (!screen.width) return;
    const layout = layOut(screen);
    if (live) this.pulse(live);
    if (scene) {
      this.scale.follow(scene, (0.88 * layout.rowHeight) / layout.pxPerMm, now);
      this.sweep.draw(screen, layout, scene, this.scale);
      this.describe();
    }
    this.drawBackground(layout, scene && this.scale.calibrated && this.scale.gain);
  }

  drawBackground(layout, gain) {
    const look = JSON.stringify([layout, gain, devicePixelRatio]);
    if (look === this.background) return;
    this.background = look;
    const paper = surface(byId("grid"));
    drawPaper(paper, layout.pxPerMm);
    if (gain) drawCalibration(paper.pen, layout, gain);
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
    const { scale, bed } = this;
    const speed = bed.playheads[this.trace]?.speed ?? 1;
    const square = Number((5 / scale.gain).toPrecision(2));
    const facts = [
      `${MM_PER_S} mm/s`,
      scale.calibrated ? `${scale.gain} mm/mV` : `uncalibrated, ${square} units a square`,
    ];
    if (this.frozen) facts.push("paused");
    else if (speed > 1.8) facts.push(`${Math.round(speed)}× real time`);
    setText(byId("scale"), facts.join("  ·  "));
    setPressed(byId("gain-auto"), scale.automatic);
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

/** The customary square pulse, of 1 mV where that fits. */
function drawCalibration(pen, { pxPerMm, rowHeight }, gain) {
  const mv = [1, 0.5, 0.2, 0.1].find((size) => size * gain * pxPerMm < 0.65 * rowHeight) ?? 0.1;
  const [height, square] = [mv * gain * pxPerMm, 5 * pxPerMm];
  const base = Math.round((rowHeight + height) / 2 / square) * square;
  const foot = 1.5 * pxPerMm;
  const pulse = `M${pxPerMm} ${base}h${foot}v${-height}h${square}v${height}h${foot}`;
  stroke(pen, new Path2D(pulse), "muted", 1.2);
  write(pen, `${mv} mV`, 3, base + 12, "muted", "left");
}
