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

function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

// `change` takes the control's value into `view`, and `value` gives it back.
const controls = [];

function addControl(id, title, control, change, value) {
  const output = element("output", {}), key = control.type === "checkbox" ? "checked" : "value";
  const parts = key === "checked" ? [control, ` ${title}`] : [title, output, control];
  const label = element("label", {}, ...parts);
  control.id = id;
  control.addEventListener("input", () => {
    change(key === "checked" ? control.checked : Number(control.value));
    drawSoon();
  });
  byId("controls").append(label);
  controls.push(() => (control[key] = value()));
  return { label, output };
}

const select = (texts) => element("select", {}, ...texts.map((text, value) => new Option(text, value)));
const checkbox = () => element("input", { type: "checkbox" });
const slider = (max) => element("input", { type: "range", min: 0, max });

(size > 1 ? view.axes : []).forEach((_, place) => {
  const title = ["Across", "Up", "Third axis of the surface"][place];
  addControl(`axis-${place}`, title, select(atlas.states.map(caption)), (axis) => {
    // An axis that is in use changes places with this one.
    view.axes = view.axes.map((each, i) => (i === place ? axis : each === axis ? view.axes[place] : each));
  }, () => view.axes[place]);
});
const stateControls = (size > 2 ? atlas.states : []).map(({ name, at, range: [low, high] }, axis) => {
  // The notches are counted from the first value, so that the slider can come back to it.
  const notch = (high - low) / 200, notches = (length) => Math.ceil(length / notch - 1e-6);
  const first = notches(at - low), control = slider(first + notches(high - at));
  const change = (i) => (view.at[axis] = Math.max(low, Math.min(at + (i - first) * notch, high)));
  const value = () => first + Math.sign(view.at[axis] - at) * notches(Math.abs(view.at[axis] - at));
  return addControl(`state-${axis}`, name, control, change, value);
});
const stepControl = atlas.steps.length > 1 && (hasMaps || atlas.legs.length > 0) && addControl(
  "step", "Step", slider(atlas.steps.length - 1), (i) => (view.step = atlas.steps[i]), () => atlas.steps.indexOf(view.step));
const stageControl = atlas.stages.length > 1 && hasMaps && addControl(
  "mode", "Stage of the task", select(column(atlas.stages, "title")), (mode) => (view.mode = mode), () => view.mode);
if (atlas.legs.length) addControl("runs", "Sample runs", checkbox(), (isOn) => (view.runs = isOn), () => view.runs);
const scaleControl = size > 1
  && addControl("to-scale", "Equal scales", checkbox(), (isOn) => (view.toScale = isOn), () => view.toScale);

// Paper has no controls, so a caption says where the set is cut.
function sectionText(axes) {
  const fixed = range(size).filter((axis) => !axes.includes(axis));
  return fixed.length ? `Cut at ${fixed.map((axis) => stateText(axis, view.at[axis])).join(", ")}.` : "";
}

function captionOfMap() {
  const { step } = view.step, stage = atlas.stages[view.mode];
  return [
    stageControl && `Stage ${view.mode}. ${stage.story}\n`,
    sectionText(view.axes.slice(0, 2)),
    hasMaps && stepControl && `The probability of success for a run that is at each state at step ${step}.`,
    !hasMaps && stepControl && `The sets are those of step 0. The dots mark the runs at step ${step}.`,
    size > 1 && "A run fails in the grey.",
    isPlanned && "A state with no plan is not settled: a better controller may exist.",
    (atlas.steps[0].maps || atlas.sets.some((set) => set.map && set.kind.side === "inside"))
      && "Probabilities are interpolated from a lattice, and prove nothing.",
    isSketched && "The inner set is drawn from some of its points, so states just outside it may be proved too.",
    size > 2 && "Runs and states are projected.",
    atlas.pinned && `Not shown: ${atlas.pinned}.`,
  ].filter(Boolean).join(" ");
}

async function show(id, { data, layout, words }, tallest = 600) {
  const target = Object.assign(byId(id), { hidden: false, words }), width = target.clientWidth;
  // On a phone, the legend takes a line for each entry.
  const lines = data.filter((trace) => trace.showlegend).flatMap(({ name }) => name.split("<br>")).length;
  const height = isNarrow() ? (size > 1 ? 340 : 440) + 19 * lines : tallest;
  target.style.cssText = `height: ${height}px; --drawn: ${width}`;
  const moves = layout.scene ? ["tableRotation", "zoom3d", "resetCameraLastSave3d"] : ["zoom2d", "pan2d", "resetScale2d"];
  const config = { displaylogo: false, typesetMath: false, scrollZoom: false, modeBarButtons: [["toImage", ...moves]] };
  config.doubleClick = isTouch ? false : "reset"; // Plotly can take one tap for two clicks.
  await Plotly.react(target, data, { ...layout, width, height }, config);
}

// The surface is slow to build, so it is drawn only when something that it shows has changed.
let surfaceShown = "";

async function draw() {
  controls.forEach((update) => update());
  stateControls.forEach(({ label, output }, axis) => {
    label.hidden = view.axes.slice(0, 2).includes(axis);
    output.textContent = coordinateText(axis, view.at[axis]);
  });
  if (stepControl) stepControl.output.textContent = view.step.step;
  if (scaleControl) scaleControl.label.hidden = !suitsEqualScales(view.axes.slice(0, 2));
  byId("caption").textContent = captionOfMap();
  await show("map", size > 1 ? planeChart(view) : lineChart(view));
  if (size === 1 && (atlas.legs.length || (hasMaps && stepControl))) await show("second", timeChart(view));
  if (atlas.costs.length) await show("costs", costChart(), 400);
  const others = view.at.filter((_, axis) => !view.axes.includes(axis));
  const surface = JSON.stringify([view.axes, others, view.step.step, view.mode, view.runs, byId("map").clientWidth]);
  if (hasSurface && surface !== surfaceShown) {
    surfaceShown = surface;
    const hint = isTouch ? "Tap the surface for the buttons that turn it." : "Drag to turn it.";
    const what = `The set over three states, at step ${hasMaps ? view.step.step : 0}. ${sectionText(view.axes)} `;
    byId("second-caption").replaceChildren(what, element("span", { className: "on-screen" }, hint));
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
    showReadout();
    byId("explorer").ariaBusy = String(isWaiting);
  });
}

// A browser that comes back to the page may have put other values in the controls.
addEventListener("pageshow", drawSoon);
// A phone's window changes its height as it scrolls, which needs no new drawing.
let drawnWidth = innerWidth;
addEventListener("resize", () => {
  if (innerWidth === drawnWidth || matchMedia("print").matches) return;
  drawnWidth = innerWidth;
  drawSoon();
});
