// Keeps the page up to date from the review, and sends corrections back.

import { Clock } from "./clock.js";
import { byId, duration, element, sentence, setText } from "./dom.js";
import {
  counted,
  pointAtEpisode,
  pointAtGroup,
  showEpisodes,
  showGroups,
  showSummary,
} from "./findings.js";
import { onGestures, onKeys } from "./gestures.js";
import { describeAt, drawOverview, sampleAt, showWindow } from "./overview.js";
import { ask, post } from "./requests.js";
import { LABELS, Tools } from "./tools.js";
import { USUAL_SPAN_S, Viewer } from "./viewer.js";

const STEPS = {
  episode: ["Episode", "e"],
  pvc: ["PVC", "p"],
  pause: ["Pause", "l"],
  mark: ["Mark", "m"],
};
// An episode or a pause starts this far along its row.
const LEAD_UP = 0.3;
const LONGEST_PRINT_S = 600;

let review = null;
// The place that was last stepped to, and where that left the trace.
let stepped = {};
// Corrections and steps take turns, so that quick keys act in their order.
let queue = Promise.resolve();

const viewer = new Viewer(() => {
  showWindow(review, viewer.from, viewer.span);
  tools.draw();
  rememberPlace();
});
const tools = new Tools(viewer, (wish) => change("correct", wish));

function say(words, isProblem = false) {
  setText(byId("status"), words);
  byId("status").classList.toggle("problem", isProblem);
}

function inTurn(work, failure = "") {
  queue = queue.then(work).catch((error) => say(failure + error.message, true));
  return queue;
}

function show(latest) {
  review = { ...latest, clock: new Clock(latest.fs, latest.origin) };
  const { name, clock, zone, length, fs, last, undone, counts, unmatched } = review;
  document.title = `${name} · review · ecg-stream`;
  setText(byId("name"), name);
  setText(
    byId("extent"),
    duration(length / fs) + (zone ? ` from ${clock.date(0)} ${clock.text(0)} ${zone}` : ""),
  );
  setText(byId("description"), review.description);
  setText(byId("file"), `Corrections are saved in ${review.file}`);
  Object.assign(byId("undo"), { disabled: !last, title: last?.words ?? "" });
  Object.assign(byId("redo"), { disabled: !undone, title: undone?.words ?? "" });
  for (const group of byId("steps").children) {
    setText(group.querySelector("b"), counts[group.dataset.kind].toLocaleString("en"));
    for (const button of group.children) button.disabled = !counts[group.dataset.kind];
  }
  drawOverview(review);
  showSummary(review);
  showEpisodes(review, (sample) => lookAt(sample, "episode"));
  showGroups(review, (group) => {
    chooseGroup(group === tools.group ? null : group);
    if (tools.group !== null) step("group", false, true);
  });
  viewer.show(review);
  chooseGroup(tools.group);
  if (unmatched)
    say(`${counted(unmatched, "corrected beat")} could not be found with these options.`, true);
}

/** Resolves to the new review, or to nothing if the change was refused. */
function change(route, wish) {
  return inTurn(async () => {
    const latest = await post(route, wish);
    const { words, sample } = (route === "undo" ? latest.undone : latest.last) ?? {};
    if (words) say(route === "undo" ? `Undone: ${words}.` : `${sentence(words)}. Saved.`);
    show(latest);
    const hidden = sample < viewer.from || sample > viewer.from + viewer.span;
    if (route !== "correct" && Number.isFinite(sample) && hidden) viewer.lookAt(sample);
    return latest;
  }, "Not saved. ");
}

function chooseGroup(number) {
  const group = review.groups.find((each) => each.group === number);
  tools.group = group ? number : null;
  pointAtGroup(tools.group);
  byId("group-actions").hidden = !group;
  if (group) setText(byId("group-size"), `All ${group.count.toLocaleString("en")}:`);
  tools.draw();
}

function lookAt(sample, kind) {
  const isBeat = kind === "pvc" || kind === "group";
  if (!viewer.strip.layout.labels) viewer.zoomTo(USUAL_SPAN_S);
  viewer.lookAt(sample, isBeat || kind === "mark" ? 0.5 : LEAD_UP);
  tools.choose(isBeat ? sample : null);
  viewer.anchor = sample;
  stepped = { sample, from: viewer.from };
  pointAtEpisode(sample);
  byId("trace").closest("section").scrollIntoView({ block: "nearest" });
}

/** Go on from the last step, or from what is on the screen if the trace has moved since. */
function step(kind, back, fromStart = false) {
  inTurn(async () => {
    if (kind === "group" && tools.group === null) return say("Choose a group of beats first.");
    const edge = back ? viewer.from + viewer.span : viewer.from - 1;
    const sample = Math.round(stepped.from === viewer.from ? stepped.sample : edge);
    const query = { kind, back, ...(kind === "group" && { group: tools.group }) };
    const found = await ask("step", sample < 0 || fromStart ? query : { ...query, sample });
    const name = STEPS[kind]?.[0] ?? "Beat";
    if (!found.count) return say(`There is no ${name === "PVC" ? name : name.toLowerCase()}.`);
    say(`${name} ${found.number.toLocaleString("en")} of ${found.count.toLocaleString("en")}`);
    lookAt(found.sample, kind);
  });
}

function button(text, label, onclick, className = "") {
  return Object.assign(element("button", text, className), {
    title: label,
    ariaLabel: label,
    onclick,
  });
}

function stepButtons(kind, name, key) {
  const group = element("div", "", "group");
  const next = button(name, `Next ${name} (${key})`, () => step(kind, false));
  next.append(element("b"), " ›");
  group.append(
    button("‹", `Previous ${name} (Shift ${key})`, () => step(kind, true), "back"),
    next,
  );
  group.dataset.kind = kind;
  return group;
}

