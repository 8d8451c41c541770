// Zoom and pan. The view is a centre, in the diagram's own lengths, and a scale.

const STEP = 1.3;
const LARGEST = 5;
const LARGEST_FIT = 1.35;
const READABLE = 0.9;
const DRAG_FROM = 4;

// The centre nearest to `at` that keeps the view filled with the diagram.
const filling = (at, view, whole) => (view >= whole ? whole / 2 : Math.min(Math.max(at, view / 2), whole - view / 2));

export class Viewport {
  constructor(frame, croppedNote) {
    this.frame = frame;
    this.croppedNote = croppedNote;
    this.svg = null;
    this.width = this.height = 0;
    this.dragged = false;
    new ResizeObserver(() => this.resize()).observe(frame);
    frame.addEventListener("wheel", (event) => this.wheel(event), { passive: false });
    frame.addEventListener("pointerdown", (event) => this.drag(event));
  }

  hold(svg) {
    this.frame.replaceChildren(svg);
    this.svg = svg;
    ({ width: this.width, height: this.height } = svg.viewBox.baseVal);
    this.home();
  }

  resize() {
    if (!this.frame.clientWidth) return;
    const { revealed } = this;
    if (this.untouched) this.home();
    else this.apply();
    this.reveal(revealed);
  }

  get wholeScale() {
    return Math.min(this.frame.clientWidth / this.width, this.frame.clientHeight / this.height, LARGEST_FIT);
  }

  fit() {
    this.go(this.width / 2, this.height / 2, this.wholeScale);
  }

  // All of it if that can be read, and otherwise its top left corner.
  home() {
    const { clientWidth, clientHeight } = this.frame;
    if (this.wholeScale >= READABLE) this.fit();
    else {
      const scale = Math.min(Math.max(clientWidth / this.width, READABLE), 1);
      this.go(filling(0, clientWidth / scale, this.width), filling(0, clientHeight / scale, this.height), scale);
    }
    this.untouched = true;
  }

  // It stays in view when the frame changes size, until the operator moves away.
  reveal(box) {
    this.revealed = box;
    if (!box) return;
    const [x, y] = [box.x + box.width / 2, box.y + box.height / 2];
    const inside =
      Math.abs(x - this.x) * this.scale < this.frame.clientWidth / 2 - 30 &&
      Math.abs(y - this.y) * this.scale < this.frame.clientHeight / 2 - 10;
    if (inside && this.scale >= READABLE) return;
    const scale = this.scale < READABLE ? 1 : this.scale;
    const [across, down] = [this.frame.clientWidth / scale, this.frame.clientHeight / scale];
    const { untouched } = this;
    this.go(filling(x, across, this.width), filling(y, down, this.height), scale);
    Object.assign(this, { untouched, revealed: box });
  }

  // The point `right` and `down` pixels from the centre stays where it is.
  zoom(steps, right = 0, down = 0) {
    const scale = Math.min(Math.max(this.scale * STEP ** steps, this.wholeScale / STEP), LARGEST);
    const shift = 1 / this.scale - 1 / scale;
    this.go(this.x + right * shift, this.y + down * shift, scale);
  }

  pan(right, down) {
    this.go(this.x + right / this.scale, this.y + down / this.scale, this.scale);
  }

  go(x, y, scale) {
    if (!this.svg || !(scale > 0)) return;
    this.x = Math.min(Math.max(x, 0), this.width);
    this.y = Math.min(Math.max(y, 0), this.height);
    this.scale = scale;
    this.untouched = false;
    this.revealed = null;
    this.apply();
  }

  apply() {
    if (!this.scale) return;
    const [width, height] = [this.frame.clientWidth / this.scale, this.frame.clientHeight / this.scale];
    this.svg.setAttribute("viewBox", `${this.x - width / 2} ${this.y - height / 2} ${width} ${height}`);
    this.croppedNote.hidden = this.scale <= this.wholeScale + 1e-6 || (width >= this.width && height >= this.height);
  }

  wheel(event) {
    event.preventDefault();
    const { left, top, width, height } = this.frame.getBoundingClientRect();
    const steps = -Math.max(-1, Math.min(1, event.deltaY / (event.deltaMode ? 3 : 100)));
    this.zoom(steps, event.clientX - left - width / 2, event.clientY - top - height / 2);
  }

  drag(start) {
    if (start.button) return;
    let last = start;
    const dragging = new AbortController();
    const move = (event) => {
      this.dragged ||= Math.hypot(event.clientX - start.clientX, event.clientY - start.clientY) > DRAG_FROM;
      if (!this.dragged) return;
      this.pan(last.clientX - event.clientX, last.clientY - event.clientY);
      last = event;
    };
    this.dragged = false;
    addEventListener("pointermove", move, { signal: dragging.signal });
    for (const end of ["pointerup", "pointercancel"]) addEventListener(end, () => dragging.abort(), { signal: dragging.signal });
  }
}
