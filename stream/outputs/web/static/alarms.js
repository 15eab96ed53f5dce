// The alarm bar for all streams, and the alarms and marks of the one in focus.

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

export function showAlarmBar(alarms, { named, idle, lookAt, acknowledge, showAll }) {
  // After the worst come those that still sound, so that no alarm is heard but not seen.
  const others = alarms.slice(1).sort((one, other) => one.acknowledged - other.acknowledged);
  const first = [...alarms.slice(0, 1), ...others.splice(0, MOST_IN_BAR - 1)];
  const key = [
    first.map(({ bed, number, acknowledged }) => [bed.run, bed.number, number, acknowledged]),
    [others.length, others[0]?.level, others[0]?.acknowledged],
    named,
    idle,
  ];
  rebuild(byId("alarms"), key, () => {
    if (!alarms.length) return [element("p", idle)];
    const chips = first.map((alarm) => {
      const { bed, title, since, acknowledged } = alarm;
      const node = chip(alarm, title, "Show its strip", () => lookAt(bed, since));
      if (named) node.firstChild.append(" ", element("bdi", bed.name));
      const silence = element("button", "", "acknowledge");
      Object.assign(silence, { disabled: acknowledged, onclick: () => acknowledge(alarm) });
      silence.title = silence.ariaLabel = `Acknowledge${acknowledged ? "d:" : ""} ${title}`;
      node.append(silence);
      return node;
    });
    if (others.length) chips.push(chip(others[0], `+${others.length} more`, "Show all", showAll));
    return chips;
  });
}

function chip({ level, acknowledged }, text, title, onclick) {
  const node = element("div", "", acknowledged ? "acknowledged" : "");
  node.append(Object.assign(element("button", text, "name"), { title, onclick }));
  setLevel(node, level);
  return node;
}

export function showHistory(bed, connected, lookAt) {
  const [episodes, marks] = [bed?.history ?? [], bed?.marks ?? []];
  const open = connected && bed?.summary.state !== "ended" ? "active" : "no end seen";
  const item = ({ time, title, level }, sample, remark) => {
    const [node, button] = [
      element("li", "", remark === "active" ? remark : ""),
      element("button"),
    ];
    Object.assign(button, { title, onclick: () => lookAt(bed, sample) });
    button.append(
      element("time", timeOfDay(new Date(time))),
      element("b", title),
      element("span", remark),
    );
    node.append(button);
    setLevel(node, level);
    return node;
  };
  const length = ({ start, end }) => (end === null ? open : duration((end - start) / bed.fs));
  rebuild(byId("history"), [bed?.run, episodes, marks, open], () =>
    [
      ...episodes.map((each) => [each.start, item(each, each.since, length(each))]),
      ...marks.map(({ sample, time, note }) => [
        sample,
        item({ time, title: note || "Symptom", level: "mark" }, sample, "mark"),
      ]),
    ]
      .sort(([one], [other]) => other - one)
      .map(([, node]) => node),
  );
}
