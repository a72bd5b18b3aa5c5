// The map itself: its points, its lines, and a grid beneath them.
"use strict";

const MAP_VERTEX_SHADER = `
  uniform float pointSize, cut, byHeight, bottom, top;
  varying vec3 shade;
  varying float overCut;

  vec3 heightColour() {
    float share = 3.0 * clamp((position.z - bottom) / max(top - bottom, 1e-9), 0.0, 1.0);
    vec3 colour = mix(vec3(0.36, 0.38, 0.95), vec3(0.15, 0.72, 0.85), clamp(share, 0.0, 1.0));
    colour = mix(colour, vec3(0.45, 0.87, 0.45), clamp(share - 1.0, 0.0, 1.0));
    return mix(colour, vec3(1.0, 0.9, 0.4), clamp(share - 2.0, 0.0, 1.0));
  }

  void main() {
    #ifdef USE_COLOR
      shade = mix(0.12 + 0.88 * pow(color, vec3(0.8)), heightColour(), byHeight); // black must show on the dark
    #else
      shade = mix(vec3(0.72, 0.8, 0.9), 0.35 + 0.65 * heightColour(), byHeight);
    #endif
    overCut = position.z - cut;
    gl_PointSize = pointSize;
    gl_Position = projectionMatrix * modelViewMatrix * vec4(position, 1.0);
  }`;

const MAP_FRAGMENT_SHADER = `
  varying vec3 shade;
  varying float overCut;

  void main() {
    if (overCut > 0.0) discard;
    gl_FragColor = vec4(shade, 1.0);
  }`;

const NO_CUT = 1e30;

function geometryOf(positions) {
  const geometry = new THREE.BufferGeometry().setAttribute("position", new THREE.BufferAttribute(positions, 3));
  geometry.boundingSphere = new THREE.Sphere(new THREE.Vector3(), Infinity); // spares a pass over all points
  return geometry;
}

class Layers {
  constructor(run) {
    const values = { pointSize: 1, cut: NO_CUT, byHeight: 0, bottom: run.box.min.z, top: run.box.max.z };
    const uniforms = Object.fromEntries(Object.entries(values).map(([name, value]) => [name, { value }]));
    const shaders = { uniforms, vertexShader: MAP_VERTEX_SHADER, fragmentShader: MAP_FRAGMENT_SHADER };
    const cloud = geometryOf(run.points).setAttribute("color", new THREE.BufferAttribute(run.colours, 3, true));
    this.uniforms = uniforms;
    this.points = new THREE.Points(cloud, new THREE.ShaderMaterial({ ...shaders, vertexColors: true }));
    this.lines = new THREE.LineSegments(geometryOf(run.segments), new THREE.ShaderMaterial(shaders));
    this.gridStep = roundStep(run.size / 25);
    this.grid = gridUnder(run.box, this.gridStep);
  }

  /** Hide what lies above a share of the map's height. At 1, nothing is hidden. */
  cutAt(share) {
    const { cut, bottom, top } = this.uniforms;
    cut.value = share < 1 ? THREE.MathUtils.lerp(bottom.value, top.value, share) : NO_CUT;
  }
}

/** The next 1, 2 or 5 times a power of ten. */
function roundStep(least) {
  const power = 10 ** Math.floor(Math.log10(least));
  return Number((power * [1, 2, 5, 10].find((factor) => factor * power >= least)).toPrecision(1));
}

function gridUnder(box, step) {
  const first = box.min.clone().divideScalar(step).floor().subScalar(1);
  const last = box.max.clone().divideScalar(step).ceil().addScalar(1);
  const ends = [];
  for (let x = first.x; x <= last.x; x++) ends.push(x, first.y, 0, x, last.y, 0);
  for (let y = first.y; y <= last.y; y++) ends.push(first.x, y, 0, last.x, y, 0);
  const material = new THREE.LineBasicMaterial({ color: 0x29303c, depthWrite: false });
  const grid = new THREE.LineSegments(geometryOf(new Float32Array(ends)), material);
  grid.scale.setScalar(step);
  grid.position.z = box.min.z;
  grid.renderOrder = -1;
  return grid;
}
