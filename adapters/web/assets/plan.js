// A view from above, in metres east and north, that can be dragged and zoomed.
// A rover has a name, and `points`: [east, north, status]. It may have an `ellipse`: [major, minor, bearing], and
// `helpers`: [name, share]. A scene has `rovers`, and may have the names of the `base`, the `chosen` receiver and a
// `standIn`, the places of the caster's `clients`, and a `map`. If it `hasTrails`, each rover's points are joined.
class Plan {
  static SMALLEST_SPAN_M = 0.05;
  // A map needs some surroundings to be of use.
  static SMALLEST_MAP_M = 60;
  // With the base farther away than so many times their extent, the rovers would fill less than a fifth of the plan.
  static FAR_BASE = 4;
  static MOST_NAMES = 40;
  static HELP = "#7a5fa8";
  static CLIENT = { colour: "#566170", shape: "plus" };

  constructor(holder, onChoose) {
    Object.assign(this, { onChoose, scene: {}, rovers: [], view: null, subject: "best" });
    [this.ground, this.drawing] = [make("g"), make("g")];
    this.svg = make("svg", { class: "plan", role: "img", "aria-label": "The rovers seen from above" });
    this.svg.append(this.ground, this.drawing);
    this.legend = make("div", { class: "legend" });
    const button = (text, label, onclick) => make("button", { onclick, "aria-label": label }, text);
    this.allRovers = button("Rovers", "Show all rovers", () => this.fit("rovers"));
    const buttons = [
      button("Site", "Show the base and all rovers", () => this.fit("site")),
      this.allRovers,
      button("Chosen", "Show the chosen rover", () => this.fit("chosen")),
      button("+", "Zoom in", () => this.zoom(2)),
      button("−", "Zoom out", () => this.zoom(0.5)),
    ];
    const controls = make(
      "span",
      {},
      buttons.map((one) => [one, " "]),
    );
    fill(holder, make("div", { class: "bar" }, make("h2", {}, "From above"), controls), this.svg, this.legend);
    this.listen();
  }

  listen() {
    let grip = null;
    this.svg.onpointerdown = (event) => {
      grip = { x: event.clientX, y: event.clientY, view: this.shown, moved: false };
      this.svg.setPointerCapture(event.pointerId);
    };
    this.svg.onpointermove = (event) => {
      if (!grip) return;
      const [right, down] = [event.clientX - grip.x, event.clientY - grip.y];
      if (!(grip.moved ||= Math.hypot(right, down) > 4)) return;
      const { east, north, scale } = grip.view;
      this.view = { east: east - right / scale, north: north + down / scale, scale };
      this.draw();
    };
    this.svg.onpointerup = (event) => {
      if (grip && !grip.moved) this.chooseNear(event);
      grip = null;
    };
    this.svg.onpointercancel = () => (grip = null);
    new ResizeObserver(() => this.draw()).observe(this.svg);
  }

  show(scene) {
    Object.assign(this, { scene, rovers: scene.rovers.filter((rover) => rover.points.length) });
    this.allRovers.hidden = this.rovers.length < 2;
    this.draw();
  }

  // To the "site", all "rovers", or the "chosen" one. The "best" is the site, or the rovers if the base is far.
  fit(subject) {
    Object.assign(this, { subject, view: null });
    this.draw();
  }

  zoom(factor) {
    this.view = { ...this.shown, scale: Math.min(Math.max(this.shown.scale * factor, 1e-5), 1e5) };
    this.draw();
  }

  named(name) {
    return this.rovers.find((rover) => rover.name === name);
  }

  fitted() {
    const chosen = this.subject === "chosen" && this.named(this.scene.chosen);
    const points = (chosen ? [chosen] : this.rovers).flatMap(({ points, ellipse }) => {
      const [[east, north], reach] = [points.at(-1), SIGMAS_95 * (ellipse?.[0] ?? 0)];
      return [...points, [east - reach, north - reach], [east + reach, north + reach]];
    });
    const spans = [0, 1].map((axis) => range(points.map((point) => point[axis])));
    const extent = Math.max(...spans.map(([low, high]) => high - low));
    const isBaseNear = spans.every(([low, high]) => Math.max(low, -high) <= Plan.FAR_BASE * extent);
    const wantsBase = this.subject === "site" || (this.subject === "best" && isBaseNear);
    const hasOrigin = (wantsBase && this.scene.base) || !points.length;
    const [[west, east], [south, north]] = spans.map(([low, high]) =>
      hasOrigin ? [Math.min(low, 0), Math.max(high, 0)] : [low, high],
    );
    const hasMap = this.scene.map && this.subject === "best";
    const least = !points.length ? 100 : hasMap ? Plan.SMALLEST_MAP_M : Plan.SMALLEST_SPAN_M;
    const scale = Math.min(
      (this.width - 110) / Math.max(east - west, least),
      (this.height - 90) / Math.max(north - south, least),
    );
    return { east: (west + east) / 2, north: (south + north) / 2, scale };
  }

