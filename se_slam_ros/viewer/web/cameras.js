// The camera in the scene: its path, frusta along that, and a larger one with its picture where it is now.
"use strict";

const MAX_FRUSTA = 150;
const GAP_INTERVALS = 10; // without a pose, over which the path is not drawn

class Cameras {
  constructor(run) {
    const color = `rgb(${run.pathColour})`;
    const positions = run.poses.map(positionOf);
    const intervals = positions.slice(1).map((_, row) => run.seconds[row + 1] - run.seconds[row]);
    const flat = (points) => geometryOf(new Float32Array(points.flatMap((point) => point.toArray())));
    const lines = (ends, style) => new THREE.LineSegments(flat(ends), new THREE.LineBasicMaterial(style));
    const dots = new THREE.Points(
      flat(positions),
      new THREE.PointsMaterial({ color, size: 3, sizeAttenuation: false }),
    );
    this.path = new THREE.Group().add(lines(stepsOf(positions, intervals), { color }), dots);

    // On a long drive, a share of the map would be as large as a house, and a second's travel is not.
    const speed = quantile(
      intervals.map((each, row) => positions[row].distanceTo(positions[row + 1]) / each),
      0.5,
    );
    this.length = THREE.MathUtils.clamp(speed || 0, run.size / 200, run.size / 22);
    const small = frustumEnds(run.tangents, this.length / 3.5);
    const ends = spreadOut(run.poses, this.length).flatMap((pose) =>
      small.map((end) => end.clone().applyMatrix4(pose)),
    );
    this.frusta = lines(ends, { color: 0xff9078, transparent: true, opacity: 0.55 });

    const [across, down] = run.tangents.map((tangent) => 2 * tangent * this.length);
    const plane = new THREE.PlaneGeometry(across, down).rotateX(Math.PI).translate(0, 0, this.length);
    this.screen = new THREE.Mesh(plane, new THREE.MeshBasicMaterial({ side: THREE.DoubleSide }));
    this.screen.visible = false;
    this.current = new THREE.Group().add(
      lines(frustumEnds(run.tangents, this.length), { color: 0xffffff }),
      this.screen,
    );
    this.current.matrixAutoUpdate = false;
    this.current.visible = positions.length > 0;
  }

  moveTo(pose) {
    this.current.matrix.copy(pose);
    this.current.matrixWorldNeedsUpdate = true;
  }

  showPicture(image) {
    const { material } = this.screen;
    material.map ??= Object.assign(new THREE.Texture(), { generateMipmaps: false, minFilter: THREE.LinearFilter });
    Object.assign(material.map, { image, needsUpdate: true });
    this.screen.visible = true;
  }
}

/** The two ends of each step between poses. */
function stepsOf(positions, intervals) {
  const longest = GAP_INTERVALS * quantile(intervals, 0.5);
  return intervals.flatMap((each, row) => (each > longest ? [] : [positions[row], positions[row + 1]]));
}

function frustumEnds([across, down], length) {
  const signs = [
    [-1, -1],
    [1, -1],
    [1, 1],
    [-1, 1],
  ];
  const corners = signs.map(([x, y]) => new THREE.Vector3(x * across, y * down, 1).multiplyScalar(length));
  return corners.flatMap((corner, at) => [new THREE.Vector3(), corner, corner, corners[(at + 1) % 4]]);
}

/** Poses whose views lie apart, by a move or by a turn. */
function spreadOut(poses, spacing) {
  let last = null;
  const chosen = poses.filter((pose) => {
    const ahead = new THREE.Vector3(0, 0, spacing).applyMatrix4(pose);
    return (!last || ahead.distanceTo(last) > spacing) && (last = ahead);
  });
  return chosen.filter((_, at) => at % Math.ceil(chosen.length / MAX_FRUSTA) === 0);
}
