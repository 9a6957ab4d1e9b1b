// The traces and the layout of each chart. `view` is what the controls have chosen.

const PIXELS = 201, LINE_POINTS = 801, DOT_SPACING = 5;
const FAILS = "#d9d9d9", RULED_OUT = "#efb9ad", OPEN = "#fdf6d8", IN_SET = "#b5d3ea", PROVED = "#ffd966";
const COLOURS = [[0, "#fdfaf2"], [0.5, "#cfe6e4"], [0.9, "#9cc7e6"], [1, "#6ba6d8"]];
const SYMBOLS = { yes: ["circle", "#ffffff"], unknown: ["diamond", "#b0b0b0"], no: ["x", "#000000"] };

// Plotly reads some HTML tags and entities in any text, and a user's names are not that.
const plain = (text) => text.replace(/&/g, "&amp;").replace(/</g, "&lt;").replace(/>/g, "&gt;");
const caption = ({ name, unit }) => (unit ? `${name} (${unit})` : name);
const isTouch = matchMedia("(pointer: coarse)").matches;
const isNarrow = () => document.getElementById("explorer").clientWidth < 560;
// Plotly breaks no line by itself.
const wrapped = (text, most) => text.match(new RegExp(`.{1,${most}}(?= |$)|\\S{1,${most}}`, "gu")).map(plain).join("<br>");
const styleOf = ({ role, number }) => (role === "region" ? atlas.regionStyles[number] : atlas.styles[role]);
const column = (points, axis) => points.map((point) => point[axis]);

function lineOf({ edge, dashes, width }) {
  const dash = dashes === "-" ? "solid" : dashes[1].map((each) => `${each * width * 1.5}px`).join(",");
  return { color: edge, width: 1.4 * width, dash };
}

function axisOf(axis) {
  const title = { text: wrapped(caption(atlas.states[axis]), isNarrow() ? 32 : 64), standoff: 6 };
  return { title, range: [...ranges[axis]], showgrid: false, zeroline: false, ticks: "outside", automargin: true };
}

// `uirevision` keeps the user's zoom, camera and hidden traces until the axes change.
const layoutOf = (axes, more) => ({
  margin: { l: 40, r: 10, t: 30, b: 40 },
  font: { family: "system-ui, sans-serif", size: isNarrow() ? 11 : 13 },
  // A swipe scrolls the page, until a button of the chart asks otherwise.
  dragmode: isTouch ? false : "zoom",
  hovermode: false,
  showlegend: true,
  legend: { orientation: "h", x: 0, y: 1.01, yanchor: "bottom", traceorder: "normal", maxheight: 400 },
  uirevision: axes.join(),
  ...more,
});

// The traces of a set share one entry in the legend.
function named(title, traces) {
  const name = wrapped(title, isNarrow() ? 46 : 90);
  return traces.map((trace, i) => (
    { hoverinfo: "skip", name, legendgroup: name, showlegend: i === 0, ...trace }));
}

function polygonTrace(corners, style, isFilled) {
  const loop = [...corners, corners[0]];
  const fill = isFilled && style.fill !== "none" ? { fill: "toself", fillcolor: style.fill } : {};
  return { mode: "lines", x: column(loop, 0), y: column(loop, 1), line: lineOf(style), ...fill };
}

// The line on which `z` passes through 0.
function edgeTrace(x, y, z, line) {
  const contours = { coloring: "none", start: 0, end: 0, size: 1 };
  return { type: "contour", x, y, z, contours, autocontour: false, line, showscale: false };
}

function heatTrace(x, y, readings, title) {
  const z = readings.map((row) => row.map(({ probability }) => probability ?? null));
  const colorbar = { title: { text: title, side: "right" }, thickness: isNarrow() ? 8 : 14, outlinewidth: 0, xpad: 4 };
  return { type: "heatmap", x, y, z, hoverinfo: "skip", zmin: 0, zmax: 1, colorscale: COLOURS, colorbar };
}

