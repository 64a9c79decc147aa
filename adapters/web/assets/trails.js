// Where each rover has been lately. The browser remembers it, so that trails cost the service nothing.
class Trails {
  static LENGTH_MS = 60000;
  // Shared among the rovers. More take a phone over a second to draw.
  static MOST_POINTS = 12000;

  constructor() {
    this.bySite = new Map();
  }

  // Gives each rover its `points`, which end at its newest place.
  extend(site, nowMs) {
    // Places are metres from the origin, so those from another origin are of no use.
    const origin = `${site.origin_is_base && site.origin_llh}`;
    const before = this.bySite.get(site.name);
    const old = before?.origin === origin ? before.trails : new Map();
    const [trails, most] = [new Map(), Math.max(Math.floor(Trails.MOST_POINTS / site.users.length), 2)];
    for (const rover of site.users) {
      const trail = (old.get(rover.name) ?? []).filter(({ atMs }) => nowMs - atMs < Trails.LENGTH_MS);
      const at = [rover.lat_deg, rover.lon_deg];
      if (`${trail.at(-1)?.at}` === `${at}`) trail.pop();
      // Without a base the origin is a rover, and moves. So earlier points are placed anew.
      if (!site.origin_is_base)
        for (const step of trail) step.point = [...placeOf(step.at, site.origin_llh ?? [0, 0, 0]), step.point[2]];
      if (rover.place_m[0] != null) trail.push({ atMs: nowMs, at, point: [...rover.place_m, rover.status] });
      trails.set(rover.name, trail.slice(-most));
      rover.points = rover.place_m[0] == null ? [] : trail.slice(-most).map((step) => step.point);
    }
    this.bySite.set(site.name, { origin, trails });
  }
}
