// A view from above, in metres east and north, that can be dragged and zoomed.
// A user has a name, and `points`: [east, north, status]. It may have an `ellipse`: [major, minor, bearing].
class Plan {
  static SMALLEST_SPAN_M = 0.05;
  static MOST_NAMES = 40;
  static SIGMAS_95 = 2.448;

  constructor(holder, onChoose) {
    Object.assign(this, { onChoose, users: [], hasBase: false, chosen: null, view: null, focused: false });
    this.svg = make("svg", { class: "plan", role: "img", "aria-label": "The users seen from above" });
    this.legend = make("div", { class: "legend" });
    const button = (text, label, onclick) => make("button", { onclick, "aria-label": label }, text);
    const buttons = [
      button("Fleet", "Show all users", () => this.fit(false)),
      button("Chosen user", "Show the chosen user", () => this.fit(true)),
      button("+", "Zoom in", () => this.zoom(2)),
      button("−", "Zoom out", () => this.zoom(0.5)),
    ];
    const bar = make(
      "div",
      { class: "bar" },
      make("h2", {}, "From above"),
      make(
        "span",
        {},
        buttons.map((one) => [one, " "]),
      ),
    );
    fill(holder, bar, this.svg, this.legend);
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

  show(users, hasBase, chosen) {
    Object.assign(this, { users: users.filter((user) => user.points.length), hasBase, chosen });
    this.draw();
  }

  fit(focused) {
    Object.assign(this, { focused, view: null });
    this.draw();
  }

  zoom(factor) {
    this.view = { ...this.shown, scale: Math.min(Math.max(this.shown.scale * factor, 1e-5), 1e5) };
    this.draw();
  }

  fitted() {
    const user = this.focused && this.users.find((one) => one.name === this.chosen);
    const points = user
      ? user.points
      : [...this.users.flatMap((one) => one.points), ...(this.hasBase || !this.users.length ? [[0, 0]] : [])];
    const [[west, east], [south, north]] = [0, 1].map((axis) => range(points.map((point) => point[axis])));
    const least = Math.max(
      points.length > 1 || user ? Plan.SMALLEST_SPAN_M : 100,
      3 * Plan.SIGMAS_95 * (user?.ellipse?.[0] ?? 0),
    );
    const scale = Math.min(
      (this.width - 110) / Math.max(east - west, least),
      (this.height - 70) / Math.max(north - south, least),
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

  chooseNear(event) {
    const box = this.svg.getBoundingClientRect();
    let nearest = { distance: 20 };
    for (const user of this.users) {
      for (const [x, y] of user.points.map((point) => this.pixel(point))) {
        const distance = Math.hypot(x + box.left - event.clientX, y + box.top - event.clientY);
        if (distance < nearest.distance) nearest = { distance, user };
      }
    }
    if (nearest.user) this.onChoose(nearest.user.name);
  }

  draw() {
    [this.width, this.height] = [Math.max(this.svg.clientWidth, 200), Math.max(this.svg.clientHeight, 200)];
    this.shown = this.view ?? this.fitted();
    const step = roundStep(60 / this.shown.scale);
    const ellipses = this.ellipses();
    const base =
      this.hasBase &&
      this.inView(this.pixel([0, 0])) &&
      marks({ colour: INK, shape: "square" }, [this.pixel([0, 0])], 5);
    fill(this.svg, this.grid(step), ellipses.shapes, this.tracks(), this.names(), base, this.scaleBar(step));
    const present = new Set(this.users.flatMap((user) => user.points.map((point) => point[2])));
    fill(this.legend, statusLegend(present), ellipses.shapes.length > 0 && make("span", {}, ellipses.caption));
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
      make("text", { x: 14, y: this.height - 15 }, roundLength(step)),
      make("text", { x: this.width - 8, y: 16, "text-anchor": "end" }, "↑ north"),
    ];
  }

  // Worse statuses are drawn last, so that trouble is never hidden.
  tracks() {
    const pixelsOf = (points) => points.map((point) => this.pixel(point)).filter((pixel) => this.inView(pixel));
    const [all, latest] = [this.users.flatMap((user) => user.points), this.users.map((user) => user.points.at(-1))];
    return Object.entries(STATUSES).map(([status, style]) => [
      marks(style, pixelsOf(all.filter((point) => point[2] === status)), 2),
      marks(style, pixelsOf(latest.filter((point) => point[2] === status)), this.users.length > 100 ? 2.5 : 4.5),
    ]);
  }

  // Centimetres vanish on a plan of kilometres, so all are enlarged by one stated factor.
  ellipses() {
    const users = this.users.filter((user) => user.ellipse?.[0] > 0 && this.inView(this.pixel(user.points.at(-1))));
    const sizes = users.map((user) => user.ellipse[0] * Plan.SIGMAS_95 * this.shown.scale).sort((a, b) => a - b);
    const factor = sizes.length
      ? Math.max(1, roundStep((users.length > 100 ? 3 : 10) / sizes[Math.floor(sizes.length * 0.8)]))
      : 1;
    const shapes = users.map(({ points, ellipse: [major, minor, bearing] }) => {
      const [x, y] = this.pixel(points.at(-1));
      const [ry, rx] = [major, minor].map((sd) => Math.min(sd * Plan.SIGMAS_95 * factor * this.shown.scale, 1e4));
      const { colour } = STATUSES[points.at(-1)[2]];
      const tint = ry < 60 ? 0.12 : 0;
      return make("ellipse", {
        rx,
        ry,
        transform: `translate(${x} ${y}) rotate(${bearing})`,
        stroke: colour,
        fill: colour,
        "fill-opacity": tint,
      });
    });
    return { shapes, caption: `Ellipses hold 95%, ${factor > 1 ? `enlarged ${whole(factor)} times` : "to scale"}.` };
  }

  // The chosen user and the base first, then whichever names find room.
  names() {
    const labels = this.users.map((user) => ({
      text: user.name,
      at: this.pixel(user.points.at(-1)),
      chosen: user.name === this.chosen,
    }));
    const visible = labels.filter((label) => this.inView(label.at));
    const base = this.hasBase && this.inView(this.pixel([0, 0])) ? [{ text: "base", at: this.pixel([0, 0]) }] : [];
    const others = visible.length <= Plan.MOST_NAMES ? visible.filter((label) => !label.chosen) : [];
    const taken = [];
    return [...visible.filter((label) => label.chosen), ...base, ...others].map(({ text, at: [x, y], chosen }) => {
      const short = text.length > 20 ? `${text.slice(0, 19)}…` : text;
      const width = 7 * short.length;
      const left = x + 11 + width > this.width ? x - 11 - width : x + 11;
      const isFree = (row) =>
        taken.every((box) => Math.abs(box.row - row) > 12 || box.left > left + width || box.right < left);
      const row = [y + 4, y - 9, y + 17].find(isFree);
      if (row === undefined) return null;
      taken.push({ left, right: left + width, row });
      const place = left < x ? { x: x - 11, "text-anchor": "end" } : { x: left };
      return [
        chosen && make("circle", { cx: x, cy: y, r: 8.5, fill: "none", stroke: INK }),
        make("text", { class: "name", ...place, y: row, "font-weight": chosen ? 700 : null }, short),
      ];
    });
  }
}
