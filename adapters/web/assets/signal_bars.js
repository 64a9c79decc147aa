// A bar for each signal's strength, by satellite. A line across it is the strength of that band at the reference.
function signalBars(signals, isBase) {
  const [BAR, FLOOR, TOP_DBHZ, UNKNOWN_DBHZ] = [16, 78, 56, 12];
  const y = (dbhz) => FLOOR - Math.min(Math.max(dbhz, 0), TOP_DBHZ) * 1.2;
  const text = (x, top, words, size) =>
    make("text", { x, y: top, "text-anchor": "middle", style: `font-size:${size}px` }, words);
  const bar = ({ signal, strength_dbhz, base_strength_dbhz, use, slips }, x) => {
    const top = y(strength_dbhz ?? UNKNOWN_DBHZ);
    const fill = use && !isBase ? USES[use].colour : "#7d8a9a";
    return [
      make("rect", { x: x + 1, y: top, width: BAR - 2, height: FLOOR - top, fill }),
      base_strength_dbhz > 0 &&
        make("path", { d: `M${x} ${y(base_strength_dbhz)}h${BAR}`, stroke: INK, "stroke-width": 1.5 }),
      text(x + BAR / 2, 8, strength(strength_dbhz), 9),
      text(x + BAR / 2, FLOOR + 10, signal, 8.5),
      slips > 0 && [
        marks({ colour: "#fff", shape: "circle" }, [[x + BAR / 2, FLOOR - 7]], 5.5),
        marks({ colour: "#000", shape: "cross" }, [[x + BAR / 2, FLOOR - 7]], 3),
      ],
    ];
  };
  const groups = [...new Set(signals.map((signal) => signal.satellite))].map((satellite) => {
    const own = signals.filter((signal) => signal.satellite === satellite);
    const width = Math.max(own.length * BAR, 24) + 8;
    const left = (width - own.length * BAR) / 2;
    return make(
      "svg",
      { width, height: FLOOR + 25, role: "img", "aria-label": satellite },
      make("path", { d: `M0 ${y(WEAK_DBHZ)}h${width}`, stroke: "#aab3bf", "stroke-dasharray": "2 2" }),
      own.map((signal, at) => bar(signal, left + at * BAR)),
      make("text", { class: "name", x: width / 2, y: FLOOR + 22, "text-anchor": "middle" }, satellite),
    );
  });
  const uses = Object.keys(USES).filter((use) => !isBase && signals.some((signal) => signal.use === use));
  return [
    make("div", { class: "bars" }, groups),
    make(
      "div",
      { class: "legend" },
      uses.reverse().map((use) => colourKey(USES[use])),
      signals.some((signal) => signal.base_strength_dbhz) &&
        make("span", {}, swatch({ colour: INK, shape: "dash" }), "at the reference"),
      signals.some((signal) => signal.slips) &&
        make("span", {}, swatch({ colour: "#000", shape: "cross" }), "cycle slip"),
      make(
        "span",
        {},
        signals.some((signal) => signal.strength_dbhz)
          ? `The numbers are dB-Hz. A signal under the dotted line, at ${WEAK_DBHZ}, is weak.`
          : "This receiver reports no signal strengths.",
      ),
    ),
  ];
}
