// Cutting lattices and convex sets by a section: `axes` are free, and the rest are as in `at`.

const range = (count) => Array.from({ length: count }, (_, index) => index);
const ticks = ([low, high], count) => range(count).map((i) => low + ((high - low) * i) / (count - 1));

// Every point whose coordinates are taken from the lists, with the last list running fastest.
const product = (lists) =>
  lists.reduce((points, list) => points.flatMap((point) => list.map((x) => [...point, x])), [[]]);

function dot(row, point) {
  let sum = 0;
  for (let i = 0; i < row.length; i++) sum += row[i] * point[i];
  return sum;
}

// The normal distribution function. The tail is a continued fraction, and the middle a series.
function normal(z) {
  const x = Math.abs(z), density = Math.exp((-x * x) / 2) / Math.sqrt(2 * Math.PI);
  let tail;
  if (x > 3) {
    let fraction = x;
    for (let k = 24; k > 0; k--) fraction = x + k / fraction;
    tail = density / fraction;
  } else {
    let sum = x;
    for (let k = 3, term = x; term > 1e-12; k += 2) sum += term *= (x * x) / k;
    tail = 0.5 - density * sum;
  }
  return z > 0 ? 1 - tail : tail;
}

function scoreOf(probability) {
  let low = -8, high = 8;
  while (high - low > 1e-9) {
    const middle = (low + high) / 2;
    if (normal(middle) < probability) low = middle;
    else high = middle;
  }
  return low;
}

// A function that reads the lattice at a point of the section, linearly along each axis. Its
// `doubt` is how far off that may be, going by how the values bend at the corners of the cell.
function cutLattice(lattice, axes, at) {
  const { lower, upper, counts, unit, outside } = lattice;
  lattice.view ??= new DataView(Uint8Array.from(atob(lattice.codes), (c) => c.charCodeAt(0)).buffer);
  const strides = counts.map((_, i) => counts.slice(i + 1).reduce((a, b) => a * b, 1));
  const place = (axis, x) => ((x - lower[axis]) / (upper[axis] - lower[axis])) * (counts[axis] - 1);
  const read = (places, axis, offset) => {
    if (axis === counts.length) return lattice.view.getInt16(2 * offset, true);
    const cell = Math.max(0, Math.min(Math.floor(places[axis]), counts[axis] - 2));
    const share = places[axis] - cell, first = offset + cell * strides[axis];
    const before = read(places, axis + 1, first);
    return before + share * (read(places, axis + 1, first + strides[axis]) - before);
  };
  const places = at.map((x, axis) => place(axis, x));
  const value = (point) => {
    axes.forEach((axis, i) => (places[axis] = place(axis, point[i])));
    const isOn = places.every((each, axis) => each > -1e-6 && each < counts[axis] - 1 + 1e-6);
    return isOn ? unit * read(places, 0, 0) : outside;
  };
  const doubt = (point) => {
    value(point);
    const cells = places.map((each, axis) => Math.max(0, Math.min(Math.floor(each), counts[axis] - 2)));
    const shares = places.map((each, axis) => Math.max(0, Math.min(each - cells[axis], 1)));
    const code = (offset) => lattice.view.getInt16(2 * offset, true);
    let sum = 0;
    for (const corner of product(cells.map((cell) => [cell, cell + 1]))) {
      const weight = corner.reduce((all, node, i) => all * (node > cells[i] ? shares[i] : 1 - shares[i]), 1);
      corner.forEach((node, axis) => {
        if (counts[axis] < 3) return;
        const stride = strides[axis];
        const middle = dot(corner, strides) + stride * (Math.max(1, Math.min(node, counts[axis] - 2)) - node);
        const bend = Math.abs(code(middle - stride) - 2 * code(middle) + code(middle + stride));
        sum += weight * bend * Math.sqrt(shares[axis] * (1 - shares[axis]));
      });
    }
    return unit * sum;
  };
  return Object.assign(value, { doubt });
}

// Values on a cube of nodes, with the steps between neighbours smoothed out. No sign changes.
function softened(values, count) {
  let smooth = values;
  for (const stride of [1, count, count * count]) {
    smooth = smooth.map((here, i, all) => {
      const place = Math.floor(i / stride) % count;
      return here / 2 + (all[place ? i - stride : i] + all[place < count - 1 ? i + stride : i]) / 4;
    });
  }
  return smooth.map((each, i) => (values[i] >= 0 ? Math.max(each, 0.02) : Math.min(each, -0.02)));
}

// The faces `row · x ≤ limit` of a polytope's section.
function cutFaces({ A, b }, axes, at) {
  const fixed = at.map((x, axis) => (axes.includes(axis) ? 0 : x));
  return A.map((row, i) => {
    const rounding = 1e-12 * (Math.abs(b[i]) + dot(row.map(Math.abs), fixed.map(Math.abs)));
    return { row: axes.map((axis) => row[axis]), limit: b[i] - dot(row, fixed) + rounding };
  });
}

const within = (faces, point) => faces.every(({ row, limit }) => dot(row, point) <= limit);

