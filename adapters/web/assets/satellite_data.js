// Reads what satellite_log.py packs. Pairs are the upper and the lower band, or code and phase.
function readSatellites(base64, log) {
  const [HEAD_BYTES, CELL_BYTES] = [8, 5];
  const bytes = new DataView(Uint8Array.from(atob(base64), (letter) => letter.charCodeAt(0)).buffer);
  const residuals = (at) =>
    log.residual_units_m.map((unit, kind) => {
      const steps = bytes.getInt8(at + kind);
      return steps === -128 ? null : unit * Math.sinh(steps * log.residual_step);
    });
  const readCell = (at, interval) => {
    const flags = bytes.getUint8(at + 4);
    return {
      time: log.start_s + interval * log.interval_s,
      strengths: [0, 1].map((band) => bytes.getUint8(at + band) / 2 || null),
      residuals: residuals(at + 2),
      use: Object.keys(USES)[flags & 3],
      isTracked: Boolean(flags & 4),
      hasSlip: Boolean(flags & 8),
      hasOutlier: Boolean(flags & 16),
    };
  };
  const satellites = [];
  for (let at = 0; at < bytes.byteLength; at += HEAD_BYTES + CELL_BYTES * log.intervals) {
    const [number, slips, outliers] = [0, 2, 4].map((offset) => bytes.getUint16(at + offset, true));
    const cells = Array.from({ length: log.intervals }, (_, k) => readCell(at + HEAD_BYTES + CELL_BYTES * k, k)).filter(
      (cell) => cell.isTracked,
    );
    satellites.push({
      number,
      name: Object.keys(SYSTEMS)[number >> 6] + `${number & 63}`.padStart(2, "0"),
      strengths: [0, 1].map((band) => mean(cells.map((cell) => cell.strengths[band]))),
      used: mean(cells.map((cell) => Number(cell.use !== "unused"))),
      rms: residuals(at + 6),
      slips,
      outliers,
      cells,
    });
  }
  return satellites;
}

function mean(values) {
  const known = values.filter((value) => value != null);
  return known.length ? sum(known) / known.length : null;
}
