// Error ellipses on a plan. Millimetres and metres cannot share one scale, so each status has its own stated factor.
const SIGMAS_95 = 2.448;

// Each of `rovers` is {at, status, ellipse: [major, minor, bearing]}. `scale` is pixels for a metre.
// Those that mean trouble go `over` the marks, which would hide them in a crowd.
function errorEllipses(rovers, scale) {
  const isCrowded = rovers.length > 100;
  const [under, over, factors] = [[], [], []];
  let isAnyStretched = false;
  for (const [status, { colour }] of Object.entries(STATUSES)) {
    const own = rovers.filter((rover) => rover.status === status);
    if (!own.length) continue;
    const isQuiet = status === "fixed" || status === "silent";
    const [widest, least] = isCrowded ? (isQuiet ? [5, 0] : [20, 6]) : isQuiet ? [20, 0] : [50, 11];
    const largest = range(own.map((rover) => rover.ellipse[0]))[1] * SIGMAS_95 * scale;
    const factor = Math.max(1, roundStep(widest / largest / 2.5));
    factors.push(`${status} ${factor > 1 ? `enlarged ${whole(factor)} times` : "to scale"}`);
    for (const { at, ellipse } of own) {
      const [major, minor] = ellipse.map((sd) => sd * SIGMAS_95 * factor * scale);
      // A smaller one would hide under its own mark.
      const stretch = Math.max(least / major, 1);
      isAnyStretched ||= stretch > 1;
      (isQuiet ? under : over).push(
        make("ellipse", {
          class: status,
          rx: Math.min(minor * stretch, 1e4),
          ry: Math.min(major * stretch, 1e4),
          transform: `translate(${at}) rotate(${ellipse[2]})`,
          stroke: colour,
          "stroke-width": isQuiet ? 1 : 2,
          "stroke-dasharray": stretch > 1 ? "3 2" : null,
          fill: colour,
          "fill-opacity": major < 150 ? 0.15 : 0,
        }),
      );
    }
  }
  const dashed = isAnyStretched ? " Dashed ones are smaller than drawn." : "";
  return { under, over, caption: factors.length > 0 && `95% error ellipses: ${factors.join(", ")}.${dashed}` };
}
