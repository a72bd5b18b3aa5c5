// The ruler between two points of the map, drawn over the scene.
"use strict";

/** Sends "change" when it has other advice for the user. */
class Measure extends THREE.EventDispatcher {
  isOn = false;
  #ends = [];
  #hovered = null;

  constructor(run, stage, pickAt) {
    super();
    this.run = run;
    this.stage = stage;
    stage.addEventListener("drawn", () => this.#draw());
    stage.orbit.addEventListener("click", ({ x, y }) => this.isOn && this.#add(pickAt(x, y)));
    stage.orbit.canvas.addEventListener("pointermove", (event) => {
      if (!this.isOn) return;
      this.#hovered = event.buttons ? null : pickAt(event.clientX, event.clientY);
      this.#draw();
    });
  }

  get advice() {
    const step = ["Click a point of the map.", "Click the other point.", "Click to measure again. Esc ends it."];
    return step[this.#ends.length] + (this.run.isMetric ? "" : " This map is not in metres: only ratios hold.");
  }

  turn(isOn) {
    [this.isOn, this.#ends, this.#hovered] = [isOn, [], null];
    element("measure").setAttribute("aria-pressed", isOn);
    this.stage.orbit.canvas.classList.toggle("measuring", isOn);
    this.#add(null);
  }

  #add(point) {
    if (point) this.#ends = this.#ends.length === 1 ? [this.#ends[0], point] : [point];
    this.#draw();
    this.dispatchEvent({ type: "change" });
  }

  #draw() {
    const [from, to] = [this.#ends[0], this.#ends[1] ?? this.#hovered];
    const [a, b, hovered] = [from, to, this.#hovered].map((point) => point && this.stage.pixelOf(point));
    placeShape("ruler-from", a && { cx: a.x, cy: a.y });
    placeShape("ruler-to", b && this.#ends[1] && { cx: b.x, cy: b.y });
    placeShape("ruler-hover", hovered && { cx: hovered.x, cy: hovered.y });
    placeShape("ruler-line", a && b && { x1: a.x, y1: a.y, x2: b.x, y2: b.y });
    const label = element("ruler-label");
    label.hidden = !(a && b) || from.equals(to);
    if (label.hidden) return;
    const text = (length) => formatLength(length, this.run.isMetric);
    const { x, y, z } = to.clone().sub(from);
    const parts = `${text(Math.hypot(x, y))} across, ${text(Math.abs(z))} up`;
    element("distance").textContent = text(from.distanceTo(to));
    element("distance-parts").textContent = this.run.isLevel ? parts : "";
    label.style.left = `${THREE.MathUtils.clamp((a.x + b.x) / 2, 90, innerWidth - 90)}px`;
    label.style.top = `${THREE.MathUtils.clamp((a.y + b.y) / 2, 70, innerHeight - 50)}px`;
  }
}

/** With no attributes, it is hidden. */
function placeShape(id, attributes) {
  element(id).style.visibility = attributes ? "visible" : "hidden";
  for (const [name, value] of Object.entries(attributes || {})) element(id).setAttribute(name, value);
}