// A square in the legend, for a colour of the map.
const keyTraces = (title, color) => named(title, [
  { mode: "markers", x: [null], y: [null], marker: { symbol: "square", size: 13, color, line: { width: 1, color: "#999" } } }]);

// Where there are no probabilities: the states that are ruled out, not settled, and in the set.
function verdictTraces(x, y, over, cut) {
  const verdict = (point) => {
    const { end, isShaded } = cut.read(point);
    if (end < 0) return end === WON ? 2 : null;
    return cut.isRuledOut(point) ? 0 : isShaded ? 2 : cut.isEstimated ? 3 : 1;
  };
  const z = over(verdict), found = new Set(z.flat()), colours = [RULED_OUT, OPEN, IN_SET, COLOURS[0][1]];
  const titles = ["Proved outside", isSketched ? "Not settled on this page" : "Not settled", "In the set", "Outside the set"];
  const colorscale = colours.map((colour, i) => [i / 3, colour]);
  return [
    { type: "heatmap", x, y, z, hoverinfo: "skip", zmin: 0, zmax: 3, colorscale, showscale: false },
    ...titles.flatMap((title, i) => (found.has(i) ? keyTraces(title, colours[i]) : [])),
  ];
}

// A bound that hovers about β has a ragged edge, so the states that it proves are dotted instead.
function boundTraces(x, y, over, cut, { kind, score, level }) {
  const isInside = kind.side === "inside";
  const z = over((point) => {
    const { end } = cut.read(point);
    return end < 0 ? (end === WON ? 1 : -1) : Math.max(-1, Math.min(score(point) - level, 1));
  });
  if (!isInside) return named(kind.title, [edgeTrace(x, y, z, lineOf({ ...atlas.styles.outer, width: 3.5, dashes: [0, [1, 1]] }))]);
  const every = range(Math.floor(PIXELS / DOT_SPACING)).map((i) => Math.floor((i + 0.5) * DOT_SPACING));
  const dots = product([every, every]).filter(([i, j]) => z[j][i] >= 0).map(([i, j]) => [x[i], y[j]]);
  const trace = { mode: "markers", x: column(dots, 0), y: column(dots, 1), marker: { color: PROVED, size: 3.5 } };
  return dots.length ? named(`${kind.title} reaches β`, [trace]) : [];
}

// Lines of the sample runs, and a dot where each is at the step. A run's last column is its step.
function runTraces(view, axes, type = "scatter") {
  const placed = (points) => Object.fromEntries(axes.map((axis, i) => ["xyz"[i], column(points, axis)]));
  return (view.runs ? atlas.legs : []).flatMap(({ title, points }, i) => {
    const color = atlas.runColours[i % atlas.runColours.length];
    const now = points.filter((point) => point.at(-1) === view.step.step);
    return named(title, [
      { type, mode: "lines", ...placed(points), line: { color, width: axes.length > 2 ? 3 : 1 } },
      { type, mode: "markers", ...placed(now), marker: { color, size: axes.length > 2 ? 3 : 6 } },
    ]);
  });
}

function askedTraces(place) {
  return Object.entries(SYMBOLS).flatMap(([answer, [symbol, color]]) => {
    const points = atlas.asked.filter((row) => row.answer === answer).map((row) => place(row.state));
    const marker = { symbol, color, size: 10, line: { color: "#000000", width: 1 } };
    const trace = { mode: "markers", x: column(points, 0), y: column(points, 1), marker };
    return points.length ? named(`State: ${answer}`, [trace]) : [];
  });
}

function suitsEqualScales(axes) {
  const [one, other] = axes.map((axis) => atlas.states[axis].unit);
  const sides = axes.map((axis) => ranges[axis][1] - ranges[axis][0]);
  return one === other && Math.max(...sides) <= atlas.longestSide[one ? 1 : 0] * Math.min(...sides);
}

