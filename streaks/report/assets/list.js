// A sortable, filterable list, which shows what the page's state says.
// Only the rows in sight exist as elements, so any length is quick.

const ROWS_DRAWN = 50;
const ROWS_ABOVE = 8;
const collator = new Intl.Collator("en", { numeric: true });
const isBlank = (value) => value === "" || Number.isNaN(value);
const searchable = (text) => spaced(text).replaceAll(",", "").toLowerCase();

class List {
  // rows() gives the rows of the data as they are now.
  // A column has a name, a title, width(rows) in pixels, value(row) to sort by, and text(row).
  // A filter has a name, an element, fill(rows), and test(value, list), which returns a predicate.
  // The state holds NAME.sort, NAME.row, and NAME.FILTER for each filter.
  constructor({ name, title, rows, columns, filters, sortBy, nothing, about }) {
    Object.assign(this, { name, title, rows, allColumns: columns, filters, sortBy, nothing, index: 0 });
    this.head = html("div", { class: "row head", role: "row" });
    this.body = html("div", { class: "rows", click: (event) => this.click(event) });
    this.scroller = html("div", { class: "scroller", tabindex: 0, role: "grid", "aria-label": title, scroll: () => this.draw() }, this.head, this.body);
    this.count = html("p", { class: "count" });
    for (const { name: key, element } of filters) {
      element.name = key;
      element.addEventListener("input", () => change({ [this.key(key)]: element.value }, element.matches("input") && element));
    }
    const controls = html("div", { class: "filters" }, filters.map((filter) => filter.element));
    this.element = html("div", { role: "tabpanel" }, about && html("p", { class: "about" }, about), controls, this.scroller, this.count);
  }

  key(name) {
    return `${this.name}.${name}`;
  }

  // Runs `work` if any of its `inputs` differ from those of its last run, and says whether it did.
  ifChanged(work, ...inputs) {
    this.inputs ??= new Map();
    if (this.inputs.get(work)?.every((input, i) => input === inputs[i])) return false;
    this.inputs.set(work, inputs);
    work.call(this);
    return true;
  }

  // Brings `shown` up to date. Returns whether the order or a filter was changed.
  arrange() {
    const order = setting(this.key("sort")) || this.sortBy;
    const settings = JSON.stringify([order, ...this.filters.map(({ name }) => setting(this.key(name)))]);
    this.ifChanged(this.chooseColumns, this.rows());
    this.ifChanged(this.sort, this.columns, order, order.endsWith("verdict") && verdictChanges);
    this.ifChanged(this.filter, this.sorted, settings, verdictChanges);
    const isChanged = settings !== this.settings;
    this.settings = settings;
    return isChanged;
  }

  chooseColumns() {
    const rows = this.rows();
    const isUsed = (column) => column.isAlways || !rows.length || rows.some((row) => !isBlank(column.value(row)));
    this.columns = this.allColumns.filter(isUsed);
    this.sizes = this.columns.map((column) => `flex: ${column.grows ?? 0} 0 min(100%, ${column.width(rows)}px)`);
    this.texts = new Map();
    keepingFocus(() => show(this.head, this.columns.map((column, i) => {
      const click = () => this.sortOn(column);
      return html("button", { id: `sort-${this.name}-${column.name}`, class: column.style, style: this.sizes[i], role: "columnheader", title: column.hint, click }, column.title);
    })));
    for (const filter of this.filters) filter.fill?.(rows);
  }

  // A new order is read from the top, so the selection goes there.
  sortOn(column) {
    const isDescending = column === this.sortColumn ? this.direction > 0 : column.largestFirst;
    change({ [this.key("sort")]: `${isDescending ? "-" : ""}${column.name}`, [this.key("row")]: "" });
  }

  // Unknown values come last in either direction. Without a column, rows stay as they were given.
  sort() {
    const order = setting(this.key("sort")) || this.sortBy;
    const column = (this.sortColumn = this.columns.find(({ name }) => name === order.replace(/^-/, "")));
    this.direction = order.startsWith("-") ? -1 : 1;
    const compare = (a, b) => (typeof a === "string" ? collator.compare(a, b) : a - b);
    this.sorted = !column ? this.rows() : this.rows()
      .map((row) => [column.value(row), row])
      .sort(([a], [b]) => isBlank(a) - isBlank(b) || this.direction * compare(a, b) || 0)
      .map(([, row]) => row);
    for (const header of this.head.children) header.removeAttribute("aria-sort");
    this.head.children[this.columns.indexOf(column)]?.setAttribute("aria-sort", this.direction > 0 ? "ascending" : "descending");
  }

  filter() {
    const tests = this.filters.flatMap((filter) => {
      const value = setting(this.key(filter.name));
      filter.show(value);
      return value ? [filter.test(value, this)] : [];
    });
    this.shown = this.sorted.filter((row) => tests.every((test) => test(row)));
    const total = this.sorted.length;
    this.count.textContent = total ? `${whole(this.shown.length)} of ${whole(total)} shown` : this.nothing;
  }

  // All that the list shows of a row, and what the detail's heading adds.
  textOf(row) {
    if (!this.texts.has(row)) {
      const { time_mid, camera, filter } = row.frame;
      const cells = this.columns.filter(({ name }) => name !== "verdict").map((column) => column.text(row));
      this.texts.set(row, searchable([...cells, time_mid, camera, filter].join(" ")));
    }
    return `${this.texts.get(row)} ${row.verdict ?? ""}`;
  }

