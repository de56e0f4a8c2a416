// Two agents side by side, and the controls that move them through the episode.

const FRAME_MS = 800;

const heading = (title, note) => html("h3", {}, html("span", { title }, title), html("small", {}, note));

function gauge(name, note, share, value, footnote) {
  const bar = html("div", { class: "track" }, html("i", { style: `width: ${Math.round(100 * share)}%` }));
  const title = html("span", { title: `${name} ${note}` }, html("b", {}, shorten(name, 18)), note);
  return html("li", { class: "gauge" }, title, value, bar, footnote && html("small", {}, footnote));
}

function picture(replay, frame) {
  const numbered = (names, k) => (names[k] === String(k + 1) ? names[k] : `${k + 1} ${names[k]}`);
  const charge = frame.trucks.map((truck, k) =>
    gauge(numbered(replay.trucks, k), truck.activity, truck.charge, `${Math.round(100 * truck.charge)}%`),
  );
  const work = frame.crews.map((crew, c) => gauge(numbered(replay.crews, c), crew.activity, crew.progress));
  const fuel = frame.fuel.map((share, m) =>
    gauge(replay.sites[m].name, "", share, `${frame.fuelMwh[m].toFixed(1)} MWh`, frame.sources[m]),
  );
  const gauges = html(
    "div",
    { class: "gauges" },
    charge.length > 0 && [heading(replay.chargeTitle), html("ul", { class: "charge" }, charge)],
    [heading("Usable fuel left"), html("ul", {}, fuel)],
  );
  const feeders = replay.feeders.map((feeder, f) => {
    const isWide = replay.feeders.length === 1 || feeder.columns > 24 || feeder.buses.length > 50;
    const [state, kind] = [frame.feeders[f], isWide ? "feeder wide" : "feeder"];
    const diagram = feederDiagram(feeder, state, frame.tripped, isWide);
    return html("div", { class: kind }, heading(feeder.name, state.note), diagram, state.suppliers && html("p", {}, state.suppliers));
  });
  const repairs = [heading(work.length ? "Crews' work" : "No crews", frame.faultCount), html("ul", {}, work)];
  return [
    html("div", { class: "upper" }, roadMap(replay, frame), gauges),
    frame.faultCount && html("div", { class: "gauges work" }, repairs),
    html("div", { class: "feeders" }, feeders),
  ];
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
  const { frames } = replay.agents.reduce((a, b) => (b.frames.length > a.frames.length ? b : a));
  const last = frames.length - 1; // an episode with substations ends with its own last repair
  const sides = replay.pair.map((name, side) => newSide(replay, name, side, redraw));
  let timer = null;

  function redraw() {
    const [now, agents] = [slider.valueAsNumber, sides.map((side) => side.agent())];
    sides.forEach(({ spent, stage }, side) => {
      const frame = agents[side].frames[now] ?? agents[side].frames.at(-1);
      const words = `The episode ended at hour ${+frame.hour.toFixed(2)}. This was its last interval.`;
      const ending = now >= agents[side].frames.length && html("p", { class: "ended" }, words);
      spent.textContent = dollars(frame.total);
      stage.replaceChildren(...[ending, ...picture(replay, frame)].filter(Boolean));
    });
    byId("period").value = frames[now].period;
    byId("outage").textContent = frames[now].outage.join(" · ");
    slider.setAttribute("aria-valuetext", byId("period").value);
    const clock = { frames, now, goTo };
    byId("timeline").replaceChildren(costChart(agents, clock));
    const key = (text, side) => html("li", {}, canvas(22, 10, "", line(`series side-${side}`, 0, 5, 22, 5)), text);
    byId("timeline-legend").replaceChildren(...agents.map((agent) => agent.name).map(key));
    if (replay.isStorm) {
      byId("restored").replaceChildren(restoredChart(agents, clock));
      byId("restored-legend").replaceChildren(...agents.map(levelsText).map(key));
    }
    if (replay.crews.length) {
      byId("spells").replaceChildren(...agents.flatMap((agent) => [heading(agent.name), crewChart(replay.crews, agent, clock)]));
    }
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
  const longest = Math.max(...frames.map((frame) => frame.period.length));
  byId("period").style.minWidth = `${0.85 * longest}ch`; // so that the slider keeps its length as it is dragged
  slider.addEventListener("input", () => {
    pause();
    redraw();
  });
  button.addEventListener("click", () => (timer === null ? play() : pause()));
  byId("symbols").append(...symbolKeys(replay.stormKeys));
  byId("restoration").hidden = !replay.isStorm;
  byId("crews").hidden = !replay.crews.length;
  byId("replay").hidden = false;
  redraw();
}

if (DATA.replay) showReplay(DATA.replay);
