// Charts of what `readSatellites` gives, on the time axis of some `TimeCharts`.

// Classes are [upper limit, colour]. Trouble is dark in each, so that it shows in any eye and in print.
const TROUBLE_RAMP = ["#bfdde8", "#f6d87c", "#f08a3c", "#bd2a3a", "#3d0a45"];
const rampOf = (limits, colours, unit, valueOf) => ({
  colour: (cell) => (valueOf(cell) == null ? null : colours[limits.filter((limit) => valueOf(cell) >= limit).length]),
  keys: colours.map((colour, at) => ({
    colour,
    meaning:
      at === 0
        ? `under ${limits[0]}`
        : at === limits.length
          ? `over ${limits[at - 1]} ${unit}`
          : `${limits[at - 1]}–${limits[at]}`,
  })),
});
const strengthRamp = (band) =>
  rampOf([25, 30, 35, 40], [...TROUBLE_RAMP].reverse(), "dB-Hz", (cell) => cell.strengths[band]);
const residualRamp = (kind, limits, unit, factor) =>
  rampOf(limits, TROUBLE_RAMP, unit, ({ residuals }) => residuals[kind] && Math.abs(residuals[kind]) * factor);
const TIMELINES = {
  use: { title: "Use and ambiguities", colour: (cell) => USES[cell.use].colour, keys: Object.values(USES).reverse() },
  upper: { title: "Signal strength, L1", ...strengthRamp(0) },
  lower: { title: "Signal strength, L2 or L5", ...strengthRamp(1) },
  code: { title: "Code residual", ...residualRamp(0, [1, 2, 5, 10], "m", 1) },
  phase: { title: "Phase residual", ...residualRamp(1, [10, 20, 40, 80], "mm", 1000) },
};

class SatelliteCharts {
  static ROW = 13;
  static NO_VALUE = "#eef0f3";

  // A cell lasts `length` seconds, and its values are drawn at the time `middleOf` it.
  constructor(charts, satellites, { length, middleOf }, chosen, onChoose) {
    const isShown = (cell) => cell.time + length > charts.from && cell.time <= charts.to;
    this.satellites = satellites
      .map((satellite) => ({ ...satellite, cells: satellite.cells.filter(isShown) }))
      .filter((satellite) => satellite.cells.length);
    Object.assign(this, { charts, length, middleOf, chosen, onChoose });
  }

  // A line for each satellite, in the colours of one of `TIMELINES`, with a mark at each cycle slip and outlier.
  timeline(title, { colour }) {
    const { charts, satellites } = this;
    const top = (row) => TimeCharts.TOP + row * SatelliteCharts.ROW;
    const [paths, slips, outliers] = [new Map(), [], []];
    satellites.forEach(({ cells }, row) => {
      for (const cell of cells) {
        const fill = colour(cell) ?? SatelliteCharts.NO_VALUE;
        const [left, right] = [cell.time, cell.time + this.length].map((time) => Math.round(charts.x(time)));
        const wide = Math.max(right - left, 1);
        paths.set(fill, `${paths.get(fill) ?? ""}M${left} ${top(row) + 3}h${wide}v8h${-wide}z`);
        if (cell.hasSlip) slips.push(`M${charts.x(this.middleOf(cell)).toFixed(1)} ${top(row) + 0.5}v12`);
        if (cell.hasOutlier) outliers.push([charts.x(this.middleOf(cell)), top(row) + 7]);
      }
    });
    const d = slips.join("");
    const content = [
      [...paths].map(([fill, cells]) => make("path", { d: cells, fill, "shape-rendering": "crispEdges" })),
      marks({ colour: "#fff", shape: "circle" }, outliers, 2.2),
      make("g", { class: "outliers" }, marks({ colour: "#000", shape: "ring" }, outliers, 2.4)),
      make("path", { d, stroke: "#fff", "stroke-width": 3 }),
      make("path", { class: "slips", d, stroke: "#000", "stroke-width": 1.4 }),
    ];
    const levels = satellites.map(({ name }, row) => [top(row) + 7, name === this.chosen ? `▸ ${name}` : name]);
    const onTap = (y) => this.onChoose(satellites[Math.floor((y - TimeCharts.TOP) / SatelliteCharts.ROW)]?.name);
    return charts.frame(title, top(Math.max(satellites.length, 1)) + 1, levels, content, onTap);
  }

  strengths(title) {
    const y = linear(13, 57, 110);
    const levels = [20, 30, 40, 50].map((level) => [y(level), `${level}`]);
    const layers = [
      this.dots((cell) => cell.strengths[0], y),
      this.own((cell) => cell.strengths[1], y, { colour: "#d55e00", shape: "triangle" }),
    ];
    return this.charts.frame(title, 110, levels, layers);
  }

  // One wild code would flatten all others, so the axis holds 99.5% of them, and all of the chosen satellite's.
  residuals(title, kind) {
    const sizesOf = (satellites) =>
      satellites.flatMap(({ cells }) => cells.map((cell) => Math.abs(cell.residuals[kind])).filter(Boolean));
    const sizes = sizesOf(this.satellites).sort((a, b) => a - b);
    const own = range(sizesOf(this.satellites.filter(({ name }) => name === this.chosen)))[1];
    const size = Math.max(1.2 * (sizes[Math.floor(sizes.length * 0.995)] ?? 0), own, [0.5, 0.005][kind]);
    const y = linear(-1.08 * size, 1.08 * size, 110);
    const levels = multiples(roundStep(size / 2.5), -size, size).map((level) => [y(level), roundLength(level, size)]);
    const dots = this.dots(
      (cell) => cell.residuals[kind],
      (value) => y(Math.min(Math.max(value, -size), size)),
    );
    return this.charts.frame(title, 110, levels, dots);
  }

  // All satellites in grey, and the chosen one on top.
  dots(valueOf, y) {
    const pixels = this.satellites.flatMap(({ cells }) => this.pixels(cells, valueOf, y));
    const d = [...new Set(pixels.map((pixel) => `M${pixel.map(Math.round)}h0`))].join("");
    return [
      make("path", { d, stroke: "#a3adba", "stroke-width": 2, "stroke-linecap": "round" }),
      this.own(valueOf, y, { colour: "#0b3a8c", shape: "circle" }),
    ];
  }

  own(valueOf, y, style) {
    const cells = this.satellites.find(({ name }) => name === this.chosen)?.cells ?? [];
    return marks(style, this.pixels(cells, valueOf, y), 1.8);
  }

  pixels(cells, valueOf, y) {
    const known = cells.filter((cell) => valueOf(cell) != null);
    return known.map((cell) => [this.charts.x(this.middleOf(cell)), y(valueOf(cell))]);
  }
}
