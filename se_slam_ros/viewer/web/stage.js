// Draws the scene, and only when it has changed.
"use strict";

const SLOW_MS = 60; // a frame, above which fewer points are drawn while the view moves
const REST_MS = 150; // with no change, after which all are
const FEWEST_POINTS = 60000;
const MAX_SMOOTHED_POINTS = 400000; // more cost several times as much with antialiasing, and hide the lines anyway

/** Sends "drawn" after each frame. */
class Stage extends THREE.EventDispatcher {
  scene = new THREE.Scene();
  isWhole = false; // the last frame is up to date, and has every point
  #budget;
  #isDue = false;
  #rest = 0;

  constructor(canvas, orbit, cloud) {
    super();
    this.orbit = orbit;
    this.cloud = cloud;
    this.count = cloud.attributes.position.count;
    this.#budget = Math.min(this.count, FEWEST_POINTS); // until the computer has shown its speed
    this.renderer = new THREE.WebGLRenderer({ canvas, antialias: this.count <= MAX_SMOOTHED_POINTS });
    this.renderer.setClearColor(getComputedStyle(document.body).backgroundColor);
    this.resize();
    orbit.addEventListener("change", () => this.redraw());
    canvas.addEventListener("webglcontextrestored", () => this.redraw());
  }

  resize() {
    this.renderer.setPixelRatio(Math.min(devicePixelRatio, 2));
    this.renderer.setSize(innerWidth, innerHeight, false);
  }

  redraw() {
    clearTimeout(this.#rest);
    this.isWhole = false;
    if (this.#isDue) return;
    this.#isDue = true;
    requestAnimationFrame(() => {
      const began = performance.now();
      this.#isDue = false;
      this.#draw(this.#budget);
      if (this.#budget < this.count) this.#rest = setTimeout(() => this.#draw(this.count), REST_MS);
      requestAnimationFrame(() => this.#adapt(performance.now() - began));
    });
  }

  /** Where a point is on the screen, or null if it is behind the eye. */
  pixelOf(point) {
    const { camera } = this.orbit;
    const seen = point.clone().applyMatrix4(camera.matrixWorldInverse);
    if (-seen.z < camera.near) return null;
    seen.applyMatrix4(camera.projectionMatrix);
    return new THREE.Vector2(((1 + seen.x) * innerWidth) / 2, ((1 - seen.y) * innerHeight) / 2);
  }

  #draw(count) {
    this.cloud.setDrawRange(0, count);
    this.renderer.render(this.scene, this.orbit.camera);
    this.isWhole = count === this.count;
    this.dispatchEvent({ type: "drawn" });
  }

  #adapt(frameMs) {
    const factor = frameMs > SLOW_MS ? 0.6 : frameMs < SLOW_MS / 2 ? 1.3 : 1;
    this.#budget = Math.min(this.count, Math.max(FEWEST_POINTS, Math.round(this.#budget * factor)));
  }
}
