// What a pointer does on the trace: it selects, measures, adds a beat or marks noise.

import { shade, stroke, surface } from "./canvas.js";
import { byId, element, setPressed, signed } from "./dom.js";
import { onGestures } from "./gestures.js";
import { tag } from "./strip.js";
import { BEAT_S, LABEL_ROW_PX } from "./trace.js";
import { USUAL_SPAN_S } from "./viewer.js";

export const LABELS = { N: "Normal", S: "Supraventricular", V: "Ventricular", Q: "Unclassified" };
const HINTS = {
  select: "Click a beat to change it. Drag or scroll to move.",
  calipers: "Drag from one point to another.",
  add: "Click the beat that was missed.",
  noise: "Drag over the stretch that cannot be read.",
};
const CLICK_REACH = { seconds: 0.2, px: 14 };
const PINCH_STEP = 1.5;

export class Tools {
  /** `correct(wish)` makes a correction, and resolves to the new review if it was saved. */
  constructor(viewer, correct) {
    Object.assign(this, { viewer, correct, tool: "select", group: null });
    // The sample that was clicked or stepped to, and the two ends of what is being dragged over.
    this.chosen = this.ends = null;
    for (const button of byId("tools").children) button.onclick = () => this.use(button.value);
    byId("unmark").onclick = () =>
      correct({ action: "unmark", start: this.noise[0], stop: this.noise[1] });
    let pinched = 1;
    onGestures(byId("trace"), {
      click: (point) => this.click(this.at(point)),
      drag: (...points) => this.drag(...points),
      drop: (cancelled) => this.drop(cancelled),
      scroll: (pixels) => viewer.goTo(viewer.from + (pixels / 1000) * viewer.span),
      pinch: (factor, point) => {
        pinched *= factor;
        if (Math.max(pinched, 1 / pinched) < PINCH_STEP) return;
        viewer.zoom(pinched > 1 ? -1 : 1, this.at(point).sample);
        pinched = 1;
      },
    });
  }

  /** The chosen beat, if it is on the screen. No key may change what cannot be seen. */
  get beat() {
    const { beats, from, span, review } = this.viewer;
    if (this.chosen === null || this.chosen < from || this.chosen > from + span) return null;
    return nearest(beats, this.chosen, 0.1 * review.fs);
  }

  get noise() {
    const { chosen } = this;
    return chosen === null
      ? null
      : this.viewer.review.noise.find(([start, stop]) => start <= chosen && chosen < stop);
  }

  use(tool) {
    Object.assign(this, { tool, ends: null, chosen: null });
    document.body.dataset.tool = tool;
    for (const button of byId("tools").children) setPressed(button, button.value === tool);
    this.draw();
  }

  choose(sample) {
    this.chosen = this.viewer.anchor = sample;
    this.ends = null;
    this.draw();
  }

  at({ x, y }) {
    const { strip, scale, review } = this.viewer;
    const { sample, value } = strip.at(x, y, scale);
    return { sample: Math.min(sample, review.length - 1), value };
  }

  click({ sample }) {
    const { viewer } = this;
    const { layout, perPx, fs } = viewer.strip;
    if (!layout.labels) {
      viewer.zoomTo(USUAL_SPAN_S, sample);
    } else if (this.tool === "add") {
      this.correct({ action: "add", label: "N", samples: [Math.round(sample)] }).then(
        (review) => review && this.choose(review.last.sample),
      );
    } else {
      const reach = Math.max(CLICK_REACH.seconds * fs, CLICK_REACH.px * perPx);
      this.choose(nearest(viewer.beats, sample, reach)?.sample ?? sample);
    }
  }

  drag(point, previous, first) {
    const { viewer } = this;
    if (this.tool === "calipers" || this.tool === "noise") {
      Object.assign(this, { ends: [this.at(first), this.at(point)], chosen: null });
      this.draw();
    } else {
      viewer.goTo(viewer.from + (previous.x - point.x) * viewer.strip.perPx);
    }
  }

