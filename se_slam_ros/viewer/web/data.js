// The run, as page.py has put it into the page.
"use strict";

const element = (id) => document.getElementById(id);

function readBytes(name) {
  const holder = element(`data-${name}`);
  const text = holder.textContent;
  holder.remove(); // frees its memory
  if (Uint8Array.fromBase64) return Uint8Array.fromBase64(text);
  const letters = atob(text);
  const bytes = new Uint8Array(letters.length);
  for (let at = 0; at < bytes.length; at++) bytes[at] = letters.charCodeAt(at);
  return bytes;
}

function readRun() {
  const facts = JSON.parse(element("data-facts").textContent);
  const floats = (name) => new Float32Array(readBytes(name).buffer);
  const [matrices, jpegs] = [floats("poses"), readBytes("pictures")];
  const box = new THREE.Box3(new THREE.Vector3(...facts.low), new THREE.Vector3(...facts.high));
  let end = 0;
  return {
    ...facts,
    box,
    size: box.min.distanceTo(box.max),
    points: floats("points"),
    colours: readBytes("colours"),
    segments: floats("segments"),
    seconds: floats("seconds"),
    // T_scene_camera, in optical axes: x to the right, y down and z ahead.
    poses: Array.from({ length: matrices.length / 16 }, (_, row) => new THREE.Matrix4().fromArray(matrices, 16 * row)),
    pictures: facts.pictures.map(({ row, bytes }) => ({ row, jpeg: jpegs.subarray(end, (end += bytes)) })),
  };
}

const positionOf = (pose) => new THREE.Vector3().setFromMatrixPosition(pose);

/** Of no values, it is -Infinity. */
const quantile = (values, share) =>
  Float64Array.from(values).sort()[Math.round(share * (values.length - 1))] ?? -Infinity;

function formatLength(length, isMetric) {
  if (!isMetric) return `${length.toFixed(length < 1 ? 4 : 3)} units`; // enough digits to scale the map by
  return length < 0.9995 ? `${(100 * length).toFixed(1)} cm` : `${length.toFixed(2)} m`;
}
