// XYZ tiles in Web Mercator, laid behind a plan.
class TileMap {
  static DEEPEST_ZOOM = 19;
  static MOST_TILES = 40;
  // Beyond the first a tile is a blur. Beyond the second the plan's plane leaves the Earth.
  static MOST_PIXELS_PER_M = 60;
  static WIDEST_M = 1e6;

  constructor({ tiles, credit }) {
    Object.assign(this, { tiles, credit, origin: null, images: new Map() });
  }

  caption() {
    const images = [...this.images.values()];
    if (images.length && images.every((image) => image.dataset.failed)) return "The map's server does not answer.";
    if (!images.length) return Boolean(this.origin) && "There is no map at this scale or place.";
    return this.credit && `Map: ${this.credit}`;
  }

  // Images stay in the document while they are in view, so each is fetched once. Returns whether any is shown.
  draw(holder, plan) {
    const wanted = new Map(this.inView(plan).map((tile) => [this.address(tile), tile]));
    for (const [address, image] of this.images) if (!wanted.has(address)) (this.images.delete(address), image.remove());
    for (const [address, { zoom, x, y }] of wanted) {
      if (!this.images.has(address)) this.images.set(address, holder.appendChild(this.image(address)));
      const [corner, right, below] = [
        [x, y],
        [x + 1, y],
        [x, y + 1],
      ].map((at) => plan.pixel(placeOf(TileMap.degrees(at, zoom), this.origin)));
      const axes = [right, below].flatMap((end) => end.map((part, axis) => (part - corner[axis]) / 256));
      this.images.get(address).setAttribute("transform", `matrix(${[...axes, ...corner]})`);
    }
    holder.setAttribute("opacity", 0.6);
    return [...this.images.values()].some((image) => !image.dataset.failed);
  }

  // A little too large, or seams show between them.
  image(href) {
    const onerror = ({ target }) => ((target.dataset.failed = "yes"), target.setAttribute("visibility", "hidden"));
    return make("image", { href, width: 256.5, height: 256.5, onerror });
  }

  address({ zoom, x, y }) {
    const count = 2 ** zoom;
    return this.tiles
      .replaceAll("{z}", zoom)
      .replaceAll("{x}", ((x % count) + count) % count)
      .replaceAll("{y}", y);
  }

  inView({ shown: { east, north, scale }, width, height }) {
    const reach = Math.hypot(east, north) + width / scale;
    if (!this.origin || Math.abs(this.origin[0]) > 80 || scale > TileMap.MOST_PIXELS_PER_M || reach > TileMap.WIDEST_M)
      return [];
    const worldPixels = 2 * Math.PI * EQUATOR_RADIUS_M * Math.cos(this.origin[0] * DEGREE) * scale;
    const zoom = Math.min(Math.max(Math.round(Math.log2(worldPixels / 256)), 0), TileMap.DEEPEST_ZOOM);
    const corners = [-1, 1].flatMap((across) =>
      [-1, 1].map((up) => [east + (across * width) / 2 / scale, north + (up * height) / 2 / scale]),
    );
    const numbers = corners.map((corner) => TileMap.numbers(degreesOf(corner, this.origin), zoom));
    const [xs, ys] = [0, 1].map((axis) => multiples(1, ...range(numbers.map((pair) => Math.floor(pair[axis])))));
    const tiles = xs.flatMap((x) => ys.map((y) => ({ zoom, x, y })));
    return tiles.filter(({ y }) => y >= 0 && y < 2 ** zoom).slice(0, TileMap.MOST_TILES);
  }

  static numbers([lat, lon], zoom) {
    return [lon / 360 + 0.5, 0.5 - Math.asinh(Math.tan(lat * DEGREE)) / (2 * Math.PI)].map((part) => part * 2 ** zoom);
  }

  static degrees([x, y], zoom) {
    return [Math.atan(Math.sinh(Math.PI * (1 - (2 * y) / 2 ** zoom))) / DEGREE, (x / 2 ** zoom - 0.5) * 360];
  }
}
