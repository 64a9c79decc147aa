// What the live page says of a site as a whole.
const WORST_FIRST = Object.keys(STATUSES).reverse();
const SILENT_ADVICE = "Check the receiver's power and its link to the broker.";

const whileHeard = (key) => (user) => (user.status === "silent" ? null : user[key]);
const milliseconds = (seconds) =>
  seconds == null || seconds >= 10 ? duration(seconds) : `${whole(Math.round(seconds * 1000))} ms`;
const areSeveral = (users) => users.length > 1;
const roverColumns = [
  { title: "Rover", style: "text", value: (user) => user.name },
  {
    title: "Status",
    style: "text",
    value: (user) => WORST_FIRST.indexOf(user.status),
    show: (_, user) => statusLabel(user.status),
  },
  { title: "Stated error", value: whileHeard("sd_3d_m"), show: length },
  { title: "Gain", style: "wide", value: whileHeard("gain"), show: gainText, isWanted: areSeveral },
  {
    title: "Main helper",
    style: "text wide",
    value: (user) => user.helpers?.[0]?.[0],
    show: (name) => name ?? "–",
    isWanted: (users) => areSeveral(users) && shownSite().has_all_helpers,
  },
  { title: "Satellites in use", style: "wide", value: whileHeard("satellites"), show: (count) => count ?? "–" },
  {
    title: "L1, dB-Hz",
    style: "wide",
    help: "Mean signal strength",
    value: whileHeard("strength_dbhz"),
    show: strength,
  },
  { title: "Base age", style: "wide", value: whileHeard("age_s"), show: duration },
  {
    title: "Link",
    style: "wide",
    help: "From its measurement to the service; or, if the host's clock is off, behind the quickest link",
    value: whileHeard("link_delay_s"),
    show: milliseconds,
  },
  {
    title: "Latency",
    style: "wide",
    help: "From the arrival of its own epoch to its solution",
    value: whileHeard("latency_s"),
    show: milliseconds,
  },
  { title: "Trouble", style: "prose", value: (user) => user.reason },
];

function baseTile({ name, state: health, age_s, has_position, satellites, code_noise_m, link_delay_s }, standIn) {
  const title = name === "base" ? "Base" : `Base ${name}`;
  if (standIn) return tile(title, health === "ok" ? "not in use" : "missing", `${standIn} stands in for it`, true);
  if (health === "waiting") return tile(title, "not heard yet", "rovers get single-point positions until it is", true);
  if (health === "silent") return tile(title, "silent", `its last epoch came ${duration(age_s)} ago`, true);
  if (!has_position) return tile(title, "no position", "waiting for RTCM 1005 or 1006, or give --base-ecef", true);
  const noise = code_noise_m == null ? "" : `, code noise ${length(code_noise_m)}`;
  const link = link_delay_s == null ? "" : `, link ${milliseconds(link_delay_s)}`;
  return tile(title, "sending", `${duration(age_s)} old, ${counted(satellites, "satellite")}${noise}${link}`);
}

function healthTile(trouble, notes, worker) {
  const remarks = [...notes, ...(worker ? [`on the worker ${worker}`] : [])].join("; ");
  if (trouble) return tile("Site", "in trouble", "the banner above says why", true);
  return tile("Site", "healthy", remarks || "no lasting trouble");
}

function siteTiles({ base, users, reference, stand_in, trouble, notes, worker }) {
  const heard = users.filter((user) => user.status !== "silent");
  const tallies = Object.keys(STATUSES).map((status) => [
    status,
    users.filter((user) => user.status === status).length,
  ]);
  const breakdown = tallies
    .filter(([, count]) => count)
    .map(([status, count]) => make("span", {}, swatch(STATUSES[status]), `${whole(count)} ${status}`));
  const latencies = heard.map((user) => user.latency_s);
  return [
    healthTile(trouble, notes, worker),
    baseTile(base, stand_in),
    tile(
      "Reference",
      reference || "none",
      !reference
        ? "no rover has a differential position"
        : stand_in
          ? "a rover that stands in for the base"
          : "the rovers are differenced against it",
    ),
    tile(
      "Rovers heard",
      `${whole(heard.length)} of ${whole(users.length)}`,
      make("span", { class: "legend" }, breakdown),
      heard.length < users.length,
    ),
    users.length > 1 && gainTile(heard, "see --compare-alone in a replay"),
    tile(
      "Latency",
      milliseconds(heard.length ? range(latencies)[1] : null),
      "at worst, from a rover's input to its solution",
    ),
  ];
}

// Rovers with the same reason, numbers apart, are told once what to do.
function siteAdvice({ users, advice }, onChoose) {
  const groups = new Map();
  for (const user of users.filter((one) => one.reason)) {
    const kind = user.status === "silent" ? "no data" : user.reason.replace(/[\d.]+/g, "#");
    (groups.get(kind) ?? groups.set(kind, []).get(kind)).push(user);
  }
  const items = [...groups.values()]
    .sort((a, b) => b.length - a.length)
    .map((group) => {
      const { status, reason } = group[0];
      const names = listed(group.slice(0, 3).map((user) => nameButton(user.name, onChoose)));
      if (group.length > 3) names.push(` and ${whole(group.length - 3)} more`);
      return status === "silent" ? ["no data", names, SILENT_ADVICE] : [reason, names, advice[reason]];
    });
  // The card of the only rover says the same.
  return items.length > 0 && areSeveral(users) && [make("h3", {}, "What to do"), adviceList(items)];
}

const clientColumns = [
  {
    title: "Client",
    style: "text",
    help: "Its login, if logins are checked, and its address",
    value: (client) => client.name,
  },
  {
    title: "Rover",
    style: "text",
    help: "The rover that it is, if it sends its data too",
    value: (client) => client.rover || null,
    show: (name) => name ?? "–",
  },
  {
    title: "Position in its GGA",
    style: "text wide",
    value: (client) => client.lat_deg,
    show: (lat, client) => (lat == null ? "none" : `${lat.toFixed(5)}°, ${client.lon_deg.toFixed(5)}°`),
  },
  { title: "Connected", style: "wide", value: (client) => client.connected_s, show: duration },
  {
    title: "Corrections",
    style: "text",
    value: (client) => (client.is_stalled ? -Infinity : -(client.served_s ?? 1e9)),
    show: (_, { is_stalled, served_s }) =>
      is_stalled
        ? make("b", { class: "alarm" }, "not reading")
        : served_s == null
          ? "none yet"
          : `sent ${duration(served_s)} ago`,
  },
];

function casterSummary({ url, count, virtual_bases, clients }) {
  const cut = count > clients.length ? ` Of them, ${clients.length} are listed.` : "";
  const stalled = clients.some((client) => client.is_stalled) ? " Check the link of a client that is not reading." : "";
  return `${url} has ${counted(count, "client")} on ${counted(virtual_bases, "virtual base")}.${cut}${stalled}`;
}

function warningList({ warnings, counts }) {
  const pairs = Object.entries(counts).filter(([, count]) => count);
  if (!warnings.length && !pairs.length) return make("p", { class: "soft" }, "None.");
  return [bullets(warnings), pairs.length > 0 && [make("h3", {}, "Counted since the start"), countList(pairs)]];
}