  // Shows the state, and returns the selected row, which is always one that the filters let through.
  // If that row has gone, the one that has taken its place is selected.
  update() {
    const isRearranged = this.arrange();
    const row = rowNamed(this.shown, setting(this.key("row"))) ?? this.shown[isRearranged ? 0 : this.index] ?? this.shown.at(-1);
    const hasMoved = isRearranged || row?.target !== this.selected?.target;
    [this.selected, this.index] = [row, Math.max(0, this.shown.indexOf(row))];
    set({ [this.key("row")]: row?.target });

    // Cells wrap where the list is narrow. The heading wraps alike, and so gives a row's height.
    this.rowHeight = this.head.offsetHeight;
    this.body.style.height = `${this.shown.length * this.rowHeight}px`;
    this.scroller.style.height = `${(this.sorted.length + 1) * this.rowHeight}px`;
    if (hasMoved) this.scrollToSelection();
    this.draw();
    return row;
  }

  scrollToSelection() {
    const { scrollTop, clientHeight } = this.scroller;
    const top = this.index * this.rowHeight;
    this.scroller.scrollTop = Math.min(top, Math.max(scrollTop, top + 2 * this.rowHeight - clientHeight));
  }

  // Scrolls the list and the page until the selected row is in the window.
  bringIntoWindow() {
    this.scrollToSelection();
    this.draw();
    this.body.querySelector("[aria-selected=true]")?.scrollIntoView({ block: "nearest" });
  }

  draw() {
    const first = Math.max(0, Math.floor(this.scroller.scrollTop / this.rowHeight) - ROWS_ABOVE);
    show(this.body, this.shown.slice(first, first + ROWS_DRAWN).map((row, offset) =>
      html(
        "div",
        { class: `row ${row.verdict ?? ""}`, role: "row", style: `top: ${(first + offset) * this.rowHeight}px`, "aria-selected": row === this.selected },
        this.columns.map((column, i) => {
          const text = column.text(row);
          const cell = { class: joined([column.style, column.colour?.(row)], " "), style: this.sizes[i], role: "gridcell" };
          return html("span", { ...cell, "data-column": column.name, title: column.explain?.(row) || text }, html("bdi", {}, text));
        }),
      )));
  }

  // By its place, since the row's element may be drawn anew between a press and its release.
  click({ clientY }) {
    const row = this.shown[Math.floor((clientY - this.body.getBoundingClientRect().top) / this.rowHeight)];
    if (row) change({ [this.key("row")]: row.target });
  }

  step(by) {
    change({ [this.key("row")]: (this.shown[this.index + by] ?? this.selected)?.target }, "step");
  }

  withoutFilters() {
    return Object.fromEntries(this.filters.map(({ name }) => [this.key(name), ""]));
  }

  // The settings that select a row. Filters that hide it are dropped.
  settingsFor(row) {
    this.arrange();
    return { list: this.name, [this.key("row")]: row.target, ...(!this.shown.includes(row) && this.withoutFilters()) };
  }
}

// Setting a field to the value that it has would move the caret, or spoil a half-typed number.
const showIn = (element) => (value) => element.value === value || (element.value = value);

function textFilter() {
  const element = html("input", { type: "search", placeholder: "Find any text", "aria-label": "Find any text" });
  const test = (value, list) => {
    const words = searchable(value).split(/\s+/);
    return (row) => words.every((word) => list.textOf(row).includes(word));
  };
  return { name: "find", element, show: showIn(element), test };
}

function minimumFilter(name, placeholder) {
  const element = html("input", { type: "number", min: 0, step: "any", placeholder, "aria-label": placeholder });
  return { name, element, show: showIn(element), test: (value) => (row) => !known(Number(value)) || row[name] >= Number(value) };
}

// Without fixed `choices`, it offers the words that the rows have, and is hidden if they have none.
function choiceFilter(name, everything, wordsOf, choices) {
  const element = html("select", { "aria-label": everything });
  const option = ([value, text]) => html("option", { value }, text);
  let lastOffered;
  const fill = (rows) => {
    const offered = choices?.() ?? tally(rows.flatMap(wordsOf)).map(([word, count]) => [word, `${spaced(word)} (${whole(count)})`]);
    // New options would close the menu under someone who is choosing from it.
    if (String(offered) !== lastOffered) show(element, [["", everything], ...offered].map(option));
    lastOffered = String(offered);
  };
  const showValue = (value) => {
    // An address may ask for what no row has. It must be possible to see that, and to undo it.
    if (![...element.options].some((each) => each.value === value)) element.append(option([value, spaced(value)]));
    element.value = value;
    element.hidden = element.length < 2;
  };
  // After a choice with the pointer, the arrow keys should move through the rows again.
  let isByPointer = false;
  element.addEventListener("pointerdown", () => (isByPointer = true));
  element.addEventListener("blur", () => (isByPointer = false));
  element.addEventListener("change", () => isByPointer && focusList());
  return { name, element, fill, show: showValue, test: (value) => (row) => wordsOf(row).includes(value) };
}
