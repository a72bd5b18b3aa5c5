// Builds the viewer, and ties the page's controls to it.
"use strict";

const MOUSE_ADVICE = "Drag to turn, right-drag to move, scroll to zoom, double-click to centre.";
const TOUCH_ADVICE = "Drag to turn. Two fingers move and zoom.";
const FRAMED_POINTS = 5000; // the first, which are as good as any

function describe(run) {
  document.title = `${run.name} · SE-SLAM map`;
  element("name").textContent = run.name;
  element("caption").textContent = run.caption;
  element("warnings").hidden = !run.warnings.length;
  for (const textContent of run.warnings) {
    element("warnings").lastElementChild.append(Object.assign(document.createElement("li"), { textContent }));
  }
}

function bindSettings({ run, stage, layers, cameras }) {
  const bind = (id, apply) => {
    element(id).addEventListener("input", () => (apply(element(id)), stage.redraw()));
    apply(element(id));
  };
  const shown = {
    points: layers.points,
    lines: layers.lines,
    grid: layers.grid,
    path: cameras.path,
    frusta: cameras.frusta,
  };
  if (!run.segments.length) Object.assign(element("show-lines"), { checked: false, disabled: true });
  element("show-grid").checked = run.isLevel;
  element("grid-name").textContent = `Grid of ${layers.gridStep} ${run.isMetric ? "m" : "units"}`;
  element("colouring").value = run.hasColour ? "camera" : "height";
  element("point-size").value = stage.count > MAX_SMOOTHED_POINTS ? 1 : 2;
  element("settings").open = innerWidth > 660;
  for (const [name, layer] of Object.entries(shown)) {
    stage.scene.add(layer);
    bind(`show-${name}`, (box) => (layer.visible = box.checked));
  }
  const { uniforms } = layers;
  bind("colouring", (choice) => (uniforms.byHeight.value = Number(choice.value === "height")));
  bind("point-size", (slider) => (uniforms.pointSize.value = slider.value * stage.renderer.getPixelRatio()));
  bind("cut", (slider) => layers.cutAt(slider.valueAsNumber));
}

function bindViews({ run, stage, orbit, follow, measure, pickAt }) {
  const ahead = run.poses.length ? headingOf(run.poses[0]) : 0;
  const length = Math.min(stage.count, FRAMED_POINTS);
  const sample = Array.from({ length }, (_, at) => new THREE.Vector3().fromArray(run.points, 3 * at));
  const viewFrom = (heading, pitch) => orbit.viewOf(sample, run.poses.map(positionOf), heading, pitch);
  const overview = () => viewFrom(ahead + 1, 0.6);
  const { x, y } = run.box.getSize(new THREE.Vector3());
  const top = () => viewFrom(x > y === innerWidth > innerHeight ? Math.PI / 2 : 0, Math.PI / 2);
  const glideTo = (view) => (follow.turn(null), orbit.glideTo(view));
  element("overview").addEventListener("click", () => glideTo(overview()));
  element("top").addEventListener("click", () => glideTo(top()));
  for (const mode of ["follow", "ride"]) {
    element(mode).disabled = !run.poses.length;
    element(mode).addEventListener("click", () => follow.turn(follow.mode === mode ? null : mode));
  }
  orbit.canvas.addEventListener("dblclick", (event) => {
    const target = measure.isOn ? null : pickAt(event.clientX, event.clientY);
    if (target) glideTo({ target, distance: 0.6 * target.distanceTo(orbit.camera.position) });
  });
  addEventListener("resize", () => (stage.resize(), follow.refresh()));
  orbit.jumpTo(overview());
}

function bindMeasure({ measure }) {
  const advice = matchMedia("(pointer: coarse)").matches ? TOUCH_ADVICE : MOUSE_ADVICE;
  element("measure").addEventListener("click", () => measure.turn(!measure.isOn));
  measure.addEventListener("change", () => (element("hint").textContent = measure.isOn ? measure.advice : advice));
  measure.turn(false);
}

function bindTimeline({ stage, cameras, follow, timeline }) {
  stage.scene.add(cameras.current);
  timeline.addEventListener("seek", ({ pose }) => (cameras.moveTo(pose), follow.moveTo(pose)));
  timeline.addEventListener("picture", ({ image }) => (cameras.showPicture(image), stage.redraw()));
  timeline.stopAt(0);
}

function bindKeys({ timeline, measure }) {
  // After a click, the space bar should play, and not press that control again.
  addEventListener("click", (event) => event.detail && event.target.closest("button, input, summary")?.blur());
  addEventListener("keydown", (event) => {
    const step = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
    const isForControl = (step || event.key === " ") && event.target !== document.body;
    if (isForControl || event.ctrlKey || event.metaKey || event.altKey) return;
    if (step) timeline.stopAt(timeline.row + step * (event.shiftKey ? 10 : 1));
    if (event.key === "Escape") measure.turn(false);
    [...document.querySelectorAll("[data-key]")]
      .find((button) => button.dataset.key === event.key.toLowerCase())
      ?.click();
  });
}

function start() {
  const [run, canvas] = [readRun(), element("scene")];
  describe(run);
  const [orbit, layers, cameras] = [new Orbit(canvas, run.size), new Layers(run), new Cameras(run)];
  let stage;
  try {
    stage = new Stage(canvas, orbit, layers.points.geometry);
  } catch {
    element("hint").textContent = "This browser gives no WebGL: turn on its graphics acceleration, or use another.";
    return null;
  }
  const pickAt = (x, y) => pick(layers, orbit.camera, x, y);
  const [measure, timeline, follow] = [
    new Measure(run, stage, pickAt),
    new Timeline(run),
    new Follow(run, orbit, cameras),
  ];
  const parts = { run, orbit, layers, cameras, stage, pickAt, measure, timeline, follow };
  for (const bind of [bindSettings, bindViews, bindMeasure, bindTimeline, bindKeys]) bind(parts);
  return parts;
}

const viewer = start();
