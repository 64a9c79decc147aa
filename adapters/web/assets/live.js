// Asks the service each second, and keeps which site and receiver are shown.
const POLL_MS = 1000;
const PATIENCE_MS = 4000;
const settings = JSON.parse(byId("data").textContent);
const state = { service: null, site: decodeURIComponent(location.hash.slice(1)), heardAt: null, lost: "" };
Object.assign(state, { chosen: null, signals: null });

const shownSite = () => state.service?.sites.find((one) => one.name === state.site) ?? state.service?.sites[0];

// Until somebody chooses, the first rover in trouble that still sends; else the first, or the base.
function shownReceiver(site) {
  if (state.chosen === site.base.name || site.users.some((user) => user.name === state.chosen)) return state.chosen;
  const heard = site.users.filter((user) => user.status !== "silent");
  state.chosen = (heard.find((user) => user.reason) ?? heard[0])?.name;
  return state.chosen ?? site.base.name;
}

function drawSiteButtons(sites, shown) {
  const holder = byId("sites");
  while (holder.children.length > sites.length) holder.lastChild.remove();
  holder.hidden = sites.length < 2;
  sites.forEach(({ name, base, users, stand_in, trouble }, index) => {
    const button = holder.children[index] ?? holder.appendChild(make("button"));
    const remark = stand_in ? `, ${stand_in} stands in` : base.state === "ok" ? "" : ", no base";
    button.textContent = `${name}: ${counted(users.length, "rover")}${trouble ? ", in trouble" : remark}`;
    button.setAttribute("aria-pressed", name === shown.name);
    button.onclick = () => chooseSite(name);
  });
}

function chooseSite(name) {
  Object.assign(state, { site: name, chosen: null, signals: null });
  location.hash = encodeURIComponent(name);
  plan.fit("best");
  draw();
}

function chooseReceiver(name) {
  if (!name) return;
  state.chosen = name;
  draw();
  askForSignals().then(draw);
}

function drawPlan(site, chosen) {
  const placed = site.origin_llh ? (site.caster?.clients ?? []).filter((client) => client.lat_deg != null) : [];
  if (map) map.origin = site.origin_llh;
  plan.show({
    rovers: site.users,
    base: site.origin_is_base && site.base.name,
    standIn: site.stand_in,
    clients: placed.map((client) => placeOf([client.lat_deg, client.lon_deg], site.origin_llh)),
    chosen,
    map,
    hasTrails: true,
  });
}

function draw() {
  const site = shownSite();
  const trouble = state.lost || state.service?.trouble || site?.trouble;
  document.body.classList.toggle("stale", Boolean(state.lost));
  fill(byId("banner"), trouble).hidden = !trouble;
  if (!site) return;
  document.title = `${site.name} · cognss live`;
  fill(byId("title"), site.name);
  fill(
    byId("time"),
    site.time_utc ? `Latest epoch ${site.time_utc.slice(0, 19).replace("T", " ")} UTC` : "No epoch yet",
  );
  drawSiteButtons(state.service.sites, site);
  fill(byId("tiles"), siteTiles(site));
  fill(
    byId("hint"),
    !site.users.length && [
      "Receivers appear here when they publish RTCM 3 to ",
      make("code", {}, `cognss/${site.name}/NAME/rtcm`),
      ".",
    ],
  );
  const chosen = shownReceiver(site);
  table.show(site.users, chosen);
  byId("search").hidden = !areSeveral(site.users) && !byId("search").value;
  byId("about-cooperation").hidden = !areSeveral(site.users);
  refill(byId("advice"), siteAdvice(site, chooseReceiver));
  drawPlan(site, chosen);
  drawReceiver(site, chosen, state.signals?.name === chosen ? state.signals : null, chooseReceiver);
  byId("caster").hidden = !site.caster;
  if (site.caster) {
    fill(byId("caster-summary"), casterSummary(site.caster));
    clientTable.show(site.caster.clients, null);
  }
  refill(byId("warnings"), warningList(site));
}

// The page's own query goes along, since it may hold the token.
function ask(path, query = {}) {
  const address = new URL(path + location.search, location.origin + location.pathname);
  for (const [key, value] of Object.entries(query)) address.searchParams.set(key, value);
  return fetch(address, { signal: AbortSignal.timeout(PATIENCE_MS) });
}

async function askForSignals() {
  const site = shownSite();
  if (!site) return;
  try {
    const signals = await (await ask("receiver.json", { site: site.name, name: shownReceiver(site) })).json();
    if (shownSite().name === site.name && signals.name === shownReceiver(shownSite())) state.signals = signals;
  } catch {
    state.signals = null; // The next poll tells whether the service is gone.
  }
}

// Each poll stands alone, so the page outlives a restart of the service.
async function poll() {
  try {
    const response = await ask("status.json");
    if (response.status === 401) state.lost = "The service refuses the token. Reload the page to give another.";
    else {
      const service = await response.json();
      for (const site of service.sites) trails.extend(site, Date.now());
      Object.assign(state, { service, heardAt: Date.now(), lost: "" });
      await askForSignals();
    }
  } catch {
    const age = state.heardAt
      ? ` What you see is ${duration(Math.round((Date.now() - state.heardAt) / 1000))} old.`
      : "";
    state.lost = `The service does not answer.${age} Trying again…`;
  }
  setTimeout(poll, POLL_MS);
  draw();
}

const table = new NamedTable(byId("fleet"), byId("search"), roverColumns, chooseReceiver);
const clientTable = new NamedTable(byId("clients"), null, clientColumns, () => {}, "client");
const plan = new Plan(byId("plan"), chooseReceiver);
const map = settings.map && new TileMap(settings.map);
const trails = new Trails();
table.sortBy(roverColumns[1]);
clientTable.sortBy(clientColumns.at(-1));
byId("show-base").onclick = () => chooseReceiver(shownSite()?.base.name);
poll();
