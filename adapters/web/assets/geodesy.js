// Between WGS 84 degrees and the plan's metres east and north of an origin: [latitude, longitude, height].
const EQUATOR_RADIUS_M = 6378137;
const ECCENTRICITY_2 = 6.69437999014e-3;
const DEGREE = Math.PI / 180;

function ecefOf([lat, lon, height]) {
  const [sin, cos] = [Math.sin(lat * DEGREE), Math.cos(lat * DEGREE)];
  const normal = EQUATOR_RADIUS_M / Math.sqrt(1 - ECCENTRICITY_2 * sin ** 2);
  const fromAxis = (normal + height) * cos;
  return [
    fromAxis * Math.cos(lon * DEGREE),
    fromAxis * Math.sin(lon * DEGREE),
    (normal * (1 - ECCENTRICITY_2) + height) * sin,
  ];
}

// Of a point at the origin's height.
function placeOf([lat, lon], origin) {
  const [from, to] = [origin, [lat, lon, origin[2]]].map(ecefOf);
  const [x, y, z] = to.map((part, axis) => part - from[axis]);
  const [phi, lambda] = [origin[0] * DEGREE, origin[1] * DEGREE];
  const outwards = x * Math.cos(lambda) + y * Math.sin(lambda);
  return [y * Math.cos(lambda) - x * Math.sin(lambda), z * Math.cos(phi) - outwards * Math.sin(phi)];
}

// Each step takes the Earth for a sphere, and leaves a hundredth of the error.
function degreesOf([east, north], origin) {
  let [lat, lon] = origin;
  for (let step = 0; step < 4; step++) {
    const reached = placeOf([lat, lon], origin);
    lat += (north - reached[1]) / EQUATOR_RADIUS_M / DEGREE;
    lon += (east - reached[0]) / EQUATOR_RADIUS_M / Math.cos(origin[0] * DEGREE) / DEGREE;
  }
  return [lat, lon];
}
