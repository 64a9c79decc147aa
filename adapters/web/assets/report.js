const report = JSON.parse(byId("data").textContent);
const startMs = Date.parse(`${report.start}Z`);
const metres = (units) => (units == null ? null : units / report.units_per_m);
const FIXED = RANKED.indexOf("fixed");
const state = { user: null, span: null };

for (const user of report.users) {
  user.epochs = sum(user.statuses);
  user.reason = user.reasons[0]?.[0] ?? "";
  user.points = user.rank
    .map((rank, at) => [
      user.centre_m[0] + metres(user.enu[0][at]),
      user.centre_m[1] + metres(user.enu[1][at]),
      RANKED[rank],
    ])
    .filter((point) => point[2] !== "none");
}

const fixedShare = (user) => user.statuses[FIXED] / user.epochs;
const differentialShare = (user) => sum(user.statuses.slice(RANKED.indexOf("dgnss"))) / user.epochs;
const isRtk = report.facts.Mode.startsWith("RTK");
const isCompared = report.users.some((user) => user.compared);
const bestShare = isRtk ? fixedShare : differentialShare;
const wrongFixes = (user) => user.errors?.wrong_fixes ?? 0;
const WHY = isRtk ? "Why not fixed" : "Why not DGNSS";
const rms = (index) => (user) => user.errors?.by_status_m[index];

function shareBar(user) {
  const parts = user.statuses.map((count, rank) => {
    const style = `flex:${count} 0 ${count ? 1 : 0}px;background:${STATUSES[RANKED[rank]].colour}`;
    return make("span", { style, title: `${RANKED[rank]}: ${counted(count, "epoch")}` });
  });
  return make("div", { class: "shares" }, parts.reverse());
}

function fleetColumns() {
  const hasTruth = report.users.some((user) => user.errors);
  return [
    { title: "User", style: "text", value: (user) => user.name },
    { title: "Epochs", style: "wide", value: (user) => user.epochs, show: whole },
    { title: "Status", style: "text wide", value: bestShare, show: (_, user) => shareBar(user) },
    { title: isRtk ? "Fixed" : "DGNSS", value: bestShare, show: percent },
    isRtk && { title: "First fix", style: "wide", value: (user) => user.first_fix_s, show: duration },
    { title: "Stated error", value: (user) => user.together_m, show: length },
    { title: "Alone", style: "wide", value: (user) => user.alone_m, show: length },
    { title: "Gain", value: (user) => user.gain, show: gainText },
    hasTruth && isRtk && { title: "True error, fixed", help: "RMS in 3D", value: rms(0), show: length },
    hasTruth && { title: isRtk ? "True error, float" : "True error", help: "RMS in 3D", value: rms(1), show: length },
    report.users.some(wrongFixes) && { title: "Wrong fixes", style: "alarm", value: wrongFixes, show: whole },
    { title: "Code noise", style: "wide", value: (user) => user.code_m, show: length },
    isRtk && { title: "Phase noise", style: "wide", value: (user) => user.phase_m, show: length },
    { title: "α", style: "wide", value: (user) => user.alpha, show: (alpha) => alpha?.toFixed(2) ?? "–" },
    { title: `${WHY}, most often`, style: "prose", value: (user) => user.reason },
  ].filter(Boolean);
}

function comparedColumns() {
  const both = (title, key, show) =>
    [title, `${title}, alone`].map((name, side) => ({ title: name, value: (user) => user.compared[side][key], show }));
  const hasTruth = report.users.some((user) => user.errors);
  return [
    { title: "User", style: "text", value: (user) => user.name },
    isRtk && both("Fixed", "fixed_share", percent),
    isRtk && both("First fix", "first_fix_s", (seconds) => (seconds == null ? "never" : duration(seconds))),
    hasTruth && both("True error", "error_m", length),
    hasTruth && isRtk && both("Wrong fixes", "wrong_fixes", (count) => (count == null ? "–" : whole(count))),
  ]
    .flat()
    .filter(Boolean);
}

