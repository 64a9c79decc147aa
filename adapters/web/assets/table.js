// A table of rovers, or of anything else with a name, that can be sorted and searched. A column has a title, a `value`
// to sort by and a way to `show` it. If it has `isWanted`, that decides from all items whether it appears.
class NamedTable {
  static FIRST_ROWS = 100;

  constructor(holder, search, columns, onChoose, noun = "rover") {
    Object.assign(this, { search, columns, onChoose, noun, items: [], chosen: null, showAll: false });
    this.order = { column: columns[0], sign: 1 };
    this.headings = columns.map((column) =>
      make(
        "th",
        { class: column.style, title: column.help },
        make("button", { onclick: () => this.sortBy(column) }, column.title),
      ),
    );
    this.body = make("tbody");
    this.remark = make("span");
    this.more = make("button", { onclick: () => ((this.showAll = true), this.draw()) }, "Show all");
    const table = make("table", {}, make("thead", {}, make("tr", {}, this.headings)), this.body);
    fill(holder, make("div", { class: "scroll" }, table), make("p", { class: "note" }, this.remark, " ", this.more));
    if (search) search.oninput = () => this.draw();
  }

  sortBy(column) {
    this.order = { column, sign: this.order.column === column ? -this.order.sign : 1 };
    this.draw();
  }

  show(items, chosen) {
    Object.assign(this, { items, chosen });
    this.draw();
  }

  draw() {
    const { column, sign } = this.order;
    const wanted = this.search?.value.trim().toLowerCase() ?? "";
    const found = this.items.filter((item) =>
      `${item.name} ${item.status ?? ""} ${item.reason ?? ""}`.toLowerCase().includes(wanted),
    );
    const { compare } = new Intl.Collator("en", { numeric: true });
    found.sort((a, b) => {
      const [first, second] = [column.value(a), column.value(b)];
      if (first == null || second == null) return (first == null) - (second == null);
      return sign * (typeof first === "string" ? compare(first, second) : first - second) || compare(a.name, b.name);
    });
    const shown = this.showAll ? found : found.slice(0, NamedTable.FIRST_ROWS);
    // Rows are reused, so that a click or the keyboard's focus outlives an update.
    while (this.body.rows.length > shown.length) this.body.lastChild.remove();
    shown.forEach((item, index) => this.fillRow(this.body.rows[index] ?? this.addRow(), item));
    this.headings.forEach((heading, index) =>
      heading.setAttribute(
        "aria-sort",
        this.columns[index] !== column ? "none" : sign > 0 ? "ascending" : "descending",
      ),
    );
    this.columns.forEach(({ isWanted }, index) => {
      const isHidden = isWanted ? !isWanted(this.items) : false;
      for (const cell of [this.headings[index], ...[...this.body.rows].map((row) => row.cells[index])])
        cell.hidden = isHidden;
    });
    this.more.hidden = shown.length === found.length;
    const remark = found.length
      ? `The first ${shown.length} of ${whole(found.length)}.`
      : this.items.length
        ? `No ${this.noun} matches.`
        : `No ${this.noun}s yet.`;
    this.remark.textContent = found.length && this.more.hidden ? "" : remark;
  }

  addRow() {
    return this.body.appendChild(
      make(
        "tr",
        { tabindex: 0 },
        this.columns.map((column) => make("td", { class: column.style })),
      ),
    );
  }

  fillRow(row, item) {
    row.className = item.name === this.chosen ? "chosen" : "";
    row.onclick = () => this.onChoose(item.name);
    row.onkeydown = (event) => event.key === "Enter" && this.onChoose(item.name);
    this.columns.forEach((column, index) => {
      const value = column.value(item);
      fill(row.cells[index], column.show ? column.show(value, item) : value);
    });
  }
}