// The corners, anticlockwise, of the part of a box in the plane that the faces leave.
function polygonOf(faces, [[left, right], [bottom, top]]) {
  let corners = [[left, bottom], [right, bottom], [right, top], [left, top]];
  for (const { row, limit } of faces) {
    corners = corners.flatMap((here, i) => {
      const next = corners[(i + 1) % corners.length];
      const [ours, theirs] = [dot(row, here) - limit, dot(row, next) - limit];
      const crossing = here.map((x, k) => x + ((next[k] - x) * ours) / (ours - theirs));
      return [...(ours <= 0 ? [here] : []), ...(ours * theirs < 0 ? [crossing] : [])];
    });
  }
  return corners;
}

// The sides of the part of a box in space that the faces leave, each as a polygon.
function sidesOf(faces, box) {
  const unit = (axis, sign) => range(3).map((i) => (i === axis ? sign : 0));
  const all = box.flatMap(([low, high], axis) => (
    [{ row: unit(axis, -1), limit: -low }, { row: unit(axis, 1), limit: high }])).concat(faces);
  return all.flatMap((face) => {
    // On the face, one coordinate follows from the other two.
    const sizes = face.row.map((each, i) => Math.abs(each) * (box[i][1] - box[i][0]));
    const gone = sizes.indexOf(Math.max(...sizes)), kept = range(3).filter((i) => i !== gone);
    if (!sizes[gone]) return [];
    const others = all.filter((other) => other !== face).map(({ row, limit }) => {
      const factor = row[gone] / face.row[gone];
      return { row: kept.map((i) => row[i] - factor * face.row[i]), limit: limit - factor * face.limit };
    });
    const corners = polygonOf(others, kept.map((i) => box[i])).map((corner) => {
      const whole = corner.toSpliced(gone, 0, 0);
      return whole.with(gone, (face.limit - dot(face.row, whole)) / face.row[gone]);
    });
    return corners.length > 2 ? [corners] : [];
  });
}

// The faces of a polygon whose corners run anticlockwise. One with no area holds no point.
function facesOf(corners) {
  if (corners.length < 3) return [{ row: [0, 0], limit: -1 }];
  return corners.map((here, i) => {
    const next = corners[(i + 1) % corners.length], row = [next[1] - here[1], here[0] - next[0]];
    return { row, limit: dot(row, here) };
  });
}

// Corners, anticlockwise, of a polygon in the section of the convex hull of `points`.
//
// The section's points are the mixtures of `points` that have the fixed coordinates of `at`. The
// simplex method finds the farthest such mixture in each direction. Wherever it stops, the mixture
// is in the hull, so the polygon errs inward.
function cutHull(points, axes, at, ranges) {
  const DIRECTIONS = 96, TINY = 1e-9, count = points.length;
  const scaled = (axis) => points.map((p) => (p[axis] - at[axis]) / (ranges[axis][1] - ranges[axis][0]));
  const fixed = range(at.length).filter((axis) => !axes.includes(axis));
  // Each row ends in its right-hand side, and starts with a stand-in for a point as its basis.
  const rows = [...fixed.map((axis) => [...scaled(axis), 0]), Array(count + 1).fill(1)];
  const basis = rows.map(() => -1);

  const pivot = (leaving, entering) => {
    const row = (rows[leaving] = rows[leaving].map((x) => x / rows[leaving][entering]));
    for (const other of rows) {
      const factor = other[entering];
      if (other !== row) for (let j = 0; j <= count; j++) other[j] -= factor * row[j];
    }
    basis[leaving] = entering;
  };
  const maximise = (gains, standIn) => {
    for (let round = 0; round < 50 * rows.length; round++) {
      const prices = basis.map((j) => (j < 0 ? standIn : gains[j]));
      let entering = -1, best = TINY, leaving = -1, least = Infinity;
      for (let j = 0; j < count; j++) {
        let gain = gains[j];
        for (let i = 0; i < rows.length; i++) gain -= prices[i] * rows[i][j];
        if (gain > best) [entering, best] = [j, gain];
      }
      rows.forEach((row, i) => {
        // Once the stand-ins are all 0, one that is still in the basis must stay 0.
        const isStuck = basis[i] < 0 && !standIn && Math.abs(row[entering]) > TINY;
        const ratio = isStuck ? 0 : row[entering] > TINY ? row[count] / row[entering] : Infinity;
        if (ratio < least) [leaving, least] = [i, ratio];
      });
      if (leaving < 0) return;
      pivot(leaving, entering);
    }
  };

  // A nudge to each right-hand side keeps the method from circling where many points tie.
  rows.forEach((row, i) => (row[count] += (TINY * (i + 1)) / rows.length));
  maximise(Array(count).fill(0), -1);
  if (rows.some((row, i) => basis[i] < 0 && row[count] > 100 * TINY)) return [];
  const [xs, ys] = axes.map(scaled), corners = [];
  let last = [Infinity, Infinity];
  for (const turn of range(DIRECTIONS).map((i) => (2 * Math.PI * (i + 0.5)) / DIRECTIONS)) {
    maximise(xs.map((x, j) => x * Math.cos(turn) + ys[j] * Math.sin(turn)), 0);
    const mix = (values) => dot(rows.map((row) => row[count]), basis.map((j) => values[j] ?? 0));
    const here = [mix(xs), mix(ys)];
    const isNew = (other) => Math.hypot(here[0] - other[0], here[1] - other[1]) > 1e-6;
    if (isNew(last) && (!corners.length || isNew(corners[0]))) corners.push((last = here));
  }
  return corners.map((corner) =>
    axes.map((axis, i) => at[axis] + corner[i] * (ranges[axis][1] - ranges[axis][0])));
}
