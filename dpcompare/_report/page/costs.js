// The cost against the risk, for the controllers that were tried from each state.

const CHOSEN = { cheapest: "star", usual: "square", safest: "diamond" };

function costChart() {
  const risk = 1 - atlas.beta, color = (i) => atlas.runColours[i % atlas.runColours.length];
  const data = atlas.costs.flatMap(({ title, points }, i) => named(`Tried from ${title}`, [
    { mode: "markers", x: column(points, "risk"), y: column(points, "cost"), marker: { color: color(i), size: 6, opacity: 0.6 } }]));
  for (const [key, symbol] of Object.entries(CHOSEN)) {
    data.push(...named(`The ${key}`, atlas.costs.flatMap(({ [key]: found }, i) => (found ? [{
      mode: "markers", x: [1 - found.success], y: [found.cost], cliponaxis: false,
      marker: { symbol: `${symbol}-open`, color: color(i), size: 13, line: { width: 1.5 } },
    }] : []))));
  }
  const label = { text: "1 − β", textposition: "end", textangle: 0, xanchor: "left", yanchor: "top" };
  const shapes = [{ type: "line", x0: risk, x1: risk, y0: 0, y1: 1, yref: "paper", line: { dash: "dot", width: 1 }, label }];
  // Controllers far past the allowed risk would crowd the others together.
  const xaxis = { title: { text: "Risk of failure" }, range: [-0.1 * risk, Math.min(4 * risk, 1)], automargin: true };
  return { data, layout: layoutOf([], { xaxis, yaxis: { title: { text: "Mean cost" }, automargin: true }, shapes }) };
}
