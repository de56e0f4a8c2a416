// Charts over the intervals of the replay. `clock` has the `frames` of the longest episode, `now` and `goTo`.

const [TIME_LEFT, TIME_RIGHT, TIME_WIDTH] = [56, 1126, 1150];

/** `draw(x)` returns the content, where `x` places the start of an interval. `notes(t)` describe interval t. */
function timeChart(label, height, { frames, now, goTo }, notes, draw) {
  const x = (t) => TIME_LEFT + (t / frames.length) * (TIME_RIGHT - TIME_LEFT);
  const slots = frames.map((frame, t) => {
    const box = { x: x(t), y: 0, width: x(1) - x(0), height: height - AXIS_HEIGHT };
    const slot = svg("rect", { class: t === now ? "slot now" : "slot", ...box }, tip([frame.period, ...notes(t)].join("\n")));
    slot.addEventListener("click", () => goTo(t));
    return slot;
  });
  const hundredths = scale([0, 100 * frames.at(-1).hour], TIME_LEFT, TIME_RIGHT, 12); // `scale` has whole ticks
  const hours = hundredths.ticks.map((tick) => write("tick", hundredths(tick), height - AXIS_HEIGHT / 2, `${tick / 100} h`));
  return canvas(TIME_WIDTH, height, label, slots, hours, draw(x));
}

/** A line for each agent, which ends with its episode. The scale reaches `least` or more. */
function seriesChart(label, agents, clock, valueOf, { least, brief, full }) {
  const height = 190;
  const y = scale([0, least, ...agents.flatMap((agent) => agent.frames.map(valueOf))], height - AXIS_HEIGHT, 8, 5);
  const notes = (t) => agents.map(({ name, frames }) => `${name}: ${t < frames.length ? full(valueOf(frames[t])) : "ended"}`);
  const steps = (frames, x) => frames.flatMap((frame, t) => [t, t + 1].map((edge) => [x(edge), y(valueOf(frame))]));
  return timeChart(label, height, clock, notes, (x) => [
    y.ticks.map((tick) => [
      line("gridline", TIME_LEFT, y(tick), TIME_RIGHT, y(tick)),
      write("tick left", TIME_LEFT - 8, y(tick), brief(tick)),
    ]),
    agents.map((agent, side) => polyline(`series side-${side}`, steps(agent.frames, x))),
  ]);
}

const costChart = (agents, clock) =>
  seriesChart("Cost of each interval", agents, clock, (frame) => frame.cost, { least: 0, brief: briefDollars, full: dollars });

function restoredChart(agents, clock) {
  const format = { least: 100, brief: (percent) => `${percent}%`, full: (percent) => `${percent.toFixed(1)}%` };
  return seriesChart("Load restored", agents, clock, (frame) => 100 * frame.restored, format);
}

/** From when each share of the load stays served. */
function levelsText({ name, levels }) {
  const words = levels.map(({ percent, hour }) => {
    const when = hour === null ? "not reached" : `from hour ${+hour.toFixed(2)}`;
    return `${percent < 100 ? `${percent}%` : "all"} ${when}`;
  });
  return words.length ? `${name}: ${words.join(", ")}` : name;
}

/** A row for each crew, with a thin bar where it drove and a thick one where it worked. */
function crewChart(crews, agent, clock) {
  const rowHeight = clamp(400 / crews.length, 13, 24);
  const bar = (crew, x, y) => ({ start, end, branch, drove }) => {
    const [width, height] = [x(end) - x(start), rowHeight * (drove ? 0.2 : 0.75)];
    const box = { class: drove ? "driving" : "working", x: x(start), y: y - height / 2, width, height };
    const hasRoom = !drove && rowHeight > 18 && width > 7 * branch.length + 4;
    return [
      svg("rect", box, tip(`Crew ${crew} ${drove ? "drove towards" : "worked on"} ${branch}`)),
      hasRoom && write("job", x(start) + width / 2, y, branch),
    ];
  };
  const rows = (x) =>
    crews.map((crew, c) => {
      const y = (c + 0.5) * rowHeight;
      return [write("tick left", TIME_LEFT - 8, y, shorten(crew, 6), tip(crew)), agent.spells[c].map(bar(crew, x, y))];
    });
  return timeChart(`Crews of ${agent.name}`, crews.length * rowHeight + AXIS_HEIGHT, clock, () => [], rows);
}