  pixel([east, north]) {
    const view = this.shown;
    return [this.width / 2 + (east - view.east) * view.scale, this.height / 2 - (north - view.north) * view.scale];
  }

  inView([x, y]) {
    return x >= 0 && x <= this.width && y >= 0 && y <= this.height;
  }

  visible(points) {
    return points.map((point) => this.pixel(point)).filter((pixel) => this.inView(pixel));
  }

  chooseNear(event) {
    const box = this.svg.getBoundingClientRect();
    let nearest = { distance: 20 };
    const base = this.scene.base ? [{ name: this.scene.base, points: [[0, 0]] }] : [];
    for (const { name, points } of [...this.rovers, ...base]) {
      for (const [x, y] of points.map((point) => this.pixel(point))) {
        const distance = Math.hypot(x + box.left - event.clientX, y + box.top - event.clientY);
        if (distance < nearest.distance) nearest = { distance, name };
      }
    }
    if (nearest.name) this.onChoose(nearest.name);
  }

  draw() {
    [this.width, this.height] = [Math.max(this.svg.clientWidth, 200), Math.max(this.svg.clientHeight, 200)];
    this.shown = this.view ?? this.fitted();
    const step = roundStep(50 / this.shown.scale);
    const latest = this.rovers
      .map((rover) => ({ ...rover, at: this.pixel(rover.points.at(-1)), status: rover.points.at(-1)[2] }))
      .filter((rover) => this.inView(rover.at));
    const ellipses = errorEllipses(
      latest.filter((rover) => rover.ellipse?.[0] > 0),
      this.shown.scale,
    );
    const [help, clients, names] = [this.help(), this.visible(this.scene.clients ?? []), this.names(latest, step)];
    const hasMap = this.scene.map?.draw(this.ground, this);
    fill(
      this.drawing,
      !hasMap && this.grid(step),
      help,
      ellipses.under,
      this.scene.hasTrails && this.trails(),
      this.tracks(latest),
      ellipses.over,
      marks(Plan.CLIENT, clients, 4),
      names.shapes,
      this.scaleBar(step),
    );
    fill(
      this.legend,
      statusLegend(new Set(this.rovers.flatMap((rover) => rover.points.map((point) => point[2])))),
      clients.length > 0 && make("span", {}, swatch(Plan.CLIENT), "caster client"),
      help.length > 0 &&
        make("span", {}, swatch({ colour: Plan.HELP, shape: "dash" }), `helps ${this.scene.chosen} (thicker: more)`),
      [ellipses.caption, names.omitted > 0 && "Zoom in for more names.", this.scene.map?.caption()]
        .filter(Boolean)
        .map((text) => make("span", {}, text)),
    );
  }

  grid(step) {
    const { east, north, scale } = this.shown;
    const [wide, high] = [this.width / 2 / scale, this.height / 2 / scale];
    const upright = multiples(step, east - wide, east + wide).map(
      (at) => `M${this.pixel([at, 0])[0]} 0V${this.height}`,
    );
    const level = multiples(step, north - high, north + high).map((at) => `M0 ${this.pixel([0, at])[1]}H${this.width}`);
    return make("path", { d: [...upright, ...level].join(""), stroke: RULE });
  }

  scaleBar(step) {
    return [
      make("path", { d: `M10 ${this.height - 14}v5h${step * this.shown.scale}v-5`, stroke: INK, fill: "none" }),
      make("text", { class: "name", x: 14, y: this.height - 15 }, roundLength(step)),
      make("text", { class: "name", x: this.width - 8, y: 16, "text-anchor": "end" }, "↑ north"),
    ];
  }

