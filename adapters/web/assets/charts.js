const RANKED = ["none", "single", "dgnss", "float", "fixed"];
const TIME_STEPS_S = [
  0.1, 0.2, 0.5, 1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200, 86400,
];

// Charts that share one span of time. Dragging across any of them calls `onZoom` with a shorter span.
class TimeCharts {
  static LEFT = 62;
  static TOP = 6;

  constructor(width, startMs, [from, to], onZoom) {
    Object.assign(this, { width, startMs, from, to, onZoom, right: width - 28 });
    const rough = ((to - from) * 75) / (this.right - TimeCharts.LEFT);
    this.step = TIME_STEPS_S.find((step) => step >= rough) ?? roundStep(rough / 86400) * 86400;
    const offset = (startMs / 1000) % 86400;
    this.ticks = multiples(this.step, from + offset, to + offset).map((tick) => tick - offset);
  }

  x(time) {
    return TimeCharts.LEFT + ((time - this.from) / (this.to - this.from)) * (this.right - TimeCharts.LEFT);
  }

  timeLabel(time) {
    const text = new Date(this.startMs + Math.round(time * 1000)).toISOString();
    return this.step >= 86400 ? text.slice(0, 10) : text.slice(11, this.step >= 60 ? 16 : this.step >= 1 ? 19 : 21);
  }

  // `levels` are [y, label]. `content` is cut off at the frame. `onTap` gets the y of a click.
  frame(title, height, levels, content, onTap) {
    const { LEFT, TOP } = TimeCharts;
    const [wide, high] = [this.right - LEFT, height - TOP];
    const grid = [
      ...levels.map(([y]) => `M${LEFT} ${y}h${wide}`),
      ...this.ticks.map((tick) => `M${this.x(tick)} ${TOP}v${high}`),
    ];
    const svg = make(
      "svg",
      { class: "chart", height: height + 17, role: "img", "aria-label": title },
      make("path", { d: grid.join(""), stroke: RULE }),
      make("svg", { x: LEFT, y: TOP, width: wide, height: high, viewBox: `${LEFT} ${TOP} ${wide} ${high}` }, content),
      make("rect", { x: LEFT, y: TOP, width: wide, height: high, fill: "none", stroke: "#c5ccd5" }),
      levels.map(([y, label]) => make("text", { x: LEFT - 5, y: y + 4, "text-anchor": "end" }, label)),
      this.ticks.map((tick) =>
        make("text", { x: this.x(tick), y: height + 13, "text-anchor": "middle" }, this.timeLabel(tick)),
      ),
    );
    this.listen(svg, high, onTap);
    return svg;
  }

  listen(svg, height, onTap) {
    const band = make("rect", { y: TimeCharts.TOP, height, fill: INK, opacity: 0.12 });
    const xOf = (event) =>
      Math.min(Math.max(event.clientX - svg.getBoundingClientRect().left, TimeCharts.LEFT), this.right);
    const timeAt = (x) => this.from + ((x - TimeCharts.LEFT) / (this.right - TimeCharts.LEFT)) * (this.to - this.from);
    let grip = null;
    svg.onpointerdown = (event) => ((grip = xOf(event)), svg.setPointerCapture(event.pointerId));
    svg.onpointercancel = () => ((grip = null), band.remove());
    svg.onpointermove = (event) => {
      if (grip === null) return;
      band.setAttribute("x", Math.min(grip, xOf(event)));
      band.setAttribute("width", Math.abs(grip - xOf(event)));
      svg.append(band);
    };
    svg.onpointerup = (event) => {
      const [left, right] = range([grip ?? xOf(event), xOf(event)]);
      svg.onpointercancel();
      if (right - left <= 8) onTap?.(event.clientY - svg.getBoundingClientRect().top);
      else if (timeAt(right) - timeAt(left) > 0.2) this.onZoom([timeAt(left), timeAt(right)]);
    };
  }

  // Rows are {time, status, value, sd, joined}; `joined` is false after a gap. Only rows that `scales` set the axis.
  lengths(title, rows, aroundZero, scales) {
    const height = 100;
    const band = (row, sign) => (aroundZero ? 0 : row.value) + sign * 1.96 * (row.sd ?? 0);
    const scaling = rows.some(scales) ? rows.filter(scales) : rows;
    const [low, high] = scaling.length
      ? range(scaling.flatMap((row) => [row.value, band(row, -1), band(row, 1)]))
      : [-1, 1];
    const margin = Math.max((high - low) * 0.1, 0.001);
    const y = linear(low - margin, high + margin, height);
    const size = Math.max(-low, high);
    const levels = multiples(roundStep((high - low + 2 * margin) / 5), low - margin, high + margin);
    const edge = (run, sign) => run.map((row) => `${this.x(row.time).toFixed(1)} ${y(band(row, sign)).toFixed(1)}`);
    const d = runs(rows)
      .map((run) => `M${[...edge(run, 1), ...edge(run, -1).reverse()].join("L")}z`)
      .join("");
    const points = this.points(rows, (row) => y(Math.min(Math.max(row.value, low - margin / 2), high + margin / 2)));
    const content = [make("path", { d, fill: "#8794a5", opacity: 0.25 }), points];
    return this.frame(
      title,
      height,
      levels.map((level) => [y(level), roundLength(level, size)]),
      content,
    );
  }

