// What the run says of each state in a section. `page_data.py` describes the data.

const atlas = JSON.parse(document.getElementById("atlas").textContent);
const ranges = atlas.states.map((state) => state.range);
const WON = -1, LOST = -2;
// A probability is given if it is known to within this, and a risk if its z-score is.
const CLEAR = 0.05, CLEAR_SCORE = 0.25;
const betaScore = scoreOf(atlas.beta);
const allowedRisk = Number((1 - atlas.beta).toPrecision(3));
const betaText = allowedRisk > 0 && allowedRisk < 5e-5 ? `1 − ${allowedRisk.toExponential()}` : atlas.beta;
const isPlanned = atlas.sets.some((set) => set.kind.key === "plans");
const isSketched = atlas.sets.some((set) => set.points);
const hasMaps = atlas.steps.every((step) => step.maps);

// A box a little larger than the view, so that the edges which it adds to a set are out of sight.
const beyond = (axes) => axes.map((axis) => {
  const [low, high] = ranges[axis];
  return [low - (high - low) / 4, high + (high - low) / 4];
});

function cutPiece(number, axes, at) {
  const piece = atlas.pieces[number], faces = cutFaces(piece, axes, at);
  const curves = piece.curves.map((curve) => cutLattice(curve, axes, at));
  return { faces, curves, holds: (p) => within(faces, p) && curves.every((curve) => curve(p) <= 0) };
}

// A method's set: `holds` if it can be told, with `corners` in a plane, or `score` from a lattice.
function cutSet(set, axes, at) {
  const { kind } = set;
  if (set.map) {
    const score = cutLattice(set.map, axes, at), level = scoreOf(set.level);
    return { kind, score, level, holds: (point) => score(point) >= level };
  }
  if (axes.length === 2) {
    const corners = set.points
      ? cutHull(set.points, axes, at, ranges)
      : polygonOf(cutFaces(set, axes, at), beyond(axes));
    const faces = facesOf(corners);
    return { kind, corners, holds: (point) => within(faces, point) };
  }
  const faces = set.points ? null : cutFaces(set, axes, at);
  return { kind, holds: (point) => faces !== null && within(faces, point) };
}

// The section along `axes` through `at`, for a run that arrives at the step in `mode`.
function cutAll(axes, at, stepEntry, mode) {
  // Where only the first step's sets are known, they stay on show.
  const entry = hasMaps ? stepEntry : atlas.steps[0], rule = atlas.rules[entry.rule];
  const isStart = entry.step === 0 && mode === 0;
  const regions = rule.regions.map((pieces) => pieces.map((each) => cutPiece(each, axes, at)));
  const maps = entry.maps?.map((map) => cutLattice(map, axes, at));
  const sets = isStart ? atlas.sets.map((set) => cutSet(set, axes, at)) : [];
  const on = (side) => sets.filter((set) => set.kind.side === side);
  const [lower, upper] = ["inside", "around"].map((side) => on(side).find((set) => set.score));
  const cautious = on("cautious estimate").filter((set) => !maps || set.kind.key === "plans");
  const inside = [...on("inside"), ...cautious], around = on("around");
  const simulated = sets.find((set) => ["monte_carlo", "estimator"].includes(set.kind.key));
  const level = (isStart ? atlas.level : null) ?? betaScore;

  // `margin` is at least 0 in the set, and runs smoothly through 0 where the map sets the edge.
  function read(point) {
    let column = 0;
    regions.forEach((pieces, bit) => (column += pieces.some((each) => each.holds(point)) << bit));
    const end = rule.table[mode][column];
    if (end < 0) return { end, probability: end === WON ? 1 : null, margin: end === WON ? 1 : -1 };
    const score = maps ? maps[end](point) : lower?.score(point);
    let margin = score === undefined ? -1 : Math.max(-1, Math.min((score - level) / 4, 1));
    if (simulated) margin = Math.max(-1, Math.min((simulated.score(point) - simulated.level) / 4, 1));
    if (margin < 0 && inside.some((set) => set.holds(point))) margin = maps ? 0.1 : 1;
    if (margin >= 0 && around.some((set) => !set.holds(point))) margin = -0.1;
    const probability = score === undefined ? undefined : normal(score);
    return { end, score, probability, margin, isShaded: Boolean(simulated || isPlanned) && margin >= 0 };
  }

  // The lines of the read-out. Only a polytope proves anything here, as a lattice is interpolated.
  function words(point) {
    const { end, score, margin } = read(point);
    if (end === WON) return ["Probability 1: a run has succeeded here"];
    if (end === LOST) return ["Probability 0: a run fails here"];
    const doubt = maps ? maps[end].doubt(point) : 0;
    const lines = maps ? [readingText(score, doubt)] : [];
    if (lower && upper) {
      const [least, most] = [lower, upper].map((set) => probabilityText(set.score(point)));
      lines.push(`Bounds ≈ ${least} to ${most}`);
    }
    const proof = (side, holds) => on(side).find((set) => !set.score && set.holds(point) === holds);
    const [yes, no] = [proof("inside", true), proof("around", false)];
    if (no) return [...lines, `Outside the set: proved by ${no.kind.noun}`];
    if (yes) return [...lines, `In the set: proved by ${yes.kind.noun}`];
    if (Math.abs(score - level) < doubt) return [...lines, `Too near the set's edge to say${isStart ? ": ask with --at" : ""}`];
    if (margin >= 0) return [...lines, "In the set, by this map"];
    if (isSketched && !maps && isStart) return [...lines, "Not settled on this page: --at may well prove it inside"];
    const isOpen = ((isPlanned && isStart) || (!maps && !simulated)) && (!upper || upper.holds(point));
    return [...lines, isOpen ? "Not settled" : "Outside the set, by this map"];
  }

  const marks = entry.marks.map((mark) => (
    { ...mark, pieces: mark.pieces.map((each) => cutPiece(each, axes, at)) }));
  const mapTitle = maps ? "Probability" : lower ? "Lower bound" : null;
  // With no probabilities to show, colour tells the states that a proof rules out from the rest.
  const isRuledOut = (point) => around.some((set) => !set.holds(point));
  return { read, words, isRuledOut, isEstimated: Boolean(simulated) && !isPlanned, sets, marks, mapTitle };
}

// As much as can be said of a probability whose z-score may be off by `doubt`.
function readingText(score, doubt) {
  const [least, most] = [score - doubt, score + doubt];
  if (least > 3 && least < 8 && doubt > CLEAR_SCORE) return `Probability over about ${probabilityText(least)}`;
  if (normal(most) - normal(least) > 2 * CLEAR) return "Probability: too near an edge to say";
  return `Probability ≈ ${probabilityText(score)}`;
}

// The probability with this z-score. Near 1, what it lacks of 1 is given instead.
function probabilityText(score) {
  const risk = normal(-score);
  if (risk < 1e-15) return "1, to within 1e-15";
  if (risk < 0.001) return `1 − ${risk.toExponential(1)}`;
  return risk > 0.99995 ? "0" : (1 - risk).toFixed(risk < 0.01 ? 4 : 3);
}

// A coordinate, to about a thousandth of its range.
function coordinateText(axis, value) {
  const digits = Math.ceil(3 - Math.log10(ranges[axis][1] - ranges[axis][0]));
  const rounded = Number(value.toFixed(Math.max(0, Math.min(digits, 100))));
  return `${rounded} ${atlas.states[axis].unit}`.trim();
}
