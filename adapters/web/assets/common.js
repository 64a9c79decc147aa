// Colour-blind readers tell these apart (tests/web/test_colours.py). Each status also has its own shape.
const STATUSES = {
  fixed: { colour: "#009e73", shape: "circle", meaning: "centimetres" },
  float: { colour: "#f0b000", shape: "triangle", meaning: "ambiguities not fixed" },
  dgnss: { colour: "#2244bb", shape: "square", meaning: "code only" },
  single: { colour: "#cc3311", shape: "diamond", meaning: "without the base" },
  none: { colour: "#222222", shape: "cross", meaning: "no position" },
  silent: { colour: "#777777", shape: "ring", meaning: "sends nothing" },
};
const SYSTEMS = {
  G: { name: "GPS", colour: "#0072b2", shape: "circle" },
  R: { name: "GLONASS", colour: "#d55e00", shape: "square" },
  E: { name: "Galileo", colour: "#009e73", shape: "triangle" },
  C: { name: "BeiDou", colour: "#cc79a7", shape: "diamond" },
  J: { name: "QZSS", colour: "#333333", shape: "cross" },
};
// How much of a signal went into the solution, in the order of the estimator's `Use`.
const USES = {
  unused: { colour: "#c3c9d1", meaning: "tracked, not used" },
  code: { colour: STATUSES.dgnss.colour, meaning: "code only" },
  float: { colour: STATUSES.float.colour, meaning: "float phase" },
  fixed: { colour: STATUSES.fixed.colour, meaning: "fixed phase" },
};
// The estimator weights a signal down from 42 dB-Hz. Most of that has happened by this level.
const WEAK_DBHZ = 35;
const RULE = "#e6eaee";
const INK = "#1b2430";
const SVG_TAGS = new Set(["svg", "g", "path", "rect", "circle", "ellipse", "text", "image", "title"]);

const byId = (id) => document.getElementById(id);

// Strings become text nodes, so that markup in a name stays text.
function make(tag, attributes = {}, ...children) {
  const node = SVG_TAGS.has(tag)
    ? document.createElementNS("http://www.w3.org/2000/svg", tag)
    : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") node[name] = value;
    else if (value != null) node.setAttribute(name, value);
  }
  return fill(node, children);
}

function fill(node, ...children) {
  const content = document.createDocumentFragment();
  for (const child of children.flat(Infinity)) if (child || child === 0) content.append(child);
  node.replaceChildren(content);
  return node;
}

// Leaves what has not changed in place, so that a selection, a click or the keyboard's focus outlives an update.
function refill(node, ...children) {
  const fresh = fill(node.cloneNode(false), ...children);
  if (!fresh.isEqualNode(node)) node.replaceChildren(...fresh.childNodes);
}

const SHAPES = {
  circle: (r) => `m${-r} 0a${r} ${r} 0 1 0 ${2 * r} 0a${r} ${r} 0 1 0 ${-2 * r} 0`,
  triangle: (r) => `m0 ${-1.2 * r}l${1.15 * r} ${2.1 * r}h${-2.3 * r}z`,
  square: (r) => `m${-0.9 * r} ${-0.9 * r}h${1.8 * r}v${1.8 * r}h${-1.8 * r}z`,
  diamond: (r) => `m0 ${-1.2 * r}l${1.2 * r} ${1.2 * r}l${-1.2 * r} ${1.2 * r}l${-1.2 * r} ${-1.2 * r}z`,
  cross: (r) => `m${-r} ${-r}l${2 * r} ${2 * r}m0 ${-2 * r}l${-2 * r} ${2 * r}`,
  plus: (r) => `m${-r} 0h${2 * r}m${-r} ${-r}v${2 * r}`,
  dash: (r) => `m${-1.3 * r} 0h${2.6 * r}`,
  ring: (r) => SHAPES.circle(0.9 * r),
};

// Any number of points in pixels, as one path.
function marks({ colour, shape }, points, radius) {
  const outline = SHAPES[shape](radius);
  const d = [...new Set(points.map(([x, y]) => `M${x.toFixed(1)} ${y.toFixed(1)}`))].map((at) => at + outline).join("");
  const hollow = ["cross", "plus", "dash", "ring"].includes(shape);
  return make("path", hollow ? { d, fill: "none", stroke: colour, "stroke-width": radius / 2.5 } : { d, fill: colour });
}

const swatch = (style) => make("svg", { class: "mark", viewBox: "-6 -6 12 12" }, marks(style, [[0, 0]], 4.5));
const statusLabel = (status) => make("span", {}, swatch(STATUSES[status]), status);

