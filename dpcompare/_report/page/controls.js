// The controls, and drawing again when they change. Names reach the page only as text nodes.

const size = atlas.states.length;
const hasSurface = size >= 3 && (atlas.steps[0].maps !== null || atlas.sets.some(
  (set) => (set.map && set.kind.side === "inside") || (size === 3 && (set.points ?? set.corners))));
const view = {
  axes: [...new Set([...atlas.axes, ...range(size)])].slice(0, hasSurface ? 3 : 2),
  at: column(atlas.states, "at"),
  step: atlas.steps[0],
  mode: 0,
  runs: true,
  toScale: true,
};
const byId = (id) => document.getElementById(id);

function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

function addControl(id, title, control, change) {
  const output = element("output", {});
  const parts = control.type === "checkbox" ? [control, ` ${title}`] : [title, output, control];
  const label = element("label", {}, ...parts);
  control.id = id;
  control.addEventListener("input", () => {
    change(control.type === "checkbox" ? control.checked : Number(control.value));
    drawSoon();
  });
  byId("controls").append(label);
  return { label, output, control };
}

const select = (texts) => element("select", {}, ...texts.map((text, value) => new Option(text, value)));
const checkbox = () => element("input", { type: "checkbox", checked: true });
const slider = (max, value) => element("input", { type: "range", min: 0, max, value });

const axisControls = (size > 1 ? view.axes : []).map((_, place) => {
  const title = ["Across", "Up", "Third axis of the surface"][place];
  return addControl(`axis-${place}`, title, select(atlas.states.map(caption)), (axis) => {
    // An axis that is in use changes places with this one.
    view.axes = view.axes.map((each, i) => (i === place ? axis : each === axis ? view.axes[place] : each));
  });
});
const stateControls = (size > 2 ? atlas.states : []).map(({ name, at, range: [low, high] }, axis) => {
  // The notches are counted from the first value, so that the slider can come back to it.
  const notch = (high - low) / 200, first = Math.floor((at - low) / notch);
  const control = slider(first + Math.floor((high - at) / notch), first);
  return addControl(`state-${axis}`, name, control, (i) => (view.at[axis] = at + (i - first) * notch));
});
const stepControl = atlas.steps.length > 1 && (hasMaps || atlas.legs.length > 0)
  && addControl("step", "Step", slider(atlas.steps.length - 1, 0), (i) => (view.step = atlas.steps[i]));
if (atlas.modes.length > 1 && hasMaps) {
  addControl("mode", "Mode of the task", select(atlas.modes), (mode) => (view.mode = mode));
}
if (atlas.legs.length) addControl("runs", "Sample runs", checkbox(), (isOn) => (view.runs = isOn));
const scaleControl = size > 1
  && addControl("to-scale", "Equal scales", checkbox(), (isOn) => (view.toScale = isOn));

function captionOfMap() {
  const { step } = view.step, fromPoints = atlas.sets.some((set) => set.points);
  return [
    hasMaps && stepControl && `The probability of success for a run that is at each state at step ${step}.`,
    !hasMaps && stepControl && "The sets are those of step 0. The step moves the dots along the runs.",
    size > 1 && "A run fails in the grey.",
    isPlanned && "A state with no plan is not settled: a better controller may exist.",
    (atlas.steps[0].maps || atlas.sets.some((set) => set.map && set.kind.key !== "plans"))
      && "Probabilities are interpolated from a lattice, and prove nothing.",
    fromPoints && "The inner set is drawn from some of its points, so it can look smaller than it is.",
    size > 2 && "Runs and states are projected.",
    atlas.pinned && `Not shown: ${atlas.pinned}.`,
  ].filter(Boolean).join(" ");
}

async function show(id, chart) {
  const target = byId(id), isNew = !target.data;
  const buttons = [["toImage", ...(chart.layout.scene ? [] : ["zoom2d", "pan2d", "resetScale2d"])]];
  const config = { responsive: true, displaylogo: false, typesetMath: false, modeBarButtons: buttons };
  Object.assign(target, { hidden: false, words: chart.words });
  await Plotly.react(target, chart.data, chart.layout, config);
  if (!isNew || !chart.words) return;
  const readout = byId("readout");
  target.on("plotly_unhover", () => (readout.hidden = true));
  target.on("plotly_hover", ({ points: [{ x, y }], event }) => {
    Object.assign(readout, { textContent: target.words([x, y]).join("\n"), hidden: false });
    const left = Math.min(event.clientX + 14, innerWidth - readout.offsetWidth - 20);
    Object.assign(readout.style, { left: `${left}px`, top: `${event.clientY + 14}px` });
  });
}

// The surface is slow to build, so it is drawn only when something that it shows has changed.
let surfaceShown = "";

async function draw() {
  axisControls.forEach(({ control }, place) => (control.value = view.axes[place]));
  stateControls.forEach(({ label, output }, axis) => {
    label.hidden = view.axes.slice(0, 2).includes(axis);
    output.textContent = coordinateText(axis, view.at[axis]);
  });
  if (stepControl) stepControl.output.textContent = view.step.step;
  if (scaleControl) scaleControl.label.hidden = !suitsEqualScales(view.axes.slice(0, 2));
  byId("caption").textContent = captionOfMap();
  await show("map", size > 1 ? planeChart(view) : lineChart(view));
  if (size === 1 && (atlas.legs.length || (hasMaps && stepControl))) await show("second", timeChart(view));
  const others = view.at.filter((_, axis) => !view.axes.includes(axis));
  const surface = JSON.stringify([view.axes, others, view.step.step, view.mode, view.runs]);
  if (hasSurface && surface !== surfaceShown) {
    surfaceShown = surface;
    byId("second-caption").textContent = "Drag to turn the surface, and scroll to zoom.";
    await show("second", surfaceChart(view));
  }
}

// Changes that come while a drawing is under way are drawn together, after it.
let isWaiting = false, drawing = Promise.resolve();

function drawSoon() {
  if (isWaiting) return;
  isWaiting = true;
  byId("explorer").ariaBusy = "true";
  drawing = drawing.then(() => new Promise(requestAnimationFrame)).then(async () => {
    isWaiting = false;
    await draw().catch(reportError);
    byId("explorer").ariaBusy = String(isWaiting);
  });
}

drawSoon();
