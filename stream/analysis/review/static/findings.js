// The panels that list what was found: the summary, the episodes and marks, and the groups.

import { stroke, surface } from "./canvas.js";
import { byId, duration, element, setLevel, setPressed, setText } from "./dom.js";
import { LABELS } from "./tools.js";

const MOST_LISTED = 1000;
const ALL = "";

export const counted = (count, noun) =>
  `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;

export function showSummary({ headline, figures }) {
  const statements = headline.map(([level, words]) => {
    const item = element("li", words);
    setLevel(item, level);
    return item;
  });
  byId("headline").replaceChildren(...statements);
  const cards = figures.map(([name, value]) => {
    const card = element("div");
    card.append(element("dt", name), element("dd", value));
    return card;
  });
  byId("figures").replaceChildren(...cards);
}

/** `lookAt` is given the sample at which a clicked one begins. */
export function showEpisodes(review, lookAt) {
  const { episodes, marks, fs, clock } = review;
  const moments = [
    ...episodes.map((each) => ({
      ...each,
      name: each.title,
      remark: duration((each.until - each.since) / fs),
    })),
    ...marks.map(({ sample, note }) => ({
      since: sample,
      name: "Marks",
      title: note || "Symptom",
      level: "mark",
      rank: Infinity,
      remark: "mark",
    })),
  ].sort((one, other) => one.since - other.since);

  const counts = new Map([[ALL, moments.length]]);
  for (const { name } of moments.toSorted((one, other) => one.rank - other.rank || 0)) {
    counts.set(name, (counts.get(name) ?? 0) + 1);
  }
  const choice = byId("kind");
  const wanted = counts.has(choice.value) ? choice.value : ALL;
  choice.replaceChildren(
    ...[...counts].map(([value, count]) =>
      Object.assign(element("option", `${value || "All"} (${count})`), { value }),
    ),
  );
  choice.value = wanted;
  choice.onchange = () => {
    showEpisodes(review, lookAt);
    choice.blur();
  };

  const listed = moments.filter(({ name }) => wanted === ALL || name === wanted);
  const items = listed.slice(0, MOST_LISTED).map(({ since, title, level, remark }) => {
    const [item, button] = [element("li"), element("button")];
    button.append(element("time", clock.text(since)), element("b", title), element("span", remark));
    Object.assign(button, { title, value: since, onclick: () => lookAt(since) });
    item.append(button);
    setLevel(item, level);
    return item;
  });
  const more = listed.length - items.length;
  if (more) items.push(element("li", `${more} more. Choose a kind, or step on with E.`));
  byId("episodes").replaceChildren(...items);
}

/** Light the episode or mark that begins at a sample. */
export function pointAtEpisode(sample) {
  const list = byId("episodes");
  list.querySelector("[aria-current]")?.removeAttribute("aria-current");
  const button = list.querySelector(`[value="${sample}"]`);
  if (!button) return;
  button.ariaCurrent = "true";
  const top = button.parentNode.offsetTop;
  if (top < list.scrollTop || top > list.scrollTop + list.clientHeight - 24)
    list.scrollTop = top - 30;
}

/** `choose` is given the number of a clicked group. */
export function showGroups({ groups, unreadable }, choose) {
  const cards = groups.map(({ group, label, count, kind }) => {
    const card = Object.assign(element("button"), { value: group, onclick: () => choose(group) });
    const about = { mixed: ", of mixed shapes", added: ", added" }[kind] ?? "";
    card.title =
      card.ariaLabel = `${counted(count, `${LABELS[label].toLowerCase()} beat`)}${about}`;
    const tally = count.toLocaleString("en") + (kind ? ` ${kind}` : "");
    card.append(element("b", label, label), element("span", tally), element("canvas"));
    return card;
  });
  byId("groups").replaceChildren(...cards);
  // One gain for all, which a few wild beats do not get to set.
  const heights = groups.filter(({ kind }) => !kind).map(({ beats }) => extent(beats).height);
  const common = heights.sort((one, other) => one - other)[Math.floor(0.8 * heights.length)] ?? 0;
  groups.forEach((group, index) => drawGroup(cards[index].lastChild, group, common));
  setText(
    byId("shapes-about"),
    unreadable ? `without ${unreadable.toLocaleString("en")} in unreadable signal` : "",
  );
}

export function pointAtGroup(group) {
  for (const card of byId("groups").children) setPressed(card, card.value === String(group));
}

function extent(beats) {
  const values = beats.flat().filter((value) => value !== null);
  const [low, high] = [Math.min(...values), Math.max(...values)];
  return { middle: (low + high) / 2, height: high - low };
}

function drawGroup(canvas, { label, beats }, common) {
  const { pen, width, height } = surface(canvas);
  const own = extent(beats);
  const gain = (height - 4) / (Math.max(common, own.height) || 1);
  pen.globalAlpha = beats.length > 2 ? 0.5 : 1;
  for (const beat of beats) {
    const line = new Path2D();
    beat.forEach((value, index) => {
      if (value !== null)
        line.lineTo((index / (beat.length - 1)) * width, height / 2 - (value - own.middle) * gain);
    });
    stroke(pen, line, label === "N" ? "trace" : label, 1);
  }
}
