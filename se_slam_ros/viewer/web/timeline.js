// The time slider, playing, and the camera's picture at that time.
"use strict";

/** Sends "seek" with the `pose`, and "picture" with the `image` once that is decoded. */
class Timeline extends THREE.EventDispatcher {
  row = 0;
  #playing = 0;
  #picture = null;
  #isDecoding = false;

  constructor(run) {
    super();
    this.run = run;
    this.last = run.poses.length - 1;
    element("timeline").hidden = this.last < 0;
    element("time").max = this.last;
    element("time").addEventListener("input", (event) => this.stopAt(event.target.valueAsNumber));
    element("play").addEventListener("click", () => (this.#playing ? this.stopAt(this.row) : this.#play()));
    element("picture").addEventListener("click", (event) => event.target.classList.toggle("large"));
  }

  stopAt(row) {
    cancelAnimationFrame(this.#playing);
    this.#playing = 0;
    this.#seek(row);
  }

  #play() {
    const { seconds } = this.run;
    let row = this.row < this.last ? this.row : 0;
    let [time, before] = [seconds[row], performance.now()];
    const step = () => {
      const now = performance.now();
      time += (element("speed").value * Math.min(now - before, 500)) / 1000; // a hidden tab gets no frames
      before = now;
      while (row < this.last && seconds[row + 1] <= time) row++;
      if (row >= this.last) return this.stopAt(row);
      const isFirst = !this.#playing;
      this.#playing = requestAnimationFrame(step);
      if (isFirst || row !== this.row) this.#seek(row);
    };
    step();
  }

  #seek(row) {
    if (this.last < 0) return;
    const { seconds, poses } = this.run;
    this.row = element("time").value = THREE.MathUtils.clamp(row, 0, this.last);
    element("clock").textContent = `${formatTime(seconds[this.row])} / ${formatTime(seconds[this.last])}`;
    element("play").textContent = this.#playing ? "Pause" : "Play";
    element("play").setAttribute("aria-pressed", Boolean(this.#playing));
    this.dispatchEvent({ type: "seek", pose: poses[this.row] });
    this.#showPicture();
  }

  /** One at a time, or a quick drag would abort each before it is seen. */
  async #showPicture() {
    const miss = (picture) => Math.abs(picture.row - this.row);
    const nearest = this.run.pictures.reduce((best, each) => (best && miss(best) <= miss(each) ? best : each), null);
    if (nearest === this.#picture || this.#isDecoding) return;
    [this.#picture, this.#isDecoding] = [nearest, true];
    const [shown, image] = [element("picture"), new Image()];
    image.src = URL.createObjectURL(new Blob([nearest.jpeg], { type: "image/jpeg" }));
    await image.decode().finally(() => (this.#isDecoding = false));
    const earlier = shown.src;
    Object.assign(shown, { src: image.src, hidden: false });
    URL.revokeObjectURL(earlier);
    this.dispatchEvent({ type: "picture", image });
    this.#showPicture();
  }
}

function formatTime(seconds) {
  const tenths = Math.round(10 * seconds);
  return `${Math.floor(tenths / 600)}:${((tenths % 600) / 10).toFixed(1).padStart(4, "0")}`;
}
