// The representative beat, enlarged on ECG paper.

import { drawPaper, stroke, surface, write } from "./canvas.js";
import { byId, setText, signed } from "./dom.js";
import { MM_PER_S } from "./sweep.js";

export function drawTemplate(bed) {
  const paper = surface(byId("template"));
  const { pen, width, height } = paper;
  const template = bed?.template;
  setText(byId("template-facts"), template ? facts(template) : "");
  if (!width) return;
  if (!template) {
    write(pen, "Waiting for normal beats", width / 2, height / 2, "muted");
    return;
  }
  const { waveform, fs } = template;
  const [low, high] = [Math.min(...waveform), Math.max(...waveform)];
  const y = (value) => height * (0.92 - (0.84 * (value - low)) / (high - low || 1));
  // However it is stretched, a large square is 0.2 s by 0.5 mV.
  const pxPerMm = width / ((waveform.length / fs) * MM_PER_S);
  drawPaper(paper, pxPerMm, bed.calibrated ? y(0) - y(0.1) : pxPerMm);
  // Each beat was levelled at its QRS onset, so zero is the line that ST is measured from.
  pen.setLineDash([3, 5]);
  stroke(pen, new Path2D(`M0 ${y(0)}H${width}`), "muted", 1);
  pen.setLineDash([]);
  const points = waveform.map((value, index) => [(index / waveform.length) * width, y(value)]);
  stroke(pen, new Path2D(`M${points.join("L")}`), "trace", 2);
  if (bed.calibrated) write(pen, `${(high - low).toFixed(2)} mV`, width - 5, 11, "muted", "right");
}

function facts({ beats, qrs_ms, st_mv }) {
  return [
    `${beats} beats`,
    qrs_ms !== null && `QRS ${Math.round(qrs_ms)} ms`,
    st_mv !== null && `ST ${signed(st_mv, 2)} mV`,
  ]
    .filter(Boolean)
    .join(" · ");
}