  // Rows are {time, together, alone, joined}.
  bounds(title, rows) {
    const height = 120;
    const values = rows.flatMap((row) => [row.together, row.alone]).filter((value) => value > 0);
    const [low, high] = values.length ? range(values.map(Math.log10)) : [-2, 0];
    const [bottom, top] = [low - 0.25, high + 0.25];
    const y = linear(bottom, top, height);
    const factors = top - bottom > 2.4 ? [1] : top - bottom > 1.5 ? [1, 3] : [1, 2, 5];
    const levels = multiples(1, bottom - 1, top).flatMap((power) => factors.map((factor) => factor * 10 ** power));
    const shown = levels.filter((level) => Math.log10(level) >= bottom && Math.log10(level) <= top);
    const line = (key, style) =>
      this.line(
        rows.filter((row) => row[key] > 0),
        (row) => y(Math.log10(row[key])),
        style,
      );
    const content = [
      line("alone", { stroke: "#d55e00", "stroke-dasharray": "5 4" }),
      line("together", { stroke: INK }),
    ];
    return this.frame(
      title,
      height,
      shown.map((level) => [y(Math.log10(level)), roundLength(level)]),
      content,
    );
  }

  // Of a value that is never negative. Rows are {time, joined}, and have it as `key`. The axis reaches `least` at least.
  amounts(title, rows, key, unit, least) {
    const known = rows.map((row, at) => ({ ...row, joined: row.joined && rows[at - 1]?.[key] != null }));
    const shown = known.filter((row) => row[key] != null);
    const most = Math.max(least, range(shown.map((row) => row[key]))[1]) * 1.15;
    const y = linear(-most / 25, most, 64);
    const levels = multiples(roundStep(most / 3), 0, most).map((level) => [y(level), `${+level.toFixed(3)}${unit}`]);
    return this.frame(
      title,
      64,
      levels,
      this.line(shown, (row) => y(row[key]), { stroke: INK }),
    );
  }

  // Rows are {time, status, ratio}. The scale is logarithmic, since what matters happens between 1 and 10.
  ratios(title, rows) {
    const known = rows.filter((row) => row.ratio > 0);
    const top = Math.max(1, range(known.map((row) => Math.log10(row.ratio)))[1]);
    const y = linear(-0.08 * top, 1.08 * top, 84);
    const levels = (top > 2 ? [1, 10, 100, 1000] : [1, 3, 10, 30, 100]).filter(
      (level) => Math.log10(level) <= top * 1.08,
    );
    return this.frame(
      title,
      84,
      levels.map((level) => [y(Math.log10(level)), `${level}`]),
      this.points(known, (row) => y(Math.log10(row.ratio))),
    );
  }

  // Worse statuses are drawn last, so that trouble is never hidden.
  points(rows, y) {
    return RANKED.slice(1)
      .reverse()
      .map((status) => {
        const pixels = rows.filter((row) => row.status === status).map((row) => [this.x(row.time), y(row)]);
        return marks(STATUSES[status], pixels, rows.length > 400 ? 1.4 : 2);
      });
  }

  // Each stretch is [from, to, ...the count of each rank], and is shared out in height.
  statuses(title, stretches) {
    const height = 30;
    const bars = stretches.map(([from, to, ...counts]) => {
      const [x, width] = [this.x(from), Math.max(this.x(to) - this.x(from), 1)];
      let y = TimeCharts.TOP;
      return counts.map((count, rank) => {
        const tall = count && Math.max(((height - TimeCharts.TOP) * count) / sum(counts), 2);
        y += tall;
        return count > 0 && make("rect", { x, y: y - tall, width, height: tall, fill: STATUSES[RANKED[rank]].colour });
      });
    });
    return this.frame(title, height, [], make("g", { "shape-rendering": "crispEdges" }, bars));
  }

  line(rows, y, style) {
    const d = runs(rows).map(
      (run) => `M${run.map((row) => `${this.x(row.time).toFixed(1)} ${y(row).toFixed(1)}`).join("L")}h0`,
    );
    return make("path", { d: d.join(""), fill: "none", "stroke-width": 1.5, "stroke-linecap": "round", ...style });
  }
}

function linear(low, high, height) {
  return (value) => Math.min(Math.max(height - ((value - low) / (high - low)) * (height - TimeCharts.TOP), -1e4), 1e4);
}

function runs(rows) {
  const found = [];
  rows.forEach((row, index) => (row.joined && index ? found.at(-1).push(row) : found.push([row])));
  return found;
}

const titled = (title, remark, draw) => [make("h3", {}, title, " ", make("span", {}, remark)), draw(title)];
const inlineLegend = (keys) => make("span", { class: "legend inline" }, keys);
