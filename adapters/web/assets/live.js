const POLL_MS = 1000;
const PATIENCE_MS = 4000;
const WORST_FIRST = Object.keys(STATUSES).reverse();
const state = { service: null, site: decodeURIComponent(location.hash.slice(1)), user: null, heardAt: null, lost: "" };

const whileHeard = (key) => (user) => (user.status === "silent" ? null : user[key]);
const milliseconds = (seconds) => (seconds == null ? "–" : `${whole(Math.round(seconds * 1000))} ms`);
const columns = [
  { title: "User", style: "text", value: (user) => user.name },
  {
    title: "Status",
    style: "text",
    value: (user) => WORST_FIRST.indexOf(user.status),
    show: (_, user) => statusLabel(user.status),
  },
  { title: "Stated error", value: whileHeard("sd_3d_m"), show: length },
  { title: "Gain", value: whileHeard("gain"), show: gainText },
  { title: "Satellites", style: "wide", value: whileHeard("satellites"), show: (count) => count ?? "–" },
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
  if (health === "waiting") return tile(title, "not heard yet", "users get single-point positions until it is", true);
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
      reference ? "the receiver that users are solved against" : "no user has a differential position",
    ),
    tile(
      "Users heard",
      `${whole(heard.length)} of ${whole(users.length)}`,
      make("span", { class: "legend" }, breakdown),
      heard.length < users.length,
    ),
    gainTile(heard, "replay a recording with --compare-alone to see"),
    tile("Latency", milliseconds(heard.length ? range(latencies)[1] : null), "at worst, from a user's input to its solution"),
  ];
}

function drawSiteButtons(sites, shown) {
  const holder = byId("sites");
  while (holder.children.length > sites.length) holder.lastChild.remove();
  holder.hidden = sites.length < 2;
  sites.forEach(({ name, base, users, stand_in, trouble }, index) => {
    const button = holder.children[index] ?? holder.appendChild(make("button"));
    const remark = stand_in ? `, ${stand_in} stands in` : base.state === "ok" ? "" : ", no base";
    button.textContent = `${name}: ${counted(users.length, "user")}${trouble ? ", in trouble" : remark}`;
    button.setAttribute("aria-pressed", name === shown.name);
    button.onclick = () => chooseSite(name);
  });
}

function chooseSite(name) {
  Object.assign(state, { site: name, user: null });
  location.hash = encodeURIComponent(name);
  plan.fit(false);
  draw();
}

function chooseUser(name) {
  state.user = name;
  draw();
}

function draw() {
  const sites = state.service?.sites ?? [];
  const site = sites.find((one) => one.name === state.site) ?? sites[0];
  const trouble = state.lost || state.service?.trouble || site?.trouble;
  document.body.classList.toggle("stale", Boolean(state.lost));
  fill(byId("banner"), trouble).hidden = !trouble;
  if (!site) return;
  for (const user of site.users) user.points = user.place_m[0] == null ? [] : [[...user.place_m, user.status]];
  document.title = `${site.name} · cognss live`;
  fill(byId("title"), site.name);
  fill(
    byId("time"),
    site.time_utc ? `Latest epoch ${site.time_utc.slice(0, 19).replace("T", " ")} UTC` : "No epoch yet",
  );
  drawSiteButtons(sites, site);
  fill(byId("tiles"), siteTiles(site));
  fill(
    byId("hint"),
    !site.users.length && [
      "Receivers appear here when they publish RTCM 3 to ",
      make("code", {}, `cognss/${site.name}/NAME/rtcm`),
      ".",
    ],
  );
  table.show(site.users, state.user);
  plan.show(site.users, site.origin_is_base, state.user);
  fill(byId("warnings"), noticeList(site.warnings, Object.entries(site.counts)));
}

// Each poll stands alone, so the page outlives a restart of the service.
async function poll() {
  try {
    const address = new URL(`status.json${location.search}`, location.origin + location.pathname);
    const response = await fetch(address, { signal: AbortSignal.timeout(PATIENCE_MS) });
    if (response.status === 401) state.lost = "The service refuses the token. Reload the page to give another.";
    else Object.assign(state, { service: await response.json(), heardAt: Date.now(), lost: "" });
  } catch {
    const age = state.heardAt
      ? ` What you see is ${duration(Math.round((Date.now() - state.heardAt) / 1000))} old.`
      : "";
    state.lost = `The service does not answer.${age} Trying again…`;
  }
  setTimeout(poll, POLL_MS);
  draw();
}

const table = new UserTable(byId("fleet"), byId("search"), columns, chooseUser);
const plan = new Plan(byId("plan"), chooseUser);
table.sortBy(columns[1]);
poll();
