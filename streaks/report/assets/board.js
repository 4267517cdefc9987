// A frame on which to mark the two ends of a missed streak. It zooms and pans.

const ZOOM_STEP = 2;
const FEWEST_PIXELS_IN_VIEW = 32;
const DRAG_PX = 5; // on the screen: a press that moves less is a click
const CURSOR_PX = 14; // on the screen: the arm of the cross, and one step of an arrow key
const FINE_PICTURE_PX = 2.5; // on the screen: a picture whose pixels are larger gives way to a finer one

const clamped = (value, low, high) => Math.min(Math.max(value, low), high);

class Board {
  // It opens at once, so that it has the keys while the frame is read. onLine gets x0, y0, x1, y1.
  constructor(frame, onLine) {
    Object.assign(this, { frame, onLine, zoom: 1, first: null });
    const tool = (text, name, click) => html("button", { class: "tool", "aria-label": name, title: name, tabindex: -1, mousedown: (event) => event.preventDefault(), click }, text);
    this.caption = html("b", {}, `Reading ${frame.name}…`);
    this.picture = svg("svg", {
      pointerdown: (event) => this.press(event), pointermove: (event) => this.follow(event), click: (event) => this.click(event),
      wheel: (event) => {
        event.preventDefault();
        if (this.size) this.zoomBy(ZOOM_STEP ** -clamped(event.deltaY / 200, -1, 1), this.pointAt(event));
      },
    });
    this.dialog = html(
      "dialog", { id: "board", class: "sky", tabindex: 0, close: () => this.dialog.remove(), keydown: (event) => this.onKey(event) },
      html(
        "div", { class: "tools" }, this.caption,
        tool("−", "Zoom out", () => this.zoomBy(1 / ZOOM_STEP)), tool("+", "Zoom in", () => this.zoomBy(ZOOM_STEP)), tool("×", "Cancel", () => this.dialog.close()),
      ),
      html("p", { class: "dim" }, "Click each end, or move with the arrows (Shift for one pixel) and press Enter. The wheel, + and − zoom, and dragging pans. Esc cancels."),
      this.picture,
    );
    document.body.append(this.dialog);
    this.dialog.showModal();
    this.dialog.focus();
  }

  show({ pictures, shape: [rows, columns] }) {
    this.size = [columns, rows];
    this.centre = this.size.map((side) => (side - 1) / 2);
    this.cursor = this.size.map((side) => Math.round(side / 2));
    this.layers = pictures.map(({ image, box, binning }) => ({
      binning, element: svg("image", { href: `data:image/jpeg;base64,${image}`, preserveAspectRatio: "none", ...placed(box) }),
    }));
    [this.marks, this.pen] = [svg("g"), svg("g", { class: "alarm" })];
    show(this.picture, this.layers.map(({ element }) => element), this.marks, this.pen);
    this.drawView();
  }

  // The frame's pixels in one of the screen.
  get pixel() {
    const { width, height } = this.picture.getBoundingClientRect();
    return Math.max(this.size[0] / width, this.size[1] / height) / this.zoom;
  }

  // Half of the width and of the height that are in view, in the frame's pixels.
  get reach() {
    const { width, height } = this.picture.getBoundingClientRect();
    return [width, height].map((side) => (side * this.pixel) / 2);
  }

  drawView() {
    const { reach, pixel } = this;
    this.centre = this.centre.map((value, i) => {
      const room = Math.max(0, this.size[i] / 2 - reach[i]);
      const middle = (this.size[i] - 1) / 2;
      return clamped(value, middle - room, middle + room);
    });
    this.picture.setAttribute("viewBox", [this.centre[0] - reach[0], -this.centre[1] - reach[1], 2 * reach[0], 2 * reach[1]].join(" "));
    const shown = this.layers.find(({ binning }) => binning / pixel <= FINE_PICTURE_PX) ?? this.layers.at(-1);
    for (const layer of this.layers) layer.element.style.display = layer === shown ? "" : "none";
    show(this.marks, this.frame.streaks.map((streak) => marked(streak, pixel, this.frame)));
    this.moveTo(this.cursor);
  }

  // The point `about` keeps its place on the screen.
  zoomBy(factor, about = this.first ?? this.centre) {
    if (!this.size) return;
    const zoom = clamped(this.zoom * factor, 1, Math.max(1, Math.max(...this.size) / FEWEST_PIXELS_IN_VIEW));
    this.centre = this.centre.map((value, i) => about[i] + ((value - about[i]) * this.zoom) / zoom);
    this.zoom = zoom;
    this.drawView();
  }

  moveTo(point) {
    this.cursor = point.map((value, i) => clamped(value, 0, this.size[i] - 1));
    const [arm, at] = [CURSOR_PX * this.pixel, `${this.cursor[0]},${-this.cursor[1]}`];
    const line = this.first && path("mark rail", `M${this.first[0]},${-this.first[1]}L${at}`);
    show(this.pen, mark(`M${at}m${-arm},0h${2 * arm}M${at}m0,${-arm}v${2 * arm}`), line);
    show(this.caption, `${this.frame.name}: the ${this.first ? "other" : "first"} end, ${position(...this.cursor)}. Zoom ${rounded(this.zoom, 2)}×`);
  }

  placeEnd() {
    if (this.first) {
      this.dialog.close();
      return this.onLine([...this.first, ...this.cursor]);
    }
    this.first = this.cursor;
    this.moveTo(this.cursor);
  }

  pointAt({ clientX, clientY }) {
    const { x, y } = new DOMPoint(clientX, clientY).matrixTransform(this.picture.getScreenCTM().inverse());
    return [x, -y];
  }

  press(event) {
    if (this.size) this.grip = { x: event.clientX, y: event.clientY, point: this.pointAt(event), isDrag: false };
  }

  follow(event) {
    if (!this.size) return;
    const grip = event.buttons && this.grip;
    if (grip && (grip.isDrag ||= Math.hypot(event.clientX - grip.x, event.clientY - grip.y) > DRAG_PX)) {
      const point = this.pointAt(event);
      this.centre = this.centre.map((value, i) => value + grip.point[i] - point[i]);
      this.drawView();
    }
    this.moveTo(this.pointAt(event));
  }

  click(event) {
    if (!this.size || this.grip?.isDrag || event.detail > 1) return;
    this.moveTo(this.pointAt(event));
    this.placeEnd();
  }

  onKey(event) {
    event.stopPropagation();
    if (!this.size || !isPlainKey(event)) return;
    const direction = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] }[event.key];
    const factor = { "+": ZOOM_STEP, "=": ZOOM_STEP, "-": 1 / ZOOM_STEP }[event.key];
    if (direction) {
      const { reach, pixel } = this;
      const step = event.shiftKey ? 1 : Math.max(2, Math.round(CURSOR_PX * pixel));
      this.moveTo(this.cursor.map((value, i) => value + step * direction[i]));
      this.centre = this.centre.map((value, i) => (Math.abs(this.cursor[i] - value) < reach[i] ? value : this.cursor[i]));
      this.drawView();
    } else if (factor) this.zoomBy(factor, this.cursor);
    else if (event.key !== "Enter") return;
    else if (!event.repeat) this.placeEnd();
    event.preventDefault();
  }
}
