// The eye: it circles a target with z up, by mouse or by touch.
"use strict";

const FIELD_OF_VIEW = 45; // degrees, from top to bottom
const CLICK_PIXELS = 5; // a press that moves further is a drag
const GLIDE_MS = 450;
const FILLED = 0.72; // of the window by a whole map, which keeps it clear of the panels

const wrapped = (angle) => Math.atan2(Math.sin(angle), Math.cos(angle));
const turnOf = (heading, pitch) => new THREE.Euler(Math.PI / 2 - pitch, 0, heading - Math.PI / 2, "ZYX");

/** Sends "change" when it moves, "grab" when the user moves it, and "click" with the pixel's x and y. */
class Orbit extends THREE.EventDispatcher {
  target = new THREE.Vector3();
  distance = 1;
  heading = 0; // of the line of sight, from x towards y
  pitch = 0; // downwards
  camera = new THREE.PerspectiveCamera(FIELD_OF_VIEW);
  #pointers = new Map();
  #dragged = 0;
  #glide = 0;

  constructor(canvas, size) {
    super();
    this.canvas = canvas;
    this.size = size;
    canvas.addEventListener("pointerdown", (event) => this.#press(event));
    canvas.addEventListener("pointermove", (event) => this.#drag(event));
    canvas.addEventListener("pointerup", (event) => this.#release(event));
    canvas.addEventListener("pointercancel", (event) => this.#pointers.delete(event.pointerId));
    canvas.addEventListener("wheel", (event) => this.#scroll(event), { passive: false });
    canvas.addEventListener("contextmenu", (event) => event.preventDefault());
  }

  /** Put the camera where the four numbers say. */
  update() {
    const { camera, distance } = this;
    camera.rotation.copy(turnOf(this.heading, this.pitch));
    camera.position.set(0, 0, distance).applyEuler(camera.rotation).add(this.target);
    this.project(FIELD_OF_VIEW, distance / 200);
  }

  project(fov, near) {
    const far = 100 * (this.size + this.distance);
    Object.assign(this.camera, { fov, near, far, aspect: this.canvas.clientWidth / this.canvas.clientHeight });
    this.camera.updateProjectionMatrix();
    this.camera.updateMatrixWorld();
    this.dispatchEvent({ type: "change" });
  }

  /** The view from a direction that holds a path, and the points but for their strays. */
  viewOf(points, path, heading, pitch) {
    const toScene = new THREE.Quaternion().setFromEuler(turnOf(heading, pitch));
    const toEye = toScene.clone().invert();
    const [cloud, own] = [points, path].map((part) => part.map((point) => point.clone().applyQuaternion(toEye)));
    const most = (measure) => Math.max(quantile(cloud.map(measure), 0.98), quantile(own.map(measure), 1));
    const down = FILLED * Math.tan(THREE.MathUtils.degToRad(FIELD_OF_VIEW / 2));
    const across = (down * this.canvas.clientWidth) / this.canvas.clientHeight;
    // Two opposite sides of the view touch the map, and the eye is where they meet.
    const eyeFor = (axis, tangent) => {
      const [a, b] = [1, -1].map((side) => most((seen) => seen.z + (side * seen[axis]) / tangent));
      return [(tangent * (a - b)) / 2 || 0, (a + b) / 2];
    };
    const [[x, back], [y, further]] = [eyeFor("x", across), eyeFor("y", down)];
    const z = (most((seen) => seen.z) - most((seen) => -seen.z)) / 2 || 0;
    const target = new THREE.Vector3(x, y, z).applyQuaternion(toScene);
    return { target, distance: Math.max(back - z, further - z, this.size / 10), heading, pitch };
  }

  jumpTo(view) {
    cancelAnimationFrame(this.#glide);
    Object.assign(this, view).update();
  }

  glideTo(view) {
    const from = { target: this.target.clone(), distance: this.distance, heading: this.heading, pitch: this.pitch };
    const [to, began] = [{ ...from, ...view }, performance.now()];
    if (matchMedia("(prefers-reduced-motion: reduce)").matches) return this.jumpTo(to);
    const step = () => {
      const share = THREE.MathUtils.smoothstep(performance.now() - began, 0, GLIDE_MS);
      this.jumpTo({
        target: from.target.clone().lerp(to.target, share),
        distance: from.distance * (to.distance / from.distance) ** share,
        heading: from.heading + share * wrapped(to.heading - from.heading),
        pitch: THREE.MathUtils.lerp(from.pitch, to.pitch, share),
      });
      if (share < 1) this.#glide = requestAnimationFrame(step);
    };
    step();
  }

  #press(event) {
    if (!this.#pointers.size) this.#dragged = 0;
    this.#pointers.set(event.pointerId, new THREE.Vector2(event.clientX, event.clientY));
    this.canvas.setPointerCapture(event.pointerId);
  }

  #release(event) {
    const isClick = this.#pointers.size === 1 && this.#dragged < CLICK_PIXELS && event.button === 0;
    this.#pointers.delete(event.pointerId);
    if (isClick) this.dispatchEvent({ type: "click", x: event.clientX, y: event.clientY });
  }

  #drag(event) {
    const last = this.#pointers.get(event.pointerId);
    if (!last) return;
    const now = new THREE.Vector2(event.clientX, event.clientY);
    const move = now.clone().sub(last);
    this.#pointers.set(event.pointerId, now);
    if ((this.#dragged += move.length()) < CLICK_PIXELS) return;
    this.dispatchEvent({ type: "grab" });
    const other = [...this.#pointers.values()].find((pointer) => pointer !== now);
    if (other) {
      this.target.sub(this.#inScene(move).multiplyScalar(0.5));
      this.#zoom((last.distanceTo(other) + 1) / (now.distanceTo(other) + 1));
    } else if (event.buttons > 1 || event.shiftKey) {
      this.target.sub(this.#inScene(move));
    } else {
      const perPixel = Math.PI / this.canvas.clientHeight;
      this.heading -= move.x * perPixel;
      this.pitch = THREE.MathUtils.clamp(this.pitch + move.y * perPixel, -Math.PI / 2, Math.PI / 2);
    }
    this.jumpTo({});
  }

  /** What is under the pointer stays there. */
  #scroll(event) {
    event.preventDefault();
    this.dispatchEvent({ type: "grab" });
    const pixels = event.deltaY * (event.deltaMode ? 30 : 1) * (event.ctrlKey ? 5 : 1); // a touchpad's pinch sets ctrl
    const { clientWidth, clientHeight } = this.canvas;
    const aim = this.#inScene(new THREE.Vector2(event.clientX - clientWidth / 2, event.clientY - clientHeight / 2));
    this.target.addScaledVector(aim, 1 - this.#zoom(Math.exp(pixels / 700)));
    this.jumpTo({});
  }

  /** Returns the factor that the limits have left. */
  #zoom(factor) {
    const before = this.distance;
    this.distance = THREE.MathUtils.clamp(before * factor, this.size / 5000, this.size * 20);
    return this.distance / before;
  }

  /** A step on the screen, at the target's distance. */
  #inScene(pixels) {
    const height = 2 * this.distance * Math.tan(THREE.MathUtils.degToRad(FIELD_OF_VIEW / 2));
    const step = new THREE.Vector3(pixels.x, -pixels.y, 0).multiplyScalar(height / this.canvas.clientHeight);
    return step.applyQuaternion(this.camera.quaternion);
  }
}
