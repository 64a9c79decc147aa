// Why the chosen rover's status was no better: the reasons, and the evidence by epoch and by satellite.
const FEWEST_INTERVALS = 3;
const TOO_COARSE =
  "The report has no room for these plots, but the table of satellites counts every epoch. Replay fewer rovers, or a shorter time with --from and --until.";

function reasonList(user) {
  if (!user.reasons.length) return make("p", {}, `It was ${BEST} at every epoch.`);
  return adviceList(user.reasons.map(([reason, count]) => [reason, counted(count, "epoch"), report.advice[reason]]));
}

function signalFacts(user, satellites, onChoose) {
  const strengthOf = (all) => {
    const values = all.flatMap(({ cells }) => cells.map((cell) => cell.strengths[0])).filter(Boolean);
    const weak = mean(values.map((value) => Number(value < WEAK_DBHZ)));
    return values.length > 0 && `${strength(mean(values))} dB-Hz on L1, ${percent(weak)} under ${WEAK_DBHZ}`;
  };
  const worst = (key) => {
    const most = satellites.filter((one) => one[key]).sort((a, b) => b[key] - a[key]);
    const names = most.slice(0, 3).map((one) => nameButton(one.name, onChoose));
    return [whole(user[key]), names.length > 0 && [most.length > 3 ? ", most on " : ", on ", ...listed(names)]];
  };
  const [own, base] = [satellites, baseSatellites].map(strengthOf);
  const oldest = range(user.age_s.filter((age) => age != null))[1];
  return definitions([
    satellites.length > 0 && [
      "Satellites",
      `${satellites.length} tracked, ${satellites.filter((one) => one.used).length} used`,
    ],
    own && ["Strength", own],
    base && ["At the base", base],
    ["Cycle slips", worst("slips")],
    ["Outliers", worst("outliers")],
    oldest >= 0 && ["Base age", `at most ${duration(oldest)}`],
  ]);
}

function satelliteColumns() {
  const millimetres = (value) => (value == null ? "–" : (value * 1000).toFixed(1));
  const atBase = (one) => baseSatellites.find(({ name }) => name === one.name)?.strengths[0];
  const strengths = (title, value, style) => ({
    title,
    style,
    help: "Mean strength in dB-Hz",
    value,
    show: strength,
    isWanted: (all) => all.some(value),
  });
  return [
    { title: "Sat.", style: "text", value: (one) => one.number, show: (_, one) => one.name },
    { title: "Used", value: (one) => one.used, show: percent },
    strengths("L1", (one) => one.strengths[0]),
    strengths("L2, L5", (one) => one.strengths[1]),
    strengths("Base L1", atBase, "wide"),
    { title: "Code, m", help: "RMS of the residuals", value: (one) => one.rms[0], show: (m) => m?.toFixed(2) ?? "–" },
    isRtk && { title: "Phase, mm", help: "RMS of the residuals", value: (one) => one.rms[1], show: millimetres },
    { title: "Slips", value: (one) => one.slips, show: whole },
    { title: "Outliers", style: "wide", value: (one) => one.outliers, show: whole },
  ].filter(Boolean);
}

function evidenceCharts(charts, user, rows) {
  return [
    statusChart(charts, user),
    isRtk &&
      titled("Ratio", "of the ambiguity search; it stays the same while a fix is held", (title) =>
        charts.ratios(title, rows),
      ),
    titled("Satellites in use", "", (title) => charts.amounts(title, rows, "satellites", "", 4)),
    titled("Base age", "", (title) => charts.amounts(title, rows, "age", " s", 2)),
  ];
}

function satelliteCharts(charts, { user, satellites, satellite }, onChoose) {
  if (!satellites.length) return make("p", { class: "soft" }, "It tracked no satellite.");
  const { interval_s, intervals } = report.satellite_log;
  if (intervals < FEWEST_INTERVALS && interval_s > user.step_s)
    return make("p", { class: "soft" }, withFlags(TOO_COARSE));
  const [first, last] = [user.strip[0][0], user.strip.at(-1)[1] - user.step_s];
  const lastOf = ({ time }) => Math.min(time + Math.max(interval_s - user.step_s, 0), last);
  const middleOf = (cell) => (Math.max(cell.time, first) + lastOf(cell)) / 2;
  const cell = { length: Math.max(interval_s, user.step_s), middleOf };
  const plots = new SatelliteCharts(charts, satellites, cell, satellite, onChoose);
  const timeline = TIMELINES[byId("timeline").value];
  const dot = (colour, shape, text) => make("span", {}, swatch({ colour, shape }), text);
  const key = (own, ...more) =>
    inlineLegend([dot("#0b3a8c", "circle", own), ...more, dot("#a3adba", "circle", "the others")]);
  const hasBand = (band) => satellites.some((one) => one.strengths[band]);
  return [
    make(
      "div",
      { class: "legend" },
      timeline.keys.map(colourKey),
      make("span", {}, make("b", {}, "❙ "), "cycle slip"),
      dot("#000", "ring", "outlier"),
    ),
    plots.timeline("By satellite", timeline),
    hasBand(0) || hasBand(1)
      ? titled(
          "Signal strength, dB-Hz",
          key(`${satellite} L1`, hasBand(1) && dot("#d55e00", "triangle", `${satellite} L2 or L5`)),
          (title) => plots.strengths(title),
        )
      : make("p", { class: "soft" }, "This receiver reports no signal strengths."),
    titled("Code residual", key(satellite), (title) => plots.residuals(title, 0)),
    isRtk && titled("Phase residual", key(satellite), (title) => plots.residuals(title, 1)),
    make(
      "p",
      { class: "note" },
      "Choose a satellite by its line, or in the table. ",
      interval_s > user.step_s &&
        `Each point stands for ${duration(interval_s)}, and shows the mean strength or the largest residual. `,
      report.facts.Mode.includes("backwards") && "These plots are of the forward pass.",
    ),
  ];
}
