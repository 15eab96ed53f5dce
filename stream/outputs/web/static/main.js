// Keeps the beds up to date from the monitor's frames, and the page up to date from the beds.

import { activeAlarms, showAlarmBar, showHistory } from "./alarms.js";
import { Bed } from "./bed.js";
import { Connection, seconds } from "./connection.js";
import {
  byId,
  duration,
  figure,
  isPressed,
  onToggle,
  setPressed,
  setText,
  timeOfDay,
} from "./dom.js";
import { Scope } from "./scope.js";
import { Sound } from "./sound.js";
import { drawTemplate } from "./template.js";
import { drawTrend } from "./trend.js";
import { showLink, showVitals } from "./vitals.js";
import { Ward } from "./ward.js";

const REFRESH_MS = { soon: 40, atLeast: 1000 };
const STATE_NOTICES = {
  connecting: ["Connecting to the sensor", "No samples have arrived yet."],
  reconnecting: ["Sensor disconnected", "The monitor is trying to reach it again."],
  stale: ["Stale data", "The source has stopped sending samples."],
  ended: ["Stream ended", "This is the last that it sent."],
};

let beds = new Map();
let shown = new Set();
let chosenName = new URLSearchParams(location.hash.slice(1)).get("stream");
let skipped = 0;
let refreshPending = false;

const scope = new Scope();
const sound = new Sound();
const ward = new Ward(choose, refreshSoon);
const connection = new Connection(receive);

function receive(frame, first) {
  // A new socket starts from nothing: the monitor may have been restarted.
  if (first) beds = new Map();
  if (frame.streams) {
    beds = new Map(
      frame.streams.map((summary) => {
        const bed = beds.get(summary.bed) ?? new Bed(summary);
        return [bed.number, Object.assign(bed, { summary })];
      }),
    );
    skipped = frame.dropped;
  }
  for (const summary of frame.changed ?? []) beds.get(summary.bed).summary = summary;
  for (const episode of frame.alarms ?? []) beds.get(episode.bed)?.noteAlarm(episode);
  for (const update of frame.updates ?? []) {
    const bed = beds.get(update.bed);
    if (shown.has(bed)) bed.update(update, seconds());
  }
  if (frame.alarms || frame.streams || frame.updates.some(({ vitals }) => vitals)) refreshSoon();
}

function choose(name) {
  chosenName = name;
  history.replaceState(null, "", `#${new URLSearchParams({ stream: name })}`);
  setPressed(byId("overview"), false);
  refresh();
}

function showAllAlarms() {
  setPressed(byId("overview"), true);
  setPressed(byId("alarming"), true);
  refresh();
}

function refreshSoon() {
  if (!refreshPending) setTimeout(refresh, REFRESH_MS.soon);
  refreshPending = true;
}

/** Everything but the sweeping traces. */
function refresh() {
  refreshPending = false;
  const all = [...beds.values()];
  const focus = all.find(({ name }) => name === chosenName) ?? all[0] ?? null;
  const connected = connection.isLive;
  const current = Boolean(connected && focus?.isLive);
  const overview = all.length > 1 && isPressed(byId("overview"));
  const alarms = activeAlarms(all, focus);

  for (const [name, on] of Object.entries({
    overview,
    stale: !current,
    disconnected: !connected,
  })) {
    document.body.classList.toggle(name, on);
  }
  showHeader(overview ? `${all.length} streams` : focus?.name, connected);
  showAlarmBar(alarms, {
    named: all.length > 1,
    watching: connected && all.some((bed) => bed.isLive),
    choose,
    showAll: showAllAlarms,
  });
  showNotice(notice(focus, connected));
  showVitals(focus, current);
  showLink(focus, connected, skipped);
  showHistory(focus, connected);
  drawTrend(focus);
  drawTemplate(focus);
  setText(byId("description"), focus?.description ?? "");
  scope.show(focus);
  ward.show(all, focus, connected);
  askForWaveforms(overview ? null : focus);

  const headline = current ? `${figure(focus.summary.hr_bpm)} bpm` : "No live data";
  document.title = `${connected && alarms.length ? `⚠ ${alarms[0].title}` : headline} · ecg-stream`;
  // Losing the monitor is an alarm too.
  sound.keepUp(connected ? alarms[0]?.level : "technical", seconds());
}

function askForWaveforms(focus) {
  const tiles = document.hidden ? [] : ward.inSight.map(({ bed }) => bed);
  const inFull = document.hidden ? null : focus;
  const wanted = new Set([inFull, ...tiles].filter(Boolean));
  for (const bed of shown) if (!wanted.has(bed)) bed.forgetSeries();
  shown = wanted;
  connection.show(
    inFull?.number ?? null,
    tiles.map(({ number }) => number),
  );
}

function showHeader(name, connected) {
  setText(byId("name"), name ?? "ecg-stream");
  setText(byId("clock"), timeOfDay(new Date()));
  const lost = connection.heardAt === null ? "Connecting" : "Offline";
  setText(byId("connection"), connected ? "Online" : lost);
  byId("connection").classList.toggle("good", connected);
}

function notice(focus, connected) {
  if (connection.refused) {
    return [
      "Token needed",
      "Open the address that ecg-stream printed, or reload to enter a token.",
    ];
  }
  if (connection.heardAt === null) return ["Connecting", "Waiting for the monitor."];
  if (!connected) {
    const age = duration(seconds() - connection.heardAt);
    return ["Stale data", `No word from the monitor for ${age}. Reconnecting…`];
  }
  if (!focus) return ["No streams yet", "The monitor is waiting for a source."];
  return STATE_NOTICES[focus.summary.state];
}

function showNotice(lines) {
  byId("notice").hidden = !lines;
  lines?.forEach((line, index) => setText(byId("notice").children[index], line));
}

function animate(milliseconds) {
  requestAnimationFrame(animate);
  scope.draw(milliseconds / 1000);
  ward.draw(milliseconds / 1000);
}

// The token is in a cookie by now, and should not stay in the address bar.
if (location.search) history.replaceState(null, "", location.pathname + location.hash);
onToggle(byId("overview"), refresh);
addEventListener("resize", refreshSoon);
addEventListener("visibilitychange", refresh);
setInterval(refresh, REFRESH_MS.atLeast);
refresh();
requestAnimationFrame(animate);
