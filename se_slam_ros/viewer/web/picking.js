// Which point of the map lies under a pixel. three.js's ray caster reaches by a length, and a pointer by pixels.
"use strict";

const REACH_PIXELS = 14;
const HIT_PIXELS = 2.5; // within which the point in front wins, and not the one nearest to the pointer

/** A visible point of the cloud or on a line, or null. */
function pick(layers, camera, pixelX, pixelY) {
  const m = new THREE.Matrix4().multiplyMatrices(camera.projectionMatrix, camera.matrixWorldInverse).elements;
  const [halfWidth, halfHeight, cut] = [innerWidth / 2, innerHeight / 2, layers.uniforms.cut.value];
  let [best, bestMiss, bestDepth] = [null, REACH_PIXELS ** 2, Infinity];

  function consider(x, y, z) {
    const depth = m[3] * x + m[7] * y + m[11] * z + m[15];
    if (depth < camera.near || z > cut) return;
    const right = halfWidth * (1 + (m[0] * x + m[4] * y + m[8] * z + m[12]) / depth) - pixelX;
    const down = halfHeight * (1 - (m[1] * x + m[5] * y + m[9] * z + m[13]) / depth) - pixelY;
    const miss = Math.max(right * right + down * down, HIT_PIXELS ** 2);
    if (miss < bestMiss || (miss === bestMiss && depth < bestDepth)) {
      [best, bestMiss, bestDepth] = [new THREE.Vector3(x, y, z), miss, depth];
    }
  }

  const shown = (layer) => (layer.visible ? layer.geometry.attributes.position.array : []);
  const [points, ends] = [shown(layers.points), shown(layers.lines)];
  for (let at = 0; at < points.length; at += 3) consider(points[at], points[at + 1], points[at + 2]);

  const caster = new THREE.Raycaster();
  caster.setFromCamera({ x: pixelX / halfWidth - 1, y: 1 - pixelY / halfHeight }, camera);
  const [from, to, nearest] = [new THREE.Vector3(), new THREE.Vector3(), new THREE.Vector3()];
  for (let at = 0; at < ends.length; at += 6) {
    caster.ray.distanceSqToSegment(from.fromArray(ends, at), to.fromArray(ends, at + 3), null, nearest);
    consider(nearest.x, nearest.y, nearest.z);
  }
  return best;
}
