// The eye moves with the camera: behind it ("follow"), or in its place ("ride").
"use strict";

const OPTICAL_TO_EYE = new THREE.Matrix4().makeRotationX(Math.PI); // three.js looks along -z, with y up

/** By its x axis, which stays level also when it looks down. */
const headingOf = (pose) => Math.atan2(pose.elements[1], pose.elements[0]) + Math.PI / 2;

class Follow {
  mode = null;
  #pose = null;

  constructor(run, orbit, cameras) {
    Object.assign(this, { run, orbit, cameras });
    orbit.addEventListener("grab", () => this.mode === "ride" && this.turn("follow"));
  }

  /** To a mode, or to null. */
  turn(mode) {
    const { orbit, cameras } = this;
    const wasRiding = this.mode === "ride";
    this.mode = mode;
    for (const id of ["follow", "ride"]) element(id).setAttribute("aria-pressed", id === mode);
    // From inside, they would fill the view.
    for (const part of [cameras.current, cameras.frusta, cameras.path]) {
      part.traverse((each) => each.layers.set(mode === "ride" ? 1 : 0));
    }
    if (!mode && !wasRiding) return;
    const heading = headingOf(this.#pose);
    const downwards = Math.asin(THREE.MathUtils.clamp(-this.#pose.elements[10], 0, 1));
    const pitch = Math.min(downwards + 0.25, Math.PI / 2);
    orbit.jumpTo({ target: positionOf(this.#pose), distance: 7 * cameras.length, heading, pitch });
    this.refresh();
  }

  /** It keeps the angle and the distance that the user has chosen. */
  moveTo(pose) {
    if (this.mode) {
      const turn = headingOf(pose) - headingOf(this.#pose);
      const offset = this.orbit.target.clone().sub(positionOf(this.#pose));
      offset.applyAxisAngle(new THREE.Vector3(0, 0, 1), turn);
      this.orbit.jumpTo({ target: positionOf(pose).add(offset), heading: this.orbit.heading + turn });
    }
    this.#pose = pose;
    this.refresh();
  }

  refresh() {
    if (this.mode !== "ride") return this.orbit.update();
    const { camera } = this.orbit;
    const [across, down] = this.run.tangents;
    this.#pose.clone().multiply(OPTICAL_TO_EYE).decompose(camera.position, camera.quaternion, new THREE.Vector3());
    const halfAngle = Math.atan(Math.max(down, (across * innerHeight) / innerWidth));
    this.orbit.project(THREE.MathUtils.radToDeg(2 * halfAngle), this.cameras.length / 20);
  }
}
