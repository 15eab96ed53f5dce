// The numbers, and the health of the link.

import { byId, element, figure, sentence, setLevel, setText, signed } from "./dom.js";

export const NO_RATE = "– –";

const QUALITIES = {
  good: "Good signal",
  noisy: "Noisy signal",
  saturated: "Signal saturated",
  flat: "Flat signal",
  "lead-off": "Lead off",
  missing: "No data",
};

export const describeQuality = (quality) => QUALITIES[quality] ?? "";

/** Unless they are `current`, the numbers are taken away: an old rate must not pass for live. */
export function showVitals(bed, current) {
  const vitals = (current && bed.vitals) || {};
  setText(byId("hr_bpm"), figure(vitals.hr_bpm, 0, NO_RATE));
  for (const name of ["pvc_per_min", "rmssd_ms", "sdnn_ms", "pnn50_pct"]) {
    setText(byId(name), figure(vitals[name]));
  }
  setText(byId("st_mv"), signed(vitals.st_mv, 2));
  const { rhythm = "", doubt } = current ? bed.summary : {};
  setText(byId("rhythm"), doubt ? "" : rhythm);
  setText(byId("quality"), doubt ?? describeQuality(vitals.quality));
  byId("quality").classList.toggle("good", vitals.quality === "good" && !doubt);
  const ofHeart = current && bed.activeAlarms.find(({ level }) => level !== "technical");
  setLevel(byId("rate"), ofHeart?.level);
  for (const label of "NSVQ") setText(byId(`count-${label}`), count(bed?.counts[label] ?? 0));
}

export function showLink(bed, connected, skipped) {
  const known = connected || bed?.summary.state === "ended";
  setText(byId("link-state"), bed && known ? sentence(bed.summary.state) : "Unknown");
  byId("link-state").classList.toggle("good", Boolean(connected && bed?.isLive));
  const link = bed?.vitals?.link;
  if (!link) {
    byId("link").replaceChildren();
    return;
  }
  const drops = Object.entries(bed.vitals.dropped ?? {}).filter(([, items]) => items > 0);
  const fault = (name, number) => row(name, count(number), number > 0);
  byId("link").replaceChildren(
    row("Sampling rate", `${figure(link.true_fs ?? bed.fs, 1)} Hz`),
    row("Packets", count(link.packets)),
    fault("Lost samples", link.lost_samples),
    fault("Corrupt packets", link.corrupt_packets),
    fault("Reconnections", link.reconnects),
    fault("Samples this page skipped", skipped),
    ...drops.map(([output, items]) => fault(`Dropped by ${output}`, items)),
    ...(link.battery_low ? [row("Battery", "Low", true)] : []),
  );
}

const count = (number) => number.toLocaleString();

function row(name, value, poor = false) {
  const line = element("div");
  line.append(element("dt", name), element("dd", value, poor ? "poor" : ""));
  return line;
}