  // Lines to the chosen rover from those that help it.
  help() {
    const chosen = this.named(this.scene.chosen);
    const to = chosen && this.pixel(chosen.points.at(-1));
    if (!chosen || !this.inView(to)) return [];
    return (chosen.helpers ?? []).flatMap(([name, share]) => {
      const helper = this.named(name);
      if (!helper) return [];
      const d = `M${to}L${this.towards(to, this.pixel(helper.points.at(-1)), 0)}`;
      return [make("path", { class: "help", d, stroke: Plan.HELP, "stroke-width": 0.6 + 4 * share, opacity: 0.55 })];
    });
  }

  // The last point on the way from a pixel in the view to any other that keeps a `margin` from the edge.
  towards(from, to, margin) {
    const shares = [this.width, this.height].map((size, axis) => {
      const reached = Math.min(Math.max(to[axis], margin), size - margin);
      return reached === to[axis] ? 1 : (reached - from[axis]) / (to[axis] - from[axis]);
    });
    return from.map((start, axis) => start + Math.min(...shares) * (to[axis] - start));
  }

  trails() {
    const lineOf = ({ points }) => {
      const pixels = points.map((point) => this.pixel(point));
      return pixels.some((pixel) => this.inView(pixel))
        ? `M${pixels.map((pixel) => pixel.map(Math.round)).join("L")}`
        : "";
    };
    return make("path", { class: "trails", d: this.rovers.map(lineOf).join(""), fill: "none", stroke: "#8794a5" });
  }

  // Worse statuses are drawn last, so that trouble is never hidden.
  tracks(latest) {
    const all = this.rovers.flatMap((rover) => rover.points);
    const byStatus = (draw) => Object.entries(STATUSES).map(([status, style]) => draw(status, style));
    return [
      byStatus((status, style) => marks(style, this.visible(all.filter((point) => point[2] === status)), 1.7)),
      byStatus((status, style) => {
        const pixels = latest.filter((rover) => rover.status === status).map((rover) => rover.at);
        return marks(style, pixels, latest.length > 100 ? 2.5 : 4.5);
      }),
    ];
  }

  // A base outside the view is an arrow at the edge, with its distance.
  baseMark() {
    const [at, middle] = [this.pixel([0, 0]), [this.width / 2, this.height / 2]];
    if (this.inView(at)) return { at, text: "base", shape: marks({ colour: INK, shape: "square" }, [at], 5) };
    const edge = this.towards(middle, at, 32);
    const turn = (Math.atan2(at[1] - middle[1], at[0] - middle[0]) * 180) / Math.PI;
    const shape = make("path", {
      d: "M8 0l-13 5l3 -5l-3 -5z",
      fill: INK,
      transform: `translate(${edge}) rotate(${turn})`,
    });
    return { at: edge, text: `base ${length(Math.hypot(this.shown.east, this.shown.north))}`, shape };
  }

  // The chosen receiver first, then the references, then those in trouble, as long as there is room.
  names(latest, step) {
    const { chosen, standIn } = this.scene;
    const base = this.scene.base && { ...this.baseMark(), name: this.scene.base };
    const corners = [
      [0, this.height - 28, 14 + Math.max(step * this.shown.scale, 45), this.height],
      [this.width - 60, 0, this.width, 22],
    ];
    const everyone = [...latest, ...(base ? [base] : [])];
    const labels = new Labels(
      [2, 2, this.width - 2, this.height - 2],
      everyone.map((one) => one.at),
      corners,
    );
    const rank = (one) =>
      [one.name === chosen, one === base || one.name === standIn, one.status !== "fixed", true].indexOf(true);
    const named = everyone.filter((one) => rank(one) < 2 || latest.length <= Plan.MOST_NAMES);
    const shapes = named
      .sort((a, b) => rank(a) - rank(b))
      .map((one) => {
        const [cx, cy] = one.at;
        const text = one.text ?? (one.name === standIn ? `${one.name} (reference)` : one.name);
        return [
          one.name === standIn &&
            make("rect", { x: cx - 7, y: cy - 7, width: 14, height: 14, fill: "none", stroke: INK }),
          one.name === chosen && make("circle", { cx, cy, r: 8.5, fill: "none", stroke: INK }),
          labels.place(text, one.at, rank(one) < 2 ? 10 : 7, rank(one) < 2),
        ];
      });
    return { shapes: [base?.shape, ...shapes], omitted: labels.omitted + everyone.length - named.length };
  }
}
