// What the live page says of the chosen receiver.

const coordinates = (lat, lon, height) => [
  make("div", {}, `${lat.toFixed(8)}°, ${lon.toFixed(8)}°`),
  make("div", {}, `${height.toFixed(3)} m above the ellipsoid`),
];

function baseFacts({ base, origin_is_base, origin_llh, stand_in }) {
  const heard = base.state === "waiting" ? "not heard yet" : `last epoch ${duration(base.age_s)} ago`;
  return definitions([
    ["Status", `${heard}${stand_in ? `; ${stand_in} stands in for it` : ""}`],
    ["Position", origin_is_base ? coordinates(...origin_llh) : "not known"],
    [
      "Satellites",
      `${base.satellites} tracked${base.strength_dbhz ? `, ${strength(base.strength_dbhz)} dB-Hz on L1` : ""}`,
    ],
    base.code_noise_m != null && ["Noise", `code ${length(base.code_noise_m)}, phase ${length(base.phase_noise_m)}`],
    base.link_delay_s != null && ["Link", `${milliseconds(base.link_delay_s)} to arrive`],
  ]);
}

function roverFacts(site, rover) {
  const isHeard = rover.status !== "silent";
  const isCurrent = isHeard && rover.status !== "none";
  const ratio = isHeard && rover.ratio != null && `, ratio ${rover.ratio}`;
  const from = rover.reference === site.base.name ? site.origin_is_base && [0, 0] : placeIn(site, rover.reference);
  const baseline = from ? `, ${length(apart(rover.place_m, from))} away` : "";
  return definitions([
    ["Status", [statusLabel(rover.status), ratio]],
    rover.lat_deg != null && [
      isCurrent ? "Position" : "Last position",
      coordinates(rover.lat_deg, rover.lon_deg, rover.height_m),
    ],
    isCurrent && ["Stated error", `${length(rover.sd_3d_m)} in 3D, from ${counted(rover.satellites, "satellite")}`],
    isHeard && ["Reference", rover.reference ? `${rover.reference}${baseline}, ${duration(rover.age_s)} old` : "none"],
    isHeard && rover.link_delay_s != null && ["Link", `${milliseconds(rover.link_delay_s)} to arrive`],
    isHeard && ["Latency", `${milliseconds(rover.latency_s)} to be solved`],
  ]);
}

const apart = (one, other) => Math.hypot(one[0] - other[0], one[1] - other[1]);

function placeIn(site, name) {
  const place = site.users.find((user) => user.name === name)?.place_m;
  return place?.[0] != null && place;
}

function helpFacts(site, rover, onChoose) {
  if (site.users.length < 2 || !rover.reference || rover.status === "silent") return [];
  const helpers = (rover.helpers ?? []).slice(0, SHOWN_HELPERS).map(([name, share, isLeantOn, satellites]) => {
    const place = placeIn(site, name);
    return { name, share, isLeantOn, satellites, metres: place ? apart(place, rover.place_m) : null };
  });
  const count = Math.max(rover.aiding_users, helpers.length);
  return [
    make("h3", {}, count ? `Helped by ${counted(count, "rover")}` : "No other rover helps it"),
    helpers.length > 0 && helperTable(helpers, onChoose),
    site.has_all_helpers && helpedSentence(rover.name, site.users, onChoose),
  ];
}

const signalColumns = [
  { title: "Signal", style: "text", value: (signal) => signal.name },
  {
    title: "Elevation",
    style: "wide",
    value: (signal) => signal.elevation_deg,
    show: (deg) => (deg == null ? "–" : `${deg}°`),
  },
  { title: "dB-Hz", value: (signal) => signal.strength_dbhz, show: strength },
  { title: "At the reference", style: "wide", value: (signal) => signal.base_strength_dbhz, show: strength },
  {
    title: "Use",
    style: "text",
    value: (signal) => signal.use,
    show: (use, signal) => `${use ?? "–"}${signal.is_outlier ? ", outlier" : ""}`,
  },
  {
    title: "Code residual",
    value: (signal) => signal.code_residual_m,
    show: (m) => (m == null ? "–" : `${m.toFixed(2)} m`),
  },
  { title: "Phase residual", value: (signal) => signal.phase_residual_m, show: length },
  { title: "Slips", value: (signal) => signal.slips },
];
const signalTable = new NamedTable(byId("signals"), null, signalColumns, () => {}, "signal");

// `detail` is the answer of receiver.json, or null until that has come.
function drawReceiver(site, name, detail, onChoose) {
  const rover = site.users.find((user) => user.name === name);
  const isSilent = (rover?.status ?? site.base.state) === "silent";
  const signals = (detail?.signals ?? []).map((signal) => ({
    ...signal,
    name: `${signal.satellite} ${signal.signal}`,
  }));
  fill(byId("receiver-title"), rover ? `Rover ${name}` : name === "base" ? "Base" : `Base ${name}`);
  byId("show-base").hidden = !rover;
  refill(byId("receiver-facts"), rover ? roverFacts(site, rover) : baseFacts(site));
  refill(byId("helpers"), rover && helpFacts(site, rover, onChoose));
  const advice = rover?.reason && [rover.reason, rover.status, isSilent ? SILENT_ADVICE : site.advice[rover.reason]];
  refill(byId("receiver-advice"), advice && adviceList([advice]));
  fill(byId("signals-title"), `Signals of ${name}${isSilent ? ", when it was last heard" : ""}`);
  fill(
    byId("bars"),
    signals.length ? signalBars(signals, !rover) : make("p", { class: "soft" }, detail ? "None." : "Asking…"),
  );
  byId("signal-details").hidden = !rover || !signals.length;
  fill(
    byId("slips-since"),
    detail?.counted_s != null && `Slips are counted since this rover was chosen, ${duration(detail.counted_s)} ago.`,
  );
  signalTable.show(signals, null);
}
