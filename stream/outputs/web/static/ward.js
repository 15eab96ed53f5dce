// A tile for each stream. Only the tiles that are in sight ask for waveform and draw it.

import { surface } from "./canvas.js";
import { byId, element, figure, isPressed, onToggle, sentence, setLevel, setText } from "./dom.js";
import { Scale } from "./scale.js";
import { Sweep } from "./sweep.js";
import { describeQuality, NO_RATE } from "./vitals.js";

const LEAST_PX_PER_MM = 2;
// The shape that shows a few beats well, and the least width.
const TILE = { aspect: 2.6, width: 240, gap: 8 };
const DRAW_EVERY_S = 1 / 25;
const SEARCH_FROM = 7;
const names = new Intl.Collator(undefined, { numeric: true });

class Tile {
  constructor(bed) {
    this.bed = bed;
    this.scale = new Scale(bed.calibrated);
    this.sweep = new Sweep();
    this.inSight = false;
    this.node = element("button", "", "tile");
    this.node.title = bed.name;
    [this.state, this.rate, this.canvas] = ["span", "b", "canvas"].map((tag) => element(tag));
    // An undrawn canvas would still hold its default 300 by 150 pixels.
    this.canvas.width = 0;
    const plot = element("div", "", "plot");
    plot.append(this.canvas);
    this.node.append(element("bdi", bed.name), this.state, this.rate, plot);
  }

  describe(connected) {
    const { state, quality, hr_bpm, rhythm, doubt } = this.bed.summary;
    const [alarm] = this.bed.activeAlarms;
    const current = connected && this.bed.isLive;
    const finding = doubt ?? (quality === "good" ? rhythm : describeQuality(quality));
    const condition = current
      ? finding
      : sentence(connected || state === "ended" ? state : "stale");
    setText(this.state, (connected && alarm?.title) || condition);
    setText(this.rate, figure(current ? hr_bpm : null, 0, NO_RATE));
    setLevel(this.node, connected && alarm?.level);
    this.node.classList.toggle("silent", !current);
  }

  draw(now) {
    const scene = this.bed.scene("clean", now);
    if (!scene) return;
    const screen = surface(this.canvas, { keep: true });
    const { width, height: rowHeight } = screen;
    if (!width) return;
    const pxPerMm = Math.max(LEAST_PX_PER_MM, Math.round(Math.min(width / 140, rowHeight / 25)));
    this.scale.follow(scene, rowHeight / pxPerMm, now);
    const layout = { rows: 1, left: 0, width, rowHeight, pxPerMm, lineWidth: 0.8 + pxPerMm / 5 };
    this.sweep.draw(screen, layout, scene, this.scale);
  }
}

export class Ward {
  /** `choose` gets the name of a clicked tile. `changed` is called when other tiles are wanted. */
  constructor(choose, changed) {
    this.choose = choose;
    this.tiles = new Map();
    this.drawnAt = 0;
    this.byNode = new WeakMap();
    this.observer = new IntersectionObserver((entries) => {
      for (const { target, isIntersecting } of entries) {
        const tile = this.byNode.get(target);
        tile.inSight = isIntersecting;
        if (!isIntersecting) tile.canvas.width = 0;
      }
      changed();
    });
    byId("filter").oninput = changed;
    onToggle(byId("alarming"), changed);
  }

  get inSight() {
    return [...this.tiles.values()].filter((tile) => tile.inSight);
  }

  show(beds, focus, connected, overview) {
    this.match(beds);
    byId("ward").hidden = byId("overview").hidden = beds.length < 2;
    const searchable = beds.length >= SEARCH_FROM;
    byId("search").hidden = !searchable;
    const wanted = searchable ? byId("filter").value.toLowerCase() : "";
    const onlyAlarming = searchable && isPressed(byId("alarming"));
    for (const [bed, tile] of this.tiles) {
      tile.describe(connected);
      tile.node.setAttribute("aria-current", bed === focus);
      tile.node.hidden =
        !bed.name.toLowerCase().includes(wanted) || (onlyAlarming && !bed.activeAlarms.length);
    }
    if (overview) this.fillScreen();
  }

  /** Choose the number of columns that gives the largest tiles. */
  fillScreen() {
    const { clientWidth: width, clientHeight: height, style } = byId("tiles");
    const count = [...this.tiles.values()].filter(({ node }) => !node.hidden).length;
    const most = Math.max(1, Math.min(count, Math.floor(width / (TILE.width + TILE.gap))));
    const size = (columns) =>
      Math.min(width / columns, (TILE.aspect * height) / Math.ceil(count / columns));
    let best = 1;
    for (let columns = 2; columns <= most; columns++)
      if (size(columns) > size(best)) best = columns;
    style.setProperty("--columns", best);
  }

  /** Add and remove tiles until there is one for each bed, in the order of their names. */
  match(beds) {
    const present = new Set(beds);
    for (const [bed, { node }] of this.tiles) {
      if (present.has(bed)) continue;
      this.observer.unobserve(node);
      node.remove();
      this.tiles.delete(bed);
    }
    if (this.tiles.size === beds.length) return;
    let next = null;
    for (const bed of [...beds].sort((one, other) => names.compare(other.name, one.name))) {
      if (!this.tiles.has(bed)) byId("tiles").insertBefore(this.add(bed).node, next);
      next = this.tiles.get(bed).node;
    }
  }

  add(bed) {
    const tile = new Tile(bed);
    tile.node.onclick = () => this.choose(bed.name);
    this.tiles.set(bed, tile);
    this.byNode.set(tile.node, tile);
    this.observer.observe(tile.node);
    return tile;
  }

  draw(now) {
    if (now - this.drawnAt < DRAW_EVERY_S) return;
    this.drawnAt = now;
    for (const tile of this.inSight) tile.draw(now);
  }
}
