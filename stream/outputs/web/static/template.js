// The representative beat, enlarged on ECG paper.

import { drawPaper, font, shade, stroke, surface, write } from "./canvas.js";
import { byId, element, figure, setText, signed } from "./dom.js";
import { MM_PER_S } from "./trace.js";

const WAVES = [
  ["P", "p", "S"],
  ["QRS", "qrs", "trace"],
  ["T", "t", "Q"],
];
const NAMES_PX = 16;
const AFTER_T_S = 0.12;

export function drawTemplate(bed) {
  const paper = surface(byId("template"));
  const { pen, width, height } = paper;
  const template = bed?.template;
  setText(byId("template-beats"), template ? `of ${template.beats}` : "");
  byId("template-facts").replaceChildren(...(template ? facts(template) : []));
  if (!width) return;
  if (!template) {
    write(pen, "Waiting for normal beats", width / 2, height / 2, "muted");
    return;
  }
  const { fs, t_offset } = template;
  // What follows the T wave is a blur of the next beats.
  const waveform = template.waveform.slice(0, t_offset ? t_offset + AFTER_T_S * fs : undefined);
  const [low, high] = [Math.min(...waveform), Math.max(...waveform)];
  const x = (index) => (index / waveform.length) * width;
  const y = (value) => height - 6 - ((height - NAMES_PX - 10) * (value - low)) / (high - low || 1);
  // However it is stretched, a large square is 0.2 s by 0.5 mV.
  const pxPerMm = width / ((waveform.length / fs) * MM_PER_S);
  drawPaper(paper, pxPerMm, bed.calibrated ? y(0) - y(0.1) : pxPerMm);
  for (const [name, key, tone] of WAVES) {
    const bounds = [template[`${key}_onset`], template[`${key}_offset`]];
    const known = bounds.filter(Number.isFinite).map(x);
    if (!known.length) continue;
    const [left, right] = [known[0], known.at(-1)];
    shade(pen, tone, 0.12, left, 0, right - left, height);
    for (const edge of known) shade(pen, tone, 0.6, Math.round(edge), NAMES_PX, 1, height);
    write(pen, name, (left + right) / 2, NAMES_PX / 2 + 1, tone, "center", font(11, 700));
  }
  // Each beat was levelled at its QRS onset, so zero is the line that ST is measured from.
  pen.setLineDash([3, 5]);
  stroke(pen, new Path2D(`M0 ${y(0)}H${width}`), "muted", 1);
  pen.setLineDash([]);
  const points = waveform.map((value, index) => [x(index), y(value)]);
  stroke(pen, new Path2D(`M${points.join("L")}`), "trace", 2);
  if (bed.calibrated)
    write(pen, `${(high - low).toFixed(2)} mV`, width - 5, height - 9, "muted", "right");
}

function facts({ pr_ms, qrs_ms, qt_ms, qtc_ms, st_mv }) {
  return [
    ["PR", "ms", figure(pr_ms)],
    ["QRS", "ms", figure(qrs_ms)],
    ["QT", "ms", figure(qt_ms)],
    ["QTc", "ms", figure(qtc_ms)],
    ["ST", "mV", signed(st_mv, 2)],
  ].map(([name, unit, value]) => {
    const [fact, term] = [element("div"), element("dt", `${name} `)];
    term.append(element("span", unit));
    fact.append(term, element("dd", value));
    return fact;
  });
}
