const UNUSED = { colour: "#b4bcc6", shape: "ring" };

// Points are [satellite, azimuth, elevation]; `usedBits` has one bit for each, in base 64.
function skyPlot(points, usedBits) {
  const bytes = atob(usedBits);
  const used = points.filter((_, index) => bytes.charCodeAt(index >> 3) & (1 << (index & 7)));
  const usedNames = new Map(used.map((point) => [point[0], point]));
  const usedPoints = new Set(used);
  // A satellite that stands on the edge of a cell falls on either side of it for different rovers.
  const isNearUse = ([name, azimuth, elevation]) =>
    usedNames.has(name) && Math.hypot(usedNames.get(name)[1] - azimuth, usedNames.get(name)[2] - elevation) < 3;
  const unused = points.filter((point) => !usedPoints.has(point) && !isNearUse(point));
  const place = ([, azimuth, elevation]) =>
    [Math.sin, (angle) => -Math.cos(angle)].map((part) => part((azimuth * Math.PI) / 180) * (90 - elevation) * 2);
  const scale = [
    ...[..."NESW"].map((letter, quarter) => [letter, place(["", quarter * 90, -5])]),
    ...[30, 60].map((elevation) => [`${elevation}°`, place(["", 0, elevation])]),
  ];
  const labels = new Labels(
    [-200, -200, 200, 200],
    [...usedNames.values()].map(place),
    scale.map(([, [x, y]]) => [x - 10, y - 7, x + 10, y + 7]),
  );
  const radius = points.length > 600 ? 1.5 : points.length > 100 ? 2.5 : 4;
  const systems = Object.entries(SYSTEMS)
    .map(([letter, style]) => [style, used.filter(([name]) => name[0] === letter)])
    .filter(([, own]) => own.length);
  const svg = make(
    "svg",
    { class: "sky", viewBox: "-200 -200 400 400", role: "img", "aria-label": "Sky plot" },
    [60, 120, 180].map((r) => make("circle", { r, fill: "none", stroke: r < 180 ? RULE : "#aab3bf" })),
    make("path", { d: "M-180 0h360M0-180v360", stroke: RULE }),
    scale.map(([text, [x, y]]) => make("text", { x, y: y + 4, "text-anchor": "middle" }, text)),
    marks(UNUSED, unused.map(place), radius),
    systems.map(([style, own]) => marks(style, own.map(place), radius)),
    usedNames.size <= 60 && [...usedNames].map(([name, point]) => labels.place(name, place(point), 6)),
  );
  const keys = systems.map(([style]) => make("span", {}, swatch(style), style.name));
  const others = unused.length > 0 && make("span", {}, swatch(UNUSED), "not used here, but by other rovers");
  return [svg, make("div", { class: "legend" }, keys, others)];
}
