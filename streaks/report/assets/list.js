// A sortable, filterable list. Only the rows in sight exist as elements, so any length is quick.

const ONE_LINE = 28;
const TWO_LINES = 44;
const ROWS_DRAWN = 50;
const collator = new Intl.Collator("en", { numeric: true });
const isBlank = (value) => value === "" || Number.isNaN(value);

class List {
  // A column has a title, a width, value(row) to sort by, and text(row).
  // A filter has an element, and test() that returns the predicate for its present setting.
  // remarks(row) are what no column is wide enough for. They get a second line.
  constructor({ rows, columns, filters, sortBy, nothing, remarks }) {
    Object.assign(this, { rows, filters, nothing });
    this.remarks = remarks && rows.some((row) => remarks(row).some(Boolean)) && remarks;
    this.rowHeight = this.remarks ? TWO_LINES : ONE_LINE;
    this.columns = columns.filter((column) => !rows.length || rows.some((row) => !isBlank(column.value(row))));
    this.headers = this.columns.map((column) =>
      html("button", { class: column.style, role: "columnheader", title: column.hint, click: () => this.sort(column) }, column.title));
    this.body = html("div", { class: "rows" });
    this.scroller = html(
      "div",
      {
        class: "scroller", tabindex: 0, role: "grid",
        style: `--columns: ${this.columns.map((column) => column.width).join(" ")}`,
        scroll: () => this.draw(), keydown: (event) => this.step(event),
      },
      html("div", { class: "row head", role: "row" }, this.headers),
      this.body,
    );
    this.count = html("p", { class: "count" });
    const controls = html("div", { class: "filters", input: () => this.filter() }, filters.map((filter) => filter.element));
    this.element = html("div", { role: "tabpanel" }, controls, this.scroller, this.count);
    this.sort(this.columns.find((column) => column.title === sortBy) ?? this.columns[0]);
  }

  // Unknown values come last in either direction.
  sort(column) {
    this.direction = column === this.sortColumn ? -this.direction : column.largestFirst ? -1 : 1;
    this.sortColumn = column;
    const order = (a, b) => (typeof a === "string" ? collator.compare(a, b) : a - b);
    this.sorted = this.rows
      .map((row) => [column.value(row), row])
      .sort(([a], [b]) => isBlank(a) - isBlank(b) || this.direction * order(a, b) || 0)
      .map(([, row]) => row);
    for (const header of this.headers) header.removeAttribute("aria-sort");
    this.headers[this.columns.indexOf(column)].setAttribute("aria-sort", this.direction > 0 ? "ascending" : "descending");
    this.filter();
  }

  filter() {
    const tests = this.filters.map((filter) => filter.test());
    this.shown = this.sorted.filter((row) => tests.every((test) => test(row)));
    this.body.style.height = `${this.shown.length * this.rowHeight}px`;
    this.scroller.scrollTop = 0;
    this.count.textContent = this.rows.length ? `${whole(this.shown.length)} of ${whole(this.rows.length)} shown` : this.nothing;
    this.draw();
  }

  draw() {
    const first = Math.max(0, Math.floor(this.scroller.scrollTop / this.rowHeight) - 8);
    show(this.body, this.shown.slice(first, first + ROWS_DRAWN).map((row, offset) =>
      html(
        "div",
        {
          class: `row ${row.verdict ?? ""}`, role: "row", style: `top: ${(first + offset) * this.rowHeight}px; height: ${this.rowHeight}px`,
          "aria-selected": row === this.selected, click: () => select(row),
        },
        this.columns.map((column) => {
          const text = column.text(row);
          return html("span", { class: joined([column.style, column.colour?.(row)], " "), role: "gridcell", title: text }, html("bdi", {}, text));
        }),
        this.remarks && html("span", { class: "remarks", role: "gridcell" }, this.remarks(row)),
      )));
  }

  // Marks a row, and scrolls just far enough to bring it into sight.
  reveal(row) {
    this.selected = row;
    const top = this.shown.indexOf(row) * this.rowHeight;
    const { scrollTop, clientHeight } = this.scroller;
    if (top >= 0) this.scroller.scrollTop = Math.min(top, Math.max(scrollTop, top + ONE_LINE + this.rowHeight - clientHeight));
    this.draw();
  }

  step(event) {
    const by = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (!by) return;
    event.preventDefault();
    const next = this.shown[this.shown.indexOf(this.selected) + by];
    if (next) select(next);
  }
}

function textFilter(placeholder, textOf) {
  const element = html("input", { type: "search", placeholder, "aria-label": placeholder });
  const test = () => {
    const words = element.value.toLowerCase().split(/\s+/).filter(Boolean);
    return (row) => words.every((word) => textOf(row).toLowerCase().includes(word));
  };
  return { element, test };
}

function minimumFilter(placeholder, name) {
  const element = html("input", { type: "number", min: 0, step: "any", placeholder, "aria-label": placeholder });
  const test = () => {
    const least = element.valueAsNumber;
    return (row) => !known(least) || row[name] >= least;
  };
  return { element, test };
}

function choiceFilter(everything, rows, wordsOf) {
  const options = tally(rows.flatMap(wordsOf)).map(([word, count]) =>
    html("option", { value: word }, `${spaced(word)} (${whole(count)})`));
  const element = html("select", { "aria-label": everything }, html("option", { value: "" }, everything), options);
  return { element, test: () => (row) => !element.value || wordsOf(row).includes(element.value) };
}
