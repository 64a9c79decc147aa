// Finds room for names beside their marks, so that no name covers another, a mark, or the edge of the picture.
class Labels {
  static HEIGHT = 14;
  static ruler = document.createElement("canvas").getContext("2d");

  // `bounds` and each of `taken` are [left, top, right, bottom]. `points` are the marks.
  constructor(bounds, points, taken = []) {
    Object.assign(this, { bounds, taken, marks: points.map(([x, y]) => [x - 5, y - 5, x + 5, y + 5]), omitted: 0 });
  }

  // An `important` name is bold, and may cover marks if there is no other room.
  place(text, [x, y], gap, important = false) {
    const short = text.length > 20 ? `${text.slice(0, 19)}…` : text;
    Labels.ruler.font = `${important ? "bold " : ""}11px system-ui, sans-serif`;
    const [wide, high] = [Labels.ruler.measureText(short).width + 2, Labels.HEIGHT];
    const [lefts, tops] = [
      [x + gap, x - gap - wide, x - wide / 2],
      [y - high / 2, y - gap - high, y + gap],
    ];
    // To the right, to the left, above, below, and then the corners.
    const boxes = ["00", "10", "21", "22", "01", "02", "11", "12"].map(([across, down]) => [
      lefts[across],
      tops[down],
      lefts[across] + wide,
      tops[down] + high,
    ]);
    const meets = (a, b) => a[0] < b[2] && b[0] < a[2] && a[1] < b[3] && b[1] < a[3];
    const [left, top, right, bottom] = this.bounds;
    const free = boxes
      .filter((box) => box[0] >= left && box[1] >= top && box[2] <= right && box[3] <= bottom)
      .filter((box) => !this.taken.some((other) => meets(box, other)));
    const box = free.find((one) => !this.marks.some((mark) => meets(one, mark))) ?? (important && free[0]);
    if (!box) return (this.omitted += 1) && null;
    this.taken.push(box);
    return make("text", { class: important ? "name chosen" : "name", x: box[0] + 1, y: box[1] + 11 }, short);
  }
}