// Two states: the probability as colour, with the edge of each set.
function planeChart(view) {
  const axes = view.axes.slice(0, 2), cut = cutAll(axes, view.at, view.step, view.mode);
  const [x, y] = axes.map((axis) => ticks(ranges[axis], PIXELS));
  const over = (read) => y.map((up) => x.map((across) => read([across, up])));
  const readings = over(cut.read);
  const data = cut.mapTitle ? [heatTrace(x, y, readings, cut.mapTitle)] : verdictTraces(x, y, over, cut);

  // Algorithm 1's set is the smallest as a rule, so it goes on top.
  const isLast = ({ kind }) => kind.key === "lagrangian";
  for (const set of [...cut.sets].sort((a, b) => isLast(a) - isLast(b))) {
    const { kind, corners, score, level } = set, { style } = kind;
    if (score && ["inside", "around"].includes(kind.side)) {
      data.push(...boundTraces(x, y, over, cut, set));
    } else if (score) {
      const margin = (point) => (cut.read(point).end < 0 ? null : score(point) - level);
      data.push(...named(kind.title, [edgeTrace(x, y, over(margin), lineOf(style))]));
    } else if (corners.length) {
      const alone = kind.key === "inner" && !cut.mapTitle ? atlas.styles["inner alone"] : style;
      data.push(...named(kind.title, [polygonTrace(corners, alone, !cut.mapTitle)]));
    }
  }
  if (cut.mapTitle) {
    const margins = readings.map((row) => column(row, "margin"));
    const line = { color: atlas.styles.dp.edge, width: 2.2 };
    data.push(...named(`The set: at least β = ${betaText}`, [edgeTrace(x, y, margins, line)]));
  }

  const byTitle = new Map(), annotations = [];
  for (const { role, number, title, tag, pieces, present } of cut.marks) {
    const style = styleOf({ role, number }), opacity = present ? 1 : 0.45;
    const traces = pieces.flatMap(({ faces, curves, holds }) => {
      const corners = polygonOf(faces, beyond(axes));
      if (!corners.length) return [];
      if (!curves.length) return [{ ...polygonTrace(corners, style, role === "region"), opacity }];
      const most = (point) => Math.max(...curves.map((curve) => curve(point)));
      const z = over((point) => (holds(point) ? most(point) : Math.abs(most(point))));
      return [{ ...edgeTrace(x, y, z, lineOf(style)), opacity }];
    });
    byTitle.set(title, [...(byTitle.get(title) ?? []), ...traces]);
    const held = tag ? product([x, y]).filter((p) => pieces.some((each) => each.holds(p))) : [];
    if (held.length) {
      const [across] = held[held.length >> 1], top = held.findLast((p) => p[0] === across);
      const place = { x: top[0], y: top[1], yanchor: top[1] > y.at(-10) ? "top" : "bottom" };
      annotations.push({ text: wrapped(tag, 20), showarrow: false, bgcolor: "#ffffffb0", ...place });
    }
  }
  for (const [title, traces] of byTitle) data.push(...named(title, traces));
  data.push(...runTraces(view, axes), ...askedTraces((state) => axes.map((axis) => state[axis])));

  const [xaxis, yaxis] = axes.map(axisOf);
  if (view.toScale && suitsEqualScales(axes)) {
    Object.assign(yaxis, { scaleanchor: "x", constrain: "domain" });
    xaxis.constrain = "domain";
  }
  const layout = layoutOf([...axes, view.toScale], { xaxis, yaxis, annotations, plot_bgcolor: FAILS });
  return { data, layout, words: (p) => [...axes.map((axis, i) => stateText(axis, p[i])), ...cut.words(p)] };
}

const stateText = (axis, value) => `${atlas.states[axis].name} = ${coordinateText(axis, value)}`;