function aloneTile(users, epochs) {
  const share = sum(users.map((user) => user.compared[1].fixed_share * user.epochs)) / epochs;
  return tile("Fixed alone", percent(share), "of all records, with each user solved without the others");
}

function drawOverview() {
  const { users } = report;
  const [first, last] = [0, report.duration_s].map((time) =>
    new Date(startMs + time * 1000).toISOString().slice(0, 19).replace("T", " "),
  );
  fill(byId("title"), report.title);
  fill(
    byId("span"),
    users.length
      ? `${first} to ${last.replace(first.slice(0, 11), "")} GPS time · ${report.facts.Mode}`
      : "No epoch was solved.",
  );
  const epochs = sum(users.map((user) => user.epochs));
  const mostly = users.filter((user) => bestShare(user) >= 0.95).length;
  const [code, phase] = report.base_noise_m;
  const wrong = sum(users.map(wrongFixes));
  fill(byId("tiles"), [
    tile("Users", whole(users.length), `${counted(epochs, "record")} over ${duration(report.duration_s)}`),
    tile(
      isRtk ? "Fixed" : "DGNSS",
      percent(epochs ? sum(users.map((user) => bestShare(user) * user.epochs)) / epochs : null),
      `of all records${users.length > 1 ? `; ${counted(mostly, "user")} at 95% or more` : ""}`,
    ),
    isCompared && isRtk ? aloneTile(users, epochs) : gainTile(users, "replay with --compare-alone to see"),
    tile(
      "Base's code noise",
      length(code),
      `${phase == null ? "" : `phase ${length(phase)}; `}${report.facts["Base noise"]}`,
    ),
    isRtk &&
      users.some((user) => user.errors) &&
      tile("Wrong fixes", whole(wrong), "fixed, but over 0.15 m from the truth", wrong > 0),
    tile(
      "Warnings",
      make("a", { href: "#notices" }, whole(report.warnings.length)),
      "listed below, up to five of a kind",
    ),
  ]);
  fill(
    byId("fleet-legend"),
    statusLegend(new Set(RANKED.filter((_, rank) => users.some((user) => user.statuses[rank])))),
  );
  fill(byId("facts"), definitions(Object.entries(report.facts)));
  fill(byId("warnings"), noticeList(report.warnings, report.counts));
}

const definitions = (pairs) =>
  pairs.filter(Boolean).map(([term, meaning]) => [make("dt", {}, term), make("dd", {}, meaning)]);

function userFacts({ errors, reasons, slips, outliers, screened, centre_m, points }) {
  const why = reasons.map(([reason, count]) => make("div", {}, `${reason} (${counted(count, "epoch")})`));
  return definitions([
    report.has_base && points.length > 0 && ["From the base", length(Math.hypot(...centre_m))],
    errors && [
      "True error",
      `RMS ${length(errors.rms_m[0])} horizontal, ${length(errors.rms_m[1])} vertical; at most ${length(errors.largest_m)}; ${percent(errors.inside)} inside the stated 95% ellipsoid`,
    ],
    errors?.wrong_fixes > 0 && ["Wrong fixes", make("b", { class: "alarm" }, whole(errors.wrong_fixes))],
    ["In its data", `${counted(slips, "cycle slip")}, ${counted(outliers, "outlier")}`],
    screened > 0 && ["Screened", `not allowed to aid the others at ${counted(screened, "epoch")}`],
    why.length > 0 && [WHY, why],
  ]);
}

// The user's kept epochs within the span. A gap of several epochs breaks lines and bands.
function rowsOf(user, [from, to]) {
  const gaps = user.strip.slice(1).map(([begin], at) => [user.strip[at][1], begin]);
  const breaks = gaps.filter(([end, begin]) => begin - end > (to - from) / 100).map(([, begin]) => begin);
  const rows = user.time_s.map((time, at) => ({
    at,
    time,
    status: RANKED[user.rank[at]],
    joined: !breaks.includes(time) && user.rank[at - 1] > 0,
    satellites: user.satellites[at],
    together: metres(user.together[at]),
    alone: metres(user.alone[at]),
  }));
  return rows.filter((row) => row.time >= from && row.time <= to);
}