function editButtons(edit) {
  const labels = Object.entries(LABELS).map(([label, name]) =>
    button(
      label,
      `Label as ${name.toLowerCase()}`,
      () => edit({ action: "label", label }),
      `letter ${label}`,
    ),
  );
  return [...labels, button("Remove", "Remove", () => edit({ action: "remove" }))];
}

function editBeat(wish) {
  // A step may still be on its way to the beat that is meant.
  queue.then(() => {
    const { chosen } = tools;
    const inSight = chosen !== null && chosen >= viewer.from && chosen <= viewer.from + viewer.span;
    if (inSight) change("correct", { ...wish, samples: [Math.round(chosen)] });
    else say("Click a beat first.");
  });
}

/** The group stays chosen under its new label. */
async function editGroup(wish) {
  const { shape } = review.groups.find(({ group }) => group === tools.group);
  const latest = await change("correct", { ...wish, group: tools.group });
  const same = latest?.groups.find((each) => each.shape === shape && each.label === wish.label);
  if (same) chooseGroup(same.group);
}

/** The address of what is on the screen as a page to print, or null. */
function stripAddress() {
  if (viewer.spanS > LONGEST_PRINT_S)
    return say("Zoom in to 10 minutes or less to make a strip.", true) ?? null;
  const [start, stop] = [viewer.from, viewer.from + viewer.span].map(Math.round);
  return `strip?${new URLSearchParams({ start, stop, trace: viewer.trace })}`;
}

function printStrip() {
  const address = stripAddress();
  const page = address && open(address);
  page?.addEventListener("load", () => page.print());
}

function saveStrip() {
  const href = stripAddress();
  const time = review.clock.text(viewer.from).replace("+", "").replaceAll(":", "-");
  if (href) Object.assign(element("a"), { href, download: `${review.name}_${time}.html` }).click();
}

/** The address keeps the place, for a reload or a bookmark. */
function rememberPlace() {
  clearTimeout(rememberPlace.timer);
  const place = new URLSearchParams({
    t: (viewer.from / review.fs).toFixed(2),
    span: viewer.spanS,
  });
  rememberPlace.timer = setTimeout(() => history.replaceState(null, "", `#${place}`), 400);
}

function goToAddress() {
  const place = new URLSearchParams(location.hash.slice(1));
  if ([...byId("span").options].some(({ value }) => value === place.get("span"))) {
    viewer.zoomTo(Number(place.get("span")));
  }
  viewer.goTo((Number(place.get("t")) || 0) * review.fs);
}

function listen() {
  const move = (share) => viewer.goTo(viewer.from + share * viewer.span);
  const toggle = (tool) => () => tools.use(tools.tool === tool ? "select" : tool);
  onKeys({
    ArrowLeft: (far) => move(far ? -1 : -0.1),
    ArrowRight: (far) => move(far ? 1 : 0.1),
    PageUp: () => move(-1),
    PageDown: () => move(1),
    Home: () => viewer.goTo(0),
    End: () => viewer.goTo(Infinity),
    "+": () => viewer.zoom(-1),
    "=": () => viewer.zoom(-1),
    "-": () => viewer.zoom(1),
    ...Object.fromEntries(
      Object.entries(STEPS).map(([kind, [, key]]) => [key, (back) => step(kind, back)]),
    ),
    g: (back) => step("group", back),
    ...Object.fromEntries(
      Object.keys(LABELS).map((label) => [
        label.toLowerCase(),
        () => editBeat({ action: "label", label }),
      ]),
    ),
    Delete: () => editBeat({ action: "remove" }),
    Backspace: () => editBeat({ action: "remove" }),
    c: toggle("calipers"),
    a: toggle("add"),
    x: toggle("noise"),
    r: () => viewer.toggleRaw(),
    Escape: () => tools.use("select"),
    "?": () => byId("keys").showModal(),
    "Ctrl+z": (again) => change(again ? "redo" : "undo"),
    "Ctrl+y": () => change("redo"),
    "Ctrl+p": printStrip,
  });
  for (const route of ["undo", "redo"]) byId(route).onclick = () => change(route);
  byId("report").onclick = () => open("report");
  byId("help").onclick = () => byId("keys").showModal();
  byId("print").onclick = printStrip;
  byId("save").onclick = saveStrip;

  const groups = byId("groups");
  groups.addEventListener("wheel", ({ deltaY }) => (groups.scrollLeft += deltaY), {
    passive: true,
  });

  const overview = byId("overview");
  const jump = ({ x }) => viewer.lookAt(sampleAt(review, x));
  onGestures(overview, { click: jump, drag: jump });
  overview.onmousemove = ({ offsetX }) =>
    (overview.title = describeAt(review, sampleAt(review, offsetX)));
  new ResizeObserver(() => drawOverview(review)).observe(overview);
  addEventListener("hashchange", goToAddress);
}

// The token is in a cookie by now, and should not stay in the address bar.
if (location.search) history.replaceState(null, "", location.pathname + location.hash);
byId("steps").append(
  ...Object.entries(STEPS).map(([kind, [name, key]]) => stepButtons(kind, name, key.toUpperCase())),
);
byId("beat-actions").append(...editButtons(editBeat));
byId("group-actions").append(
  stepButtons("group", "Beat", "G"),
  Object.assign(element("span"), { id: "group-size" }),
  ...editButtons(editGroup),
);
inTurn(async () => {
  show(await ask("review"));
  goToAddress();
  listen();
});
