// The charts of all disasters: one row for each agent.

const AXIS_HEIGHT = 24;

/** `drawRow(agent, x, y)` draws one agent around the height y, where `x` places dollars. */
function rowChart({ label, width, rowHeight, margin, values }, agents, drawRow) {
  const longest = extent(agents.map((agent) => shorten(agent.name, 22).length))[1];
  const left = 22 + 7.6 * longest;
  const height = agents.length * rowHeight;
  const x = scale(values, left, width - margin, Math.min(width / 75, 10));
  const axis = x.ticks.map((tick) => [
    line(tick === 0 ? "gridline zero" : "gridline", x(tick), 0, x(tick), height),
    write("tick", x(tick), height + AXIS_HEIGHT / 2, briefDollars(tick)),
  ]);
  const rows = agents.map((agent, row) => {
    const y = (row + 0.5) * rowHeight;
    return [write("name", left - 14, y, shorten(agent.name, 22), tip(agent.name)), drawRow(agent, x, y)];
  });
  return canvas(width, height + AXIS_HEIGHT, label, axis, rows);
}

function meanBar(agent, x, y) {
  const parts =
    agent.interruption_cost === null
      ? [["unsplit", agent.mean_cost]]
      : [
          ["interruption", agent.interruption_cost],
          ["generation", agent.generation_cost],
          ["fleet", agent.transport_cost + agent.battery_cost],
        ];
  let sum = 0;
  const bars = parts.map(([kind, cost]) => {
    const box = { x: x(sum), y: y - 10, width: x(cost) - x(0), height: 20 };
    sum += cost;
    return svg("rect", { class: `part ${kind}`, ...box }, tip(`${kind}: ${dollars(cost)}`));
  });
  return [bars, write("value", x(sum) + 8, y, dollars(agent.mean_cost))];
}

function quantile(sorted, share) {
  const at = share * (sorted.length - 1);
  const below = Math.floor(at);
  return sorted[below] + (at - below) * (sorted[Math.ceil(at)] - sorted[below]);
}

/** `values` has an entry for each disaster, which is null where there is no result. */
function strip(values, x, y) {
  const sorted = values.filter((value) => value !== null).sort((a, b) => a - b);
  if (!sorted.length) return [];
  const [low, high] = [0.25, 0.75].map((share) => x(quantile(sorted, share)));
  const mean = sorted.reduce((a, b) => a + b) / sorted.length;
  const radius = clamp(24 / Math.sqrt(sorted.length), 1.2, 3.8);
  const dots = values.map((value, i) => {
    const scatter = ((i * 0.618 + 0.5) % 1) - 0.5; // evenly spread, and the same in every row
    const place = { cx: x(value), cy: y + 20 * scatter, r: radius };
    const name = DATA.comparison.disasters[i];
    return value !== null && svg("circle", { class: "dot", ...place }, tip(`${name}: ${dollars(value)}`));
  });
  const box = svg("rect", { class: "box", x: low, y: y - 14, width: high - low, height: 28, rx: 3 });
  return [box, dots, fill(line("mean", x(mean), y - 14, x(mean), y + 14), {}, [tip(`mean: ${dollars(mean)}`)])];
}

function stripChart(label, agents, valuesOf, including) {
  const values = [...including, ...agents.flatMap(valuesOf).filter((value) => value !== null)];
  const frame = { label, width: 550, rowHeight: 44, margin: 22, values };
  return rowChart(frame, agents, (agent, x, y) => strip(valuesOf(agent), x, y));
}

function showComparison({ agents, baseline }) {
  if (!agents.length) {
    byId("distribution").hidden = byId("means").parentElement.hidden = true;
    return;
  }
  const values = [0, ...agents.map((agent) => agent.mean_cost)];
  const frame = { label: "Mean cost of each agent", width: 1150, rowHeight: 34, margin: 84, values };
  byId("means").append(rowChart(frame, agents, meanBar));
  byId("costs").append(stripChart("Cost of each disaster", agents, (agent) => agent.costs, []));

  const title = `Cost minus that of ${baseline.name} in the same disaster`;
  const differences = (agent) =>
    agent.costs.map((cost, i) => (cost === null || baseline.costs[i] === null ? null : cost - baseline.costs[i]));
  byId("differences-title").append(title);
  byId("differences").append(stripChart(title, agents, differences, [0]));
}

showComparison(DATA.comparison);