function drawCharts() {
  const { user } = state;
  const span = state.span ?? [user.strip[0][0], user.strip.at(-1)[1]];
  const charts = new TimeCharts(byId("charts").clientWidth, startMs, span, zoomTo);
  const rows = rowsOf(user, span);
  const asError = Boolean(user.error) && byId("as-error").checked;
  const scales = (row) => !byId("fit-fixed").checked || row.status === "fixed";
  const titled = (title, remark, draw) => [make("h3", {}, title, " ", make("span", {}, remark)), draw(title)];
  const axes = ["East", "North", "Up"].map((name, axis) => {
    const values = (asError ? user.error : user.enu)[axis];
    const known = rows
      .filter((row) => values[row.at] != null)
      .map((row) => ({ ...row, value: metres(values[row.at]), sd: metres(user.sd[axis][row.at]) }));
    const remark = axis ? "" : `${asError ? "" : "from the user's median position; "}grey is the stated 95% range`;
    return titled(asError ? `${name} error` : name, remark, (title) => charts.lengths(title, known, asError, scales));
  });
  const present = new Set(RANKED.filter((_, rank) => user.statuses[rank]));
  const boundKey = ["━ together, ", make("span", { style: "color:#b34f00" }, "╍ alone")];
  fill(byId("charts"), [
    titled(
      "Status",
      make("span", { class: "legend", style: "display:inline-flex;margin-left:8px" }, statusLegend(present)),
      (title) => charts.statuses(title, user.strip),
    ),
    axes,
    titled("Stated 3D error", boundKey, (title) => charts.bounds(title, rows)),
    titled("Satellites in use", "", (title) => charts.satellites(title, rows)),
  ]);
  byId("whole-time").hidden = !state.span;
}

function zoomTo(span) {
  state.span = span;
  drawCharts();
}

function choose(name) {
  const user = (state.user = report.users.find((one) => one.name === name));
  table.show(report.users, name);
  comparedTable?.show(report.users, name);
  plan.show(report.users, report.has_base, name);
  fill(byId("user-title"), name);
  fill(byId("user-facts"), userFacts(user));
  fill(byId("sky-title"), `Satellites that ${name} used`);
  fill(byId("sky"), skyPlot(report.sky, user.sky));
  const thinned = `${whole(user.time_s.length)} of ${whole(user.epochs)} epochs are drawn: the first and the worst of each interval. The figures count all. `;
  fill(byId("thinned"), user.time_s.length < user.epochs && thinned, "Times are GPS time. Drag across a plot to zoom.");
  byId("as-error-choice").hidden = !user.error;
  byId("fit-fixed").checked = fixedShare(user) > 0.8;
  byId("fit-fixed-choice").hidden = fixedShare(user) === 0 || fixedShare(user) === 1;
  zoomTo(null);
}

const table = new UserTable(byId("fleet"), byId("search"), fleetColumns(), choose);
const comparedTable = isCompared ? new UserTable(byId("compared"), byId("search-compared"), comparedColumns(), choose) : null;
byId("comparison").hidden = !isCompared || comparedTable.columns.length < 2;
byId("how-to-compare").hidden = isCompared;
const plan = new Plan(byId("plan"), choose);
// Of a fleet that does not fit on the screen, those in trouble come first.
if (report.users.length > 14) table.sortBy(table.columns.find((column) => column.show === percent));
drawOverview();
if (report.users.length) {
  choose(report.users.reduce((best, user) => ((user.gain ?? 0) > (best.gain ?? 0) ? user : best)).name);
  byId("as-error").onchange = byId("fit-fixed").onchange = window.onresize = drawCharts;
  plan.fit(report.users.length === 1);
  byId("whole-time").onclick = () => zoomTo(null);
}
