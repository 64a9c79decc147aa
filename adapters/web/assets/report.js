// Which rover, satellite and span of time the report shows.
const state = { user: null, span: null, satellites: [], satellite: null };
const satellitesOf = (packed) => (report.satellite_log ? readSatellites(packed, report.satellite_log) : []);
const baseSatellites = satellitesOf(report.satellite_log?.base);

function drawCharts() {
  const { user } = state;
  const span = state.span ?? [user.strip[0][0], user.strip.at(-1)[1]];
  const charts = new TimeCharts(byId("charts").clientWidth, startMs, span, zoomTo);
  const rows = rowsOf(user, span);
  fill(byId("charts"), positionCharts(charts, user, rows));
  fill(byId("evidence"), evidenceCharts(charts, user, rows));
  fill(byId("by-satellite"), satelliteCharts(charts, state, chooseSatellite));
  satelliteTable.show(state.satellites, state.satellite);
  for (const button of document.querySelectorAll(".whole-time")) button.hidden = !state.span;
}

function zoomTo(span) {
  state.span = span;
  drawCharts();
}

function chooseSatellite(name) {
  state.satellite = name ?? state.satellite;
  drawCharts();
}

// The satellite that is shown first is the one that gave most trouble.
function chooseRover(name) {
  const user = report.users.find((one) => one.name === name);
  if (!user) return;
  const satellites = satellitesOf(user.satellite_log);
  const trouble = (one) => one.slips + one.outliers + one.used;
  const satellite = [...satellites].sort((a, b) => trouble(b) - trouble(a))[0]?.name;
  Object.assign(state, { user, satellites, satellite });
  table.show(report.users, name);
  comparedTable?.show(report.users, name);
  plan.show({ rovers: report.users, base: report.has_base && "the base", chosen: name });
  fill(byId("user-title"), name);
  fill(byId("user-facts"), positionFacts(user));
  fill(byId("helpers-title"), `Who helped ${name}`);
  fill(byId("helpers"), helpFacts(user, chooseRover));
  fill(
    byId("why-title"),
    user.reasons.length ? `Why was ${name} not ${bestShare(user) ? "always " : ""}${BEST}?` : `The signals of ${name}`,
  );
  fill(byId("reasons"), reasonList(user));
  fill(byId("signal-facts"), signalFacts(user, satellites, chooseSatellite));
  fill(byId("evidence-title"), `${name}, epoch by epoch`);
  fill(byId("sky"), skyPlot(report.sky, user.sky));
  const thinned = `${whole(user.time_s.length)} of ${whole(user.epochs)} epochs are drawn: the first and the worst of each interval. The figures count all. `;
  fill(byId("thinned"), user.time_s.length < user.epochs && thinned, "Times are GPS time. Drag across a plot to zoom.");
  byId("as-error-choice").hidden = !user.error;
  byId("fit-fixed").checked = fixedShare(user) > 0.8;
  byId("fit-fixed-choice").hidden = fixedShare(user) === 0 || fixedShare(user) === 1;
  zoomTo(null);
}

// Of those that have a position: the one that was fixed least, and of equals the one that gained most.
function firstRover() {
  const placed = report.users.filter((user) => user.points.length);
  const order = (a, b) => bestShare(a) - bestShare(b) || (b.gain ?? 0) - (a.gain ?? 0);
  return placed.sort(order)[0] ?? report.users[0];
}

const table = new NamedTable(byId("fleet"), byId("search"), fleetColumns(), chooseRover);
const comparedTable = isCompared
  ? new NamedTable(byId("compared"), byId("search-compared"), comparedColumns(), chooseRover)
  : null;
const satelliteTable = new NamedTable(byId("satellites"), null, satelliteColumns(), chooseSatellite, "satellite");
const plan = new Plan(byId("plan"), chooseRover);
byId("comparison").hidden = !isCompared || !isCooperative || comparedTable.columns.length < 2;
byId("cooperation").hidden = !isCooperative;
byId("chosen").hidden = !report.users.length;
fill(
  byId("timeline"),
  Object.entries(TIMELINES).map(
    ([value, { title }]) => (isRtk || value !== "phase") && make("option", { value }, title),
  ),
);
// Of a fleet that does not fit on the screen, those in trouble come first.
if (report.users.length > 14) table.sortBy(table.columns.find((column) => column.show === percent));
drawOverview();
if (report.users.length) {
  chooseRover(firstRover().name);
  byId("as-error").onchange = byId("fit-fixed").onchange = byId("timeline").onchange = window.onresize = drawCharts;
  for (const button of document.querySelectorAll(".whole-time")) button.onclick = () => zoomTo(null);
}
