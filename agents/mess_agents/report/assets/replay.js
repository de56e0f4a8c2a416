// Two agents side by side, and the controls that move them through the episode.

const FRAME_MS = 800;

const heading = (title, note) => html("h3", {}, html("span", { title }, title), html("small", {}, note));

function gauge(name, note, share, value, footnote) {
  const bar = html("div", { class: "track" }, html("i", { style: `width: ${Math.round(100 * share)}%` }));
  const title = html("span", { title: `${name} ${note}` }, html("b", {}, shorten(name, 18)), note);
  return html("li", { class: "gauge" }, title, value, bar, footnote && html("small", {}, footnote));
}

function picture(replay, frame) {
  const charge = frame.trucks.map((truck, k) => {
    const name = replay.trucks[k] === String(k + 1) ? replay.trucks[k] : `${k + 1} ${replay.trucks[k]}`;
    return gauge(name, truck.activity, truck.charge, `${Math.round(100 * truck.charge)}%`);
  });
  const fuel = frame.fuel.map((share, m) =>
    gauge(replay.sites[m].name, "", share, `${frame.fuelMwh[m].toFixed(1)} MWh`, frame.sources[m]),
  );
  const gauges = html(
    "div",
    { class: "gauges" },
    charge.length > 0 && [heading("Truck charge"), html("ul", { class: "charge" }, charge)],
    [heading("Usable fuel left"), html("ul", {}, fuel)],
  );
  const feeders = replay.feeders.map((feeder, f) => {
    const isWide = replay.feeders.length === 1 || feeder.columns > 24 || feeder.buses.length > 50;
    const [state, kind] = [frame.feeders[f], isWide ? "feeder wide" : "feeder"];
    const diagram = feederDiagram(feeder, state, frame.tripped, isWide);
    return html("div", { class: kind }, heading(feeder.name, state.note), diagram);
  });
  return [html("div", { class: "upper" }, roadMap(replay, frame), gauges), html("div", { class: "feeders" }, feeders)];
}

function timeline(agents, now, goTo) {
  const [width, height, left] = [1150, 190, 56];
  const frames = agents[0].frames;
  const x = (t) => left + (t / frames.length) * (width - left - 24);
  const y = scale([0, ...agents.flatMap((agent) => agent.frames.map((frame) => frame.cost))], height - AXIS_HEIGHT, 8, 5);
  const slots = frames.map((frame, t) => {
    const costs = agents.map((agent) => `${agent.name}: ${dollars(agent.frames[t].cost)}`);
    const box = { x: x(t), y: 0, width: x(1) - x(0), height: height - AXIS_HEIGHT };
    const slot = svg("rect", { class: t === now ? "slot now" : "slot", ...box }, tip([frame.period, ...costs].join("\n")));
    slot.addEventListener("click", () => goTo(t));
    return slot;
  });
  const hundredths = scale([0, 100 * frames.at(-1).hour], left, x(frames.length), 12); // `scale` has whole ticks
  const hours = hundredths.ticks.map((tick) => write("tick", hundredths(tick), height - AXIS_HEIGHT / 2, `${tick / 100} h`));
  const grid = y.ticks.map((tick) => [
    line("gridline", left, y(tick), x(frames.length), y(tick)),
    write("tick left", left - 8, y(tick), briefDollars(tick)),
  ]);
  const series = agents.map((agent, side) =>
    polyline(`series side-${side}`, agent.frames.flatMap(({ cost }, t) => [[x(t), y(cost)], [x(t + 1), y(cost)]])),
  );
  return canvas(width, height, "Cost of each interval", slots, grid, hours, series);
}

function newSide(replay, name, side, redraw) {
  const options = replay.agents.map((agent) => html("option", {}, agent.name));
  const choice = html("select", { "aria-label": side ? "Second agent" : "First agent" }, options);
  choice.selectedIndex = replay.agents.findIndex((agent) => agent.name === name);
  choice.addEventListener("change", redraw);
  const [spent, stage] = [html("b"), html("div", { class: "stage" })];
  const head = html("div", { class: "side-head" }, choice, html("span", { class: "spent" }, spent, " so far"));
  byId("sides").append(html("div", { class: `card side side-${side}` }, head, stage));
  return { agent: () => replay.agents[choice.selectedIndex], spent, stage };
}

function showReplay(replay) {
  const [slider, button] = [byId("slider"), byId("play")];
  const last = replay.agents[0].frames.length - 1;
  const sides = replay.pair.map((name, side) => newSide(replay, name, side, redraw));
  let timer = null;

  function redraw() {
    const [now, agents] = [slider.valueAsNumber, sides.map((side) => side.agent())];
    sides.forEach(({ spent, stage }, side) => {
      spent.textContent = dollars(agents[side].frames[now].total);
      stage.replaceChildren(...picture(replay, agents[side].frames[now]));
    });
    byId("period").value = agents[0].frames[now].period;
    byId("outage").textContent = agents[0].frames[now].outage.join(" · ");
    slider.setAttribute("aria-valuetext", byId("period").value);
    byId("timeline").replaceChildren(timeline(agents, now, goTo));
    const key = (side) => canvas(22, 10, "", line(`series side-${side}`, 0, 5, 22, 5));
    byId("timeline-legend").replaceChildren(...agents.map((agent, side) => html("li", {}, key(side), agent.name)));
  }

  function goTo(interval) {
    slider.value = interval;
    if (interval >= last) pause();
    redraw();
  }

  function play() {
    button.textContent = "Pause";
    timer = setInterval(() => goTo(slider.valueAsNumber + 1), FRAME_MS);
    if (slider.valueAsNumber === last) goTo(0);
  }

  function pause() {
    clearInterval(timer);
    [timer, button.textContent] = [null, "Play"];
  }

  slider.max = last;
  const longest = Math.max(...replay.agents[0].frames.map((frame) => frame.period.length));
  byId("period").style.minWidth = `${0.85 * longest}ch`; // so that the slider keeps its length as it is dragged
  slider.addEventListener("input", () => {
    pause();
    redraw();
  });
  button.addEventListener("click", () => (timer === null ? play() : pause()));
  byId("symbols").append(...symbolKeys());
  byId("replay").hidden = false;
  redraw();
}

if (DATA.replay) showReplay(DATA.replay);
