// Three states: the surface of the set, or with no lattice, of each convex set.

const VOXELS = 45, CURVED_VOXELS = 25;
const SOLID_COLOURS = { target: "#1b8a3a", avoid: "#333333", timed: "#777777" };

const inSpace = (points) => ({ x: column(points, 0), y: column(points, 1), z: column(points, 2) });

const isosurface = (points, value, color, opacity) => ({
  type: "isosurface", ...inSpace(points), value, isomin: 0, isomax: 2, colorscale: [[0, color], [1, color]],
  showscale: false, flatshading: false, lighting: { ambient: 0.65, diffuse: 0.55, vertexnormalsepsilon: 0 },
  opacity,
});

// A piece of one of the problem's own sets, as far as it is in view.
function solidTraces({ faces, curves, holds }, box, color) {
  const sides = sidesOf(faces, box), corners = sides.flat();
  if (!corners.length) return [];
  if (curves.length) {
    const ends = range(3).map((axis) => [Math.min, Math.max].map((end) => end(...column(corners, axis))));
    const points = product(ends.map((each) => ticks(each, CURVED_VOXELS)));
    const value = softened(points.map((point) => (holds(point) ? 1 : -1)), CURVED_VOXELS);
    return value.some((each) => each > 0) ? [isosurface(points, value, color, 1)] : [];
  }
  let first = 0;
  const triangles = sides.flatMap(({ length }) => {
    const start = (first += length) - length;
    return range(length - 2).map((n) => [start, start + n + 1, start + n + 2]);
  });
  const [i, j, k] = range(3).map((place) => column(triangles, place));
  return [{ type: "mesh3d", ...inSpace(corners), i, j, k, color, opacity: 0.75, flatshading: true }];
}

function surfaceChart(view) {
  const { axes } = view, cut = cutAll(axes, view.at, view.step, view.mode), data = [];
  const box = axes.map((axis) => ranges[axis]);
  for (const mark of cut.marks.filter(({ role, present }) => present && role !== "safe")) {
    const color = SOLID_COLOURS[mark.role] ?? styleOf(mark).edge;
    const traces = named(mark.title, mark.pieces.flatMap((piece) => solidTraces(piece, box, color)));
    if (traces.length && data.some(({ name }) => name === traces[0].name)) traces[0].showlegend = false;
    data.push(...traces);
  }
  if (cut.mapTitle) {
    const points = product(box.map((ends) => ticks(ends, VOXELS)));
    const value = softened(points.map((point) => cut.read(point).margin), VOXELS);
    data.push(...named(`The set: at least β = ${betaText}`, [isosurface(points, value, "#5f9fd6", 0.35)]));
  }
  for (const { kind, points, corners = points } of cut.mapTitle ? [] : atlas.sets) {
    if (!corners?.length) continue;
    const turned = corners.map((corner) => axes.map((axis) => corner[axis]));
    const opacity = kind.side === "around" ? 0.08 : 0.25;
    const looks = { color: kind.style.edge, opacity, alphahull: 0, flatshading: true };
    data.push(...named(kind.title, [{ type: "mesh3d", ...inSpace(turned), ...looks }]));
  }
  data.push(...runTraces(view, axes, "scatter3d"));
  const far = isNarrow() ? 1.35 : 1;
  const camera = { eye: { x: -1.3 * far, y: -1.55 * far, z: 0.85 * far }, center: { x: 0, y: 0, z: -0.15 } };
  const scene = { aspectmode: "cube", camera, dragmode: isTouch ? false : "turntable" };
  axes.forEach((axis, i) => {
    // In a scene, Plotly reads tags but no entities, so look-alikes stand in for the brackets.
    const text = caption(atlas.states[axis]).replace(/</g, "‹").replace(/>/g, "›");
    const title = { text: text.length > 30 ? `${text.slice(0, 14)}…${text.slice(-15)}` : text };
    scene[`${"xyz"[i]}axis`] = { title, range: [...ranges[axis]] };
  });
  return { data, layout: layoutOf(axes, { scene, margin: { l: 0, r: 0, t: 30, b: 0 } }) };
}