const colourKey = ({ colour, meaning }) => make("span", {}, swatch({ colour, shape: "square" }), meaning);
const definitions = (pairs) =>
  pairs.filter(Boolean).map(([term, meaning]) => [make("dt", {}, term), make("dd", {}, meaning)]);
const listed = (items) => items.flatMap((item, index) => (index ? [", ", item] : [item]));
const nameButton = (name, onChoose) => make("button", { class: "link", onclick: () => onChoose(name) }, name);

// A number is not parted from its unit.
const withUnits = (text) => text.replace(/(\d) (?=(m|mm|km|ms|s|min|h)\b)/g, "$1\u00a0");

// A flag is not broken at its hyphens.
const withFlags = (text) => text.split(/(--[a-z][a-z-]*)/).map((part, at) => (at % 2 ? make("code", {}, part) : part));

function statusLegend(present) {
  return Object.keys(STATUSES)
    .filter((status) => present.has(status))
    .map((status) => make("span", {}, statusLabel(status), `: ${STATUSES[status].meaning}`));
}

function length(metres) {
  if (metres == null) return "–";
  const size = Math.abs(metres);
  const [value, unit] = size < 0.1 ? [metres * 1000, "mm"] : size < 1000 ? [metres, "m"] : [metres / 1000, "km"];
  return `${value.toFixed(unit === "mm" ? 1 : Math.abs(value) < 10 ? 2 : 1)} ${unit}`;
}

// For ticks and scale bars. `size` picks the unit, so that one axis has one.
function roundLength(metres, size = metres) {
  const [factor, unit] = size < 0.1 ? [1000, "mm"] : size < 1000 ? [1, "m"] : [0.001, "km"];
  return `${+(metres * factor).toFixed(6)} ${unit}`;
}

function duration(seconds) {
  if (seconds == null) return "–";
  if (seconds < 120) return `${+seconds.toFixed(1)} s`;
  return seconds < 7200 ? `${Math.round(seconds / 60)} min` : `${(seconds / 3600).toFixed(1)} h`;
}

// Never rounded up to all.
function percent(share) {
  if (share == null) return "–";
  return `${share > 0.99 && share < 1 ? Math.min(Math.round(share * 1000), 999) / 10 : Math.round(share * 100) + 0}%`;
}

const strength = (dbhz) => (dbhz == null ? "–" : dbhz.toFixed(0));
const whole = (number) => number.toLocaleString("en");
const counted = (number, noun) => `${whole(number)} ${noun}${number === 1 ? "" : "s"}`;
const sum = (values) => values.reduce((total, value) => total + value, 0);
const range = (values) =>
  values.reduce(([a, b], value) => [Math.min(a, value), Math.max(b, value)], [Infinity, -Infinity]);

// The least of 1, 2 or 5 times a power of ten that is at least `rough`.
function roundStep(rough) {
  const power = 10 ** Math.floor(Math.log10(rough));
  return power * [1, 2, 5, 10].find((factor) => factor * power >= rough * 0.999);
}

function multiples(step, low, high) {
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, index) => (first + index) * step);
}

function tile(title, value, remark, alarming = false) {
  const figure = make("b", { class: alarming ? "alarm" : null }, value);
  return make(
    "div",
    { class: "card" },
    make("span", { class: "soft" }, title),
    figure,
    make("span", { class: "note" }, typeof remark === "string" ? withFlags(withUnits(remark)) : remark),
  );
}

// The gain compares stated errors given the same integers, so it cannot show a fix that cooperation made.
const gainText = (gain, user) => (user.gain_is_unknown ? "?" : percent(gain));

function gainTile(users, howToSee) {
  const gainers = users.filter((user) => user.gain != null).sort((a, b) => a.gain - b.gain);
  const best = gainers.at(-1);
  if (best?.gain < 0.005 && users.some((user) => user.gain_is_unknown))
    return tile("Gain from cooperation", "not measured", `it may have made the fixes; ${howToSee}`);
  if (!best || best.gain < 0.005)
    return tile("Gain from cooperation", "none", "it takes rovers that see different satellites");
  return tile("Gain from cooperation", `up to ${percent(best.gain)}`, `smaller stated error, for ${best.name}`);
}

// Each item is [reason, whom or how often it concerns, advice].
function adviceList(items) {
  return items.map(([reason, extent, advice]) =>
    make(
      "div",
      { class: "advice" },
      make("div", {}, make("b", {}, reason), " ", make("span", { class: "soft" }, "(", extent, ")")),
      advice && make("div", {}, withFlags(advice)),
    ),
  );
}

const countList = (counts) => make("dl", { class: "counts" }, definitions(counts.map(([kind, n]) => [whole(n), kind])));
const bullets = (texts) =>
  make(
    "ul",
    {},
    texts.map((text) => make("li", {}, withFlags(text))),
  );