// One state: the probability as a curve, and each set as a bar beneath it.
function lineChart(view) {
  const cut = cutAll([0], view.at, view.step, view.mode), x = ticks(ranges[0], LINE_POINTS);
  const along = (read) => x.map((each) => read([each])), data = [];
  const height = (point, score) => {
    const { end, probability } = cut.read(point);
    return end < 0 || !score ? (probability ?? 0) : normal(score(point));
  };
  const bounds = cut.sets.filter((set) => set.score && ["inside", "around"].includes(set.kind.side));
  const band = { mode: "lines", x, line: lineOf(atlas.styles.band) };
  data.push(...named("Proved band", bounds.map(({ score }, i) => ({
    ...band, y: along((p) => height(p, score)), fill: i ? "tonexty" : "none", fillcolor: band.line.color,
  }))));
  if (cut.mapTitle) {
    const beta = { x: ranges[0], y: [atlas.beta, atlas.beta], line: { color: "#000", dash: "dot", width: 1 } };
    data.push(...named(cut.mapTitle, [{ mode: "lines", x, y: along(height), line: lineOf(atlas.styles.dp) }]));
    data.push(...named(`β = ${betaText}`, [{ mode: "lines", ...beta }]));
  }

  const bars = [
    ...cut.marks.filter((mark) => mark.present).map(({ role, number, title, tag, pieces }) => (
      [role === "timed" ? `${title}: ${tag}` : title, styleOf({ role, number }), (p) => pieces.some((each) => each.holds(p))])),
    ["The set", atlas.styles.dp, (point) => cut.read(point).margin >= 0],
    ...cut.sets.filter((set) => !set.score || set.kind.side === "beside").map(({ kind, holds }) => (
      [kind.title, kind.style, (point) => cut.read(point).end !== LOST && holds(point)])),
  ];
  const isEmpty = bars.map(([, , holds]) => !along(holds).includes(true));
  const heights = range(bars.length + 1).map((i) => -0.12 - 0.075 * i);
  bars.forEach(([, style, holds], i) => {
    const y = along((point) => (holds(point) ? heights[i] : null));
    data.push({ mode: "lines", x, y, line: { color: style.edge, width: 10 }, hoverinfo: "skip", showlegend: false });
  });
  data.push(...askedTraces((state) => [state[0], cut.mapTitle ? height(state) : heights.at(-1)]));

  const levels = cut.mapTitle ? [0, 0.2, 0.4, 0.6, 0.8, 1] : [];
  const yaxis = {
    range: [heights.at(-1) - 0.04, cut.mapTitle ? 1.05 : heights[0] + 0.05],
    tickvals: [...levels, ...heights.slice(0, -1)],
    ticktext: [...levels.map(String), ...bars.map(([title], i) => wrapped(title + (isEmpty[i] ? " (none)" : ""), 24))],
    automargin: true,
    zeroline: false,
  };
  const layout = layoutOf([0], { xaxis: axisOf(0), yaxis });
  return { data, layout, words: ([at]) => [stateText(0, at), ...cut.words([at])] };
}

// One state against the step: the probability as colour, and the sample runs.
function timeChart(view) {
  const y = ticks(ranges[0], PIXELS), x = column(atlas.steps, "step"), data = runTraces(view, [1, 0]);
  const cuts = atlas.steps.map((step) => cutAll([0], view.at, step, view.mode));
  const isMapped = hasMaps && x.length > 1;
  if (isMapped) {
    data.unshift(heatTrace(x, y, y.map((up) => cuts.map((cut) => cut.read([up]))), "Probability"));
  }
  const xaxis = { title: { text: "step" }, showgrid: false, zeroline: false };
  const layout = layoutOf([0], { xaxis: x.at(-1) < 12 ? { ...xaxis, dtick: 1 } : xaxis, yaxis: axisOf(0) });
  if (isMapped) layout.plot_bgcolor = FAILS;
  const words = isMapped && (([across, at]) => {
    const gaps = x.map((step) => Math.abs(step - across)), nearest = gaps.indexOf(Math.min(...gaps));
    return [`step ${x[nearest]}`, stateText(0, at), ...cuts[nearest].words([at])];
  });
  return { data, layout, words };
}
