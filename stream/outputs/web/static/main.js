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
import { onGestures, onKeys } from "./gestures.js";
import { askForNote } from "./marking.js";
import { post } from "./requests.js";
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
  replayed: ["Replay ended", "To go through all of it, run ecg-stream review on the file."],
  stopped: ["Monitor stopped", "ecg-stream has ended. This page goes on when it starts again."],
};

let beds = new Map();
let focus = null;
let sampleOnTrend = null;
let chosenName = new URLSearchParams(location.hash.slice(1)).get("stream");
let skipped = 0;
let refreshPending = false;

const scope = new Scope(refreshSoon);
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
    if (bed?.role) bed.update(update, seconds());
  }
  if (frame.alarms || frame.streams || frame.updates.some(({ vitals }) => vitals)) refreshSoon();
}

function choose(name) {
  chosenName = name;
  history.replaceState(null, "", `#${new URLSearchParams({ stream: name })}`);
  setPressed(byId("overview"), false);
  refresh();
}

function lookAt(bed, sample) {
  choose(bed.name);
  scope.lookAt(sample);
}

/** If it fails, the alarm goes on sounding, and the page says that the monitor is lost. */
function acknowledge(alarm) {
  if (alarm) post("acknowledge", { bed: alarm.bed.number, number: alarm.number }).catch(() => {});
}

const sounding = () => activeAlarms([...beds.values()], focus).find((each) => !each.acknowledged);

/** The moment is that of the click, or the middle of the strip while looking back. */
function mark() {
  if (byId("mark").disabled) return;
  const [bed, { strip }] = [focus, scope];
  const sample = Math.round(
    Math.min(bed.end("raw"), strip ? strip.from + strip.span / 2 : Infinity),
  );
  askForNote(bed.clock.text(sample), (note) => post("mark", { bed: bed.number, sample, note }));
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
  focus = all.find(({ name }) => name === chosenName) ?? all[0] ?? null;
  const connected = connection.isLive;
  const current = Boolean(connected && focus?.isLive);
  const overview = all.length > 1 && isPressed(byId("overview"));
  const alarms = activeAlarms(all, focus);
  const ended = all.length > 0 && all.every(({ summary }) => summary.state === "ended");
  const replayed = ended && all.every(({ replay }) => replay);
  scope.show(focus);

  for (const [name, on] of Object.entries({
    overview,
    stale: !current,
    disconnected: !connected,
    replayed,
    back: Boolean(scope.strip),
  })) {
    document.body.classList.toggle(name, on);
  }
  showHeader(overview ? `${all.length} streams` : focus?.name, connected, ended);
  showAlarmBar(alarms, {
    named: all.length > 1,
    idle: connected && all.some((bed) => bed.isLive) ? "No alarms" : "Not monitoring",
    lookAt,
    acknowledge,
    showAll: showAllAlarms,
  });
  showNotice(notice(connected, ended));
  showVitals(focus, current);
  showLink(focus, connected, skipped);
  showHistory(focus, connected, lookAt);
  sampleOnTrend = drawTrend(focus, scope.strip);
  drawTemplate(focus);
  setText(byId("description"), focus?.description ?? "");
  byId("mark").disabled = !connected || !focus || overview || focus.summary.state === "ended";
  ward.show(all, focus, connected, overview);
  // Without a monitor, what the page holds cannot be fetched again.
  if (connected) askForWaveforms(overview ? null : focus);

  const headline = current ? `${figure(focus.summary.hr_bpm)} bpm` : "No live data";
  document.title = `${connected && alarms.length ? `⚠ ${alarms[0].title}` : headline} · ecg-stream`;
  // Losing the monitor is an alarm too, unless it had only a replay to finish.
  sound.keepUp(connected || replayed ? sounding()?.level : "technical", seconds());
}

function askForWaveforms(opened) {
  const tiles = document.hidden ? [] : ward.inSight.map(({ bed }) => bed);
  const inFull = document.hidden ? null : opened;
  const inSight = new Set(tiles);
  for (const bed of beds.values()) {
    const role = bed === inFull ? "inFull" : inSight.has(bed) ? "tile" : null;
    if (role !== bed.role) bed.forgetSeries(role);
  }
  connection.show(
    inFull?.number ?? null,
    tiles.map(({ number }) => number),
  );
}

function showHeader(name, connected, ended) {
  setText(byId("name"), name ?? "ecg-stream");
  setText(byId("clock"), timeOfDay(new Date()));
  const lost = connection.heardAt === null ? "Connecting" : ended ? "Ended" : "Offline";
  setText(byId("connection"), connected ? "Online" : lost);
  byId("connection").classList.toggle("good", connected);
}

function notice(connected, ended) {
  if (connection.refused) {
    return [
      "Token needed",
      "Open the address that ecg-stream printed, or reload to enter a token.",
    ];
  }
  if (connection.heardAt === null) return ["Connecting", "Waiting for the monitor."];
  if (focus?.replay && focus.summary.state === "ended") return STATE_NOTICES.replayed;
  if (!connected && ended) return STATE_NOTICES.stopped;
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
byId("mark").onclick = mark;
onKeys({ m: mark, a: () => acknowledge(sounding()) });
const lookAtTrend = ({ x }) => sampleOnTrend && scope.lookAt(sampleOnTrend(x));
onGestures(byId("trend"), { click: lookAtTrend, drag: lookAtTrend });
addEventListener("resize", refreshSoon);
addEventListener("visibilitychange", refresh);
setInterval(refresh, REFRESH_MS.atLeast);
refresh();
requestAnimationFrame(animate);
