// The chosen rover's position.

function positionFacts({ errors, centre_m, points }) {
  return definitions([
    report.has_base && points.length > 0 && ["From the base", length(Math.hypot(...centre_m))],
    errors && [
      "True error",
      `RMS ${length(errors.rms_m[0])} horizontal, ${length(errors.rms_m[1])} vertical; at most ${length(errors.largest_m)}; ${percent(errors.inside)} inside the stated 95% ellipsoid`,
    ],
    errors?.wrong_fixes > 0 && ["Wrong fixes", make("b", { class: "alarm" }, whole(errors.wrong_fixes))],
  ]);
}

function helpFacts(user, onChoose) {
  const helpers = user.helpers.map(([name, share, isLeantOn, time]) => {
    const { centre_m } = report.users.find((one) => one.name === name);
    const apart = Math.hypot(...user.centre_m.map((part, axis) => part - centre_m[axis]));
    return { name, share, isLeantOn, time, metres: apart };
  });
  return [
    helpers.length ? helperTable(helpers, onChoose) : make("p", {}, "No other rover helped it."),
    helpedSentence(user.name, report.users, onChoose),
    user.screened > 0 && make("p", {}, `At ${counted(user.screened, "epoch")} it was not allowed to help the others.`),
  ];
}

// The rover's kept epochs within the span. A gap of several epochs breaks lines and bands.
function rowsOf(user, [from, to]) {
  const gaps = user.strip.slice(1).map(([begin], at) => [user.strip[at][1], begin]);
  const breaks = gaps.filter(([end, begin]) => begin - end > (to - from) / 100).map(([, begin]) => begin);
  const rows = user.time_s.map((time, at) => ({
    at,
    time,
    status: RANKED[user.rank[at]],
    joined: !breaks.includes(time) && user.rank[at - 1] > 0,
    satellites: user.satellites[at],
    ratio: user.ratio[at],
    speed: user.speed_m_s[at],
    age: user.age_s[at],
    together: metres(user.together[at]),
    alone: metres(user.alone[at]),
  }));
  return rows.filter((row) => row.time >= from && row.time <= to);
}

function statusChart(charts, user) {
  const present = new Set(RANKED.filter((_, rank) => user.statuses[rank]));
  return titled("Status", inlineLegend(statusLegend(present)), (title) => charts.statuses(title, user.strip));
}

function positionCharts(charts, user, rows) {
  const asError = Boolean(user.error) && byId("as-error").checked;
  const scales = (row) => !byId("fit-fixed").checked || row.status === "fixed";
  const axes = ["East", "North", "Up"].map((name, axis) => {
    const values = (asError ? user.error : user.enu)[axis];
    const known = rows
      .filter((row) => values[row.at] != null)
      .map((row) => ({ ...row, value: metres(values[row.at]), sd: metres(user.sd[axis][row.at]) }));
    const remark = axis ? "" : `${asError ? "" : "from the rover's median position; "}grey is the stated 95% range`;
    return titled(asError ? `${name} error` : name, remark, (title) => charts.lengths(title, known, asError, scales));
  });
  const key = isCooperative && ["━ together, ", make("span", { style: "color:#b34f00" }, "╍ alone")];
  const bounds = isCooperative ? rows : rows.map((row) => ({ ...row, alone: null }));
  return [
    statusChart(charts, user),
    axes,
    titled("Stated 3D error", key, (title) => charts.bounds(title, bounds)),
    titled("Speed", "over the ground", (title) => charts.amounts(title, rows, "speed", " m/s", 1)),
  ];
}