  drop(cancelled) {
    if (this.tool !== "noise" || !this.ends) return;
    const [start, stop] = this.stretch.map(Math.round);
    this.ends = null;
    if (!cancelled && stop > start) this.correct({ action: "noise", start, stop });
    this.draw();
  }

  get stretch() {
    return this.ends.map(({ sample }) => sample).sort((one, other) => one - other);
  }

  /** What the calipers span. */
  get measures() {
    const [{ fs, calibrated }, [from, to]] = [this.viewer.review, this.ends];
    const seconds = Math.abs(to.sample - from.sample) / fs;
    const rise = to.value - from.value;
    return [
      seconds < 10 ? `${Math.round(1000 * seconds)} ms` : `${seconds.toFixed(1)} s`,
      seconds >= 0.2 && seconds <= 3 && `${Math.round(60 / seconds)} bpm`,
      calibrated ? `${signed(rise, 2)} mV` : `${Number(rise.toPrecision(3))} units`,
    ]
      .filter(Boolean)
      .join(" · ");
  }

  draw() {
    const { review, strip, scale, beats } = this.viewer;
    const { pen } = surface(byId("trace"));
    const { rowHeight, labels } = strip.layout;
    const { beat } = this;
    for (const row of strip.rows(scale)) {
      const band = (start, stop, opacity, top = 0, height = rowHeight) => {
        if (stop < row.from || start >= row.to) return;
        const [left, right] = [row.x(Math.max(start, row.from)), row.x(Math.min(stop, row.to))];
        shade(pen, "text", opacity, left, row.top + top, Math.max(2, right - left), height);
      };
      const around = ({ sample }) => [
        sample - BEAT_S.before * review.fs,
        sample + BEAT_S.before * review.fs,
      ];
      for (const each of this.group === null ? [] : beats) {
        if (each.group === this.group) band(...around(each), 0.8, labels ? LABEL_ROW_PX : 0, 2);
      }
      if (beat) band(...around(beat), 0.16);
      if (this.ends) band(...this.stretch, this.tool === "noise" ? 0.2 : 0.07);
      if (this.ends && this.tool === "calipers") this.drawCalipers(pen, strip.layout, row);
    }
    this.describe(beat);
  }

  drawCalipers(pen, { left, width, rowHeight }, { from, to, top, x, y }) {
    const [west, east] = this.stretch.map((sample) => x(Math.max(from, Math.min(to, sample))));
    this.ends.forEach(({ sample, value }, index) => {
      if (sample < from || sample >= to) return;
      const lines = `M${x(sample)} ${top}v${rowHeight}M${west - 10} ${y(value)}H${east + 10}`;
      stroke(pen, new Path2D(lines), "warning", 1);
      if (index) tag(pen, this.measures, east + 6, top + LABEL_ROW_PX + 2, "warning", left + width);
    });
  }

  describe(beat) {
    const { clock } = this.viewer.review;
    let words = [HINTS[this.tool]];
    if (this.ends && this.tool === "calipers") words = [element("b", this.measures)];
    if (beat) {
      const facts = [
        beat.rrMs !== null && `RR ${beat.rrMs} ms`,
        beat.chosen && "reviewed",
        beat.group < 0 && "in unreadable signal, so not counted",
      ];
      const rest = [`at ${clock.text(beat.sample)}`, ...facts.filter(Boolean)].join(" · ");
      words = [element("b", `${LABELS[beat.label]} beat`), ` ${rest}`];
    }
    const text = words.map((part) => part.textContent ?? part).join("");
    if (byId("about").textContent !== text) byId("about").replaceChildren(...words);
    byId("beat-actions").hidden = !beat;
    byId("unmark").hidden = !this.noise;
  }
}

function nearest(beats, sample, reach) {
  const away = (beat) => Math.abs(beat.sample - sample);
  return beats
    .filter((beat) => away(beat) <= reach)
    .sort((one, other) => away(one) - away(other))[0];
}
