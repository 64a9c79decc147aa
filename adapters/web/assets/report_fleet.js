// The report's data, and what it says of the fleet as a whole.
const report = JSON.parse(byId("data").textContent);
const startMs = Date.parse(`${report.start}Z`);
const metres = (units) => (units == null ? null : units / report.units_per_m);
const FIXED = RANKED.indexOf("fixed");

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
const isCooperative = report.users.length > 1 && !report.facts.Mode.includes("without cooperation");
const bestShare = isRtk ? fixedShare : differentialShare;
const wrongFixes = (user) => user.errors?.wrong_fixes ?? 0;
const BEST = isRtk ? "fixed" : "DGNSS";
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
    { title: "Rover", style: "text", value: (user) => user.name },
    { title: "Epochs", style: "wide", value: (user) => user.epochs, show: whole },
    { title: "Status", style: "text wide", value: bestShare, show: (_, user) => shareBar(user) },
    { title: isRtk ? "Fixed" : "DGNSS", value: bestShare, show: percent },
    isRtk && { title: "First fix", style: "wide", value: (user) => user.first_fix_s, show: duration },
    { title: "Stated error", value: (user) => user.together_m, show: length },
    isCooperative && { title: "Alone", style: "wide", value: (user) => user.alone_m, show: length },
    isCooperative && { title: "Gain", style: "wide", value: (user) => user.gain, show: gainText },
    hasTruth && isRtk && { title: "True error, fixed", style: "wide", help: "RMS in 3D", value: rms(0), show: length },
    hasTruth && {
      title: isRtk ? "True error, float" : "True error",
      style: "wide",
      help: "RMS in 3D",
      value: rms(1),
      show: length,
    },
    report.users.some(wrongFixes) && { title: "Wrong fixes", style: "alarm", value: wrongFixes, show: whole },
    { title: "Cycle slips", style: "wide", value: (user) => user.slips, show: whole },
    { title: "Code noise", style: "wide", value: (user) => user.code_m, show: length },
    isRtk && { title: "Phase noise", style: "wide", value: (user) => user.phase_m, show: length },
    isCooperative && {
      title: "α",
      style: "wide",
      value: (user) => user.alpha,
      show: (alpha) => alpha?.toFixed(2) ?? "–",
    },
    { title: `Why not ${BEST}, most often`, style: "prose", value: (user) => user.reason },
  ].filter(Boolean);
}

function comparedColumns() {
  const both = (title, key, show) =>
    [title, `${title}, alone`].map((name, side) => ({ title: name, value: (user) => user.compared[side][key], show }));
  const hasTruth = report.users.some((user) => user.errors);
  return [
    { title: "Rover", style: "text", value: (user) => user.name },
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
  return tile("Fixed alone", percent(share), "of all records, with each rover solved without the others");
}

// Each is [kind, how often it was counted, the few messages that were kept].
const warned = Object.entries(report.warnings).map(([kind, messages]) => [
  kind,
  Math.max(report.counts.find(([other]) => other === kind)?.[1] ?? 0, messages.length),
  messages,
]);

function warningsTile() {
  const total = make("a", { href: "#notices" }, whole(sum(warned.map(([, count]) => count))));
  const remark = warned.length > 1 ? `of ${warned.length} kinds, listed below` : warned[0]?.[0];
  return tile("Warnings", total, remark ?? "nothing was in doubt");
}

function warningList() {
  const others = report.counts.filter(([kind]) => !Object.hasOwn(report.warnings, kind));
  if (!warned.length && !others.length) return make("p", { class: "soft" }, "None.");
  return [
    warned.map(([kind, count, messages]) => [
      make(
        "h3",
        {},
        `${kind}: ${whole(count)} `,
        count > messages.length && make("span", {}, `(${messages.length} shown)`),
      ),
      bullets(messages),
    ]),
    others.length > 0 && [make("h3", {}, "Counted without a warning"), countList(others)],
  ];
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
    users.length === 1
      ? tile("Epochs", whole(epochs), `of ${users[0].name}, over ${duration(report.duration_s)}`)
      : tile("Rovers", whole(users.length), `${counted(epochs, "record")} over ${duration(report.duration_s)}`),
    tile(
      isRtk ? "Fixed" : "DGNSS",
      percent(epochs ? sum(users.map((user) => bestShare(user) * user.epochs)) / epochs : null),
      `of all records${users.length > 1 ? `; ${counted(mostly, "rover")} at 95% or more` : ""}`,
    ),
    isCooperative && (isCompared && isRtk ? aloneTile(users, epochs) : gainTile(users, "see --compare-alone")),
    tile(
      "Base's code noise",
      length(code),
      `${phase == null ? "" : `phase ${length(phase)}; `}${report.facts["Base noise"]}`,
    ),
    isRtk &&
      users.some((user) => user.errors) &&
      tile("Wrong fixes", whole(wrong), "fixed, but over 0.15 m from the truth", wrong > 0),
    warningsTile(),
  ]);
  fill(
    byId("fleet-legend"),
    statusLegend(new Set(RANKED.filter((_, rank) => users.some((user) => user.statuses[rank])))),
  );
  fill(byId("facts"), definitions(Object.entries(report.facts)));
  fill(byId("warnings"), warningList());
  fill(byId("fleet-title"), users.length === 1 ? "Rover" : "Fleet");
  byId("search").hidden = byId("how-to-choose").hidden = users.length < 2;
  byId("about-cooperation").hidden = !isCooperative;
  byId("how-to-compare").hidden = isCompared;
}
