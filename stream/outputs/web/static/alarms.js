// The alarm bar for all streams, and the history of the one in focus.

import { byUrgency } from "./bed.js";
import { byId, duration, element, setLevel, timeOfDay } from "./dom.js";

const MOST_IN_BAR = 3;
const shown = new WeakMap();

/** Rebuild a list only if `key` changed, so that it keeps its scroll and is not read out again. */
function rebuild(list, key, build) {
  const text = JSON.stringify(key);
  if (shown.get(list) !== text) list.replaceChildren(...build());
  shown.set(list, text);
}

/** Every active alarm with its bed: the most urgent first, and among equals those of `focus`. */
export function activeAlarms(beds, focus) {
  return beds
    .flatMap((bed) => bed.activeAlarms.map((alarm) => ({ ...alarm, bed })))
    .sort((one, other) => byUrgency(one, other) || (other.bed === focus) - (one.bed === focus));
}

export function showAlarmBar(alarms, { named, watching, choose, showAll }) {
  const first = alarms.slice(0, MOST_IN_BAR);
  const rest = alarms.slice(MOST_IN_BAR);
  const key = [
    first.map(({ bed, kind }) => [bed.name, kind]),
    rest.length,
    rest[0]?.level,
    named,
    watching,
  ];
  rebuild(byId("alarms"), key, () => {
    if (!alarms.length) return [element("p", watching ? "No alarms" : "Not monitoring")];
    const buttons = first.map(({ bed, title, level }) => {
      const button = alarmButton(title, level, () => choose(bed.name));
      if (named) button.append(" ", element("bdi", bed.name));
      return button;
    });
    if (rest.length) buttons.push(alarmButton(`+${rest.length} more`, rest[0].level, showAll));
    return buttons;
  });
}

function alarmButton(text, level, onclick) {
  const button = Object.assign(element("button", text), { onclick });
  setLevel(button, level);
  return button;
}

export function showHistory(bed, connected) {
  const episodes = bed?.history ?? [];
  const open = connected && bed?.summary.state !== "ended" ? "active" : "no end seen";
  rebuild(byId("history"), [episodes, open], () =>
    episodes.map(({ title, level, time, start, end }) => {
      const item = element("li", "", end === null && open === "active" ? "active" : "");
      const length = end === null ? open : duration((end - start) / bed.fs);
      item.append(
        element("time", timeOfDay(new Date(time))),
        element("b", title),
        element("span", length),
      );
      setLevel(item, level);
      return item;
    }),
  );
}
