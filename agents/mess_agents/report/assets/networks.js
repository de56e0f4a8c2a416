// The road map and the feeders in one interval. Each symbol is centred on (0, 0) and `size` across.

// Directions in which a site's name is tried, and a truck's disc: the nearest first, and of those the one above.
const AROUND = [[0, 1], [1, 0], [-1, 0], [1, -1], [1, 1], [-1, -1], [-1, 1]];
const STEPS = [-4, -2, 0, 2, 4];
const NEAREST_FIRST = STEPS.flatMap((x) => STEPS.map((y) => [x, y])).sort(
  (a, b) => Math.hypot(a[0], a[1] + 0.9) - Math.hypot(b[0], b[1] + 0.9),
);

const moved = ([x, y], ...children) => svg("g", { transform: `translate(${x} ${y})` }, children);
const polygon = (kind, size, corners) =>
  svg("polygon", { class: kind, points: corners.map((value) => (value * size) / 2).join(" ") });

const diamond = (kind, size) => polygon(kind, size, [0, -1, 1, 0, 0, 1, -1, 0]);
const square = (kind, size) => polygon(kind, size, [-1, -1, 1, -1, 1, 1, -1, 1]);
const disc = (kind, size) => svg("circle", { class: kind, r: size / 2 });
const triangle = (size) => polygon("depot", size, [0, -1, 1, 0.8, -1, 0.8]);
const hexagon = (kind, size) => polygon(kind, size, [0, -1, 0.87, -0.5, 0.87, 0.5, 0, 1, -0.87, 0.5, -0.87, -0.5]);
const slash = (size) => line("slash", -size / 7, size / 2, size / 7, -size / 2);
const cross = (size) =>
  polygon("cross", size / 2, [0, -1, 1, -2, 2, -1, 1, 0, 2, 1, 1, 2, 0, 1, -1, 2, -2, 1, -1, 0, -2, -1, -1, -2]);
const badge = (number, kind = "truck") =>
  svg(
    "g",
    { class: kind },
    kind === "crew" ? square("", 15) : disc("", 17),
    svg("text", { y: 0.5, style: number > 9 ? "font-size: 8.5px" : "" }, `${number}`),
  );
const band = (kind, points, width) =>
  fill(polyline(`island ${SOURCES[kind].style}`, points), { "stroke-width": width }, []);

// From the back to the front: a site's symbol on the map, which is larger if another lies on it.
const SITES = {
  substation: (isCovered) => hexagon("substation", isCovered ? 21 : 14),
  depot: (isCovered) => triangle(isCovered ? 20 : 13),
  "connection point": (isCovered) => disc("point", isCovered ? 16 : 7),
  microgrid: () => diamond("microgrid", 16),
};
// The ring around a source's bus, and its size in buses.
const SOURCES = {
  substation: { style: "at-substation", ring: hexagon, across: 2.3 },
  "connection point": { style: "at-point", ring: disc, across: 1.9 },
  microgrid: { style: "at-microgrid", ring: diamond, across: 2.3 },
};

function symbolKeys(stormKeys) {
  const storm = {
    substation: SITES.substation(),
    "connection point": SITES["connection point"](),
    "generator truck": badge(1, "truck generator"),
    crew: badge(1, "crew"),
    faults: disc("fault", 17),
  };
  for (const kind in SOURCES) storm[`fed by ${kind}`] = band(kind, [[-7, 0], [7, 0]], 7);
  const symbols = {
    microgrid: diamond("microgrid", 15),
    depot: triangle(13),
    truck: badge(1),
    route: line("route", -9, 0, 9, 0),
    damage: cross(11),
    "open switch": slash(13),
    "critical load": square("plain", 10),
    "other load": disc("plain", 10),
    served: square("served", 10),
    unserved: square("unserved", 10),
  };
  for (const name of stormKeys) symbols[name] = storm[name];
  return Object.entries(symbols).map(([name, symbol]) => html("li", {}, canvas(22, 18, name, moved([11, 9], symbol)), name));
}

/** The items that share each key, in their order. */
function grouped(items, keyOf) {
  const groups = new Map();
  for (const item of items) groups.set(keyOf(item), [...(groups.get(keyOf(item)) ?? []), item]);
  return [...groups.values()];
}

/** Finds places on a canvas that cover nothing earlier. A box is its centre, and half its width and height. */
function freeSpace(width, height) {
  const boxes = [];
  const isFree = ([x, y, w, h]) =>
    Math.min(x, width - x) >= w &&
    Math.min(y, height - y) >= h &&
    boxes.every((box) => Math.abs(x - box[0]) >= w + box[2] || Math.abs(y - box[1]) >= h + box[3]);
  return {
    reserve: (point, size) => boxes.push([...point, size / 2, size / 2]),
    take([x, y], [w, h], directions, gap) {
      const box = directions.map(([dx, dy]) => [x + dx * (w + gap), y + dy * (h + gap), w, h]).find(isFree);
      if (box) boxes.push(box);
      return box;
    },
  };
}

function siteNameWidth(name) {
  const ruler = document.createElement("canvas").getContext("2d");
  ruler.font = `600 11px ${getComputedStyle(document.body).fontFamily}`;
  return ruler.measureText(name).width;
}

function roadMap({ junctions, roads, sites, namedSites, trucks, generatorTrucks, crews }, frame) {
  const [[left, right], [top, bottom]] = [0, 1].map((axis) => extent(junctions.map((point) => point[axis])));
  const [width, height, margin] = [300, crews.length && right - left < 0.7 ? 440 : 320, 22]; // a storm needs room
  const space = freeSpace(width, height);
  const zoom = Math.min((width - 2 * margin) / (right - left || 1), (height - 2.6 * margin) / (bottom - top || 1));
  const place = ([x, y]) => [width / 2 + zoom * (x - (left + right) / 2), height / 2 + zoom * (y - (top + bottom) / 2)];
  const fineness = clamp(9 / Math.sqrt(junctions.length), 0.3, 1);
  const ends = (road) => road.ends.map((junction) => place(junctions[junction]));

  const crowds = (some) => grouped(some, (site) => site.junction).map((here) => [place(junctions[here[0].junction]), here]);
  const places = crowds(sites).map(([point, here]) => {
    space.reserve(point, 16);
    const kinds = Object.keys(SITES).filter((kind) => here.some((site) => site.kind === kind));
    const symbols = kinds.map((kind) => SITES[kind](kind !== kinds.at(-1)));
    return moved(point, symbols, tip(here.map((site) => site.name).join(", ")));
  });
  const names = crowds(sites.slice(0, namedSites)).map(([point, here]) => {
    const name = shorten(here.map((site) => site.name).join(", "), 16);
    const box = space.take(point, [siteNameWidth(name) / 2 + 1, 6], AROUND, 9);
    return box && write("site", box[0], box[1], name);
  });
  const down = new Set(frame.roadsDown);
  const open = roads.filter((_, r) => !down.has(r)).map((road) => `M${ends(road).join("L")}`);
  const damage = frame.roadsDown.map((r) => {
    const [[x1, y1], [x2, y2]] = ends(roads[r]);
    const mark = moved([(x1 + x2) / 2, (y1 + y2) / 2], cross(11 * Math.sqrt(fineness)), tip(`${roads[r].name} is down`));
    return [line("road down", x1, y1, x2, y2), mark];
  });
  const trips = frame.tripped.map((m) =>
    moved(place(junctions[sites[m].junction]), cross(10), tip(`The generator of ${sites[m].name} has tripped`)),
  );
  const nearby = (at) => space.take(place(at), [8.5, 8.5], NEAREST_FIRST, 0.25) ?? place(at);
  const badges = [
    frame.trucks.map(({ at, activity }, k) =>
      moved(nearby(at), badge(k + 1, generatorTrucks[k] ? "truck generator" : "truck"), tip(`Truck ${trucks[k]}: ${activity}`)),
    ),
    frame.crews.map(({ at, activity }, c) => moved(nearby(at), badge(c + 1, "crew"), tip(`Crew ${crews[c]}: ${activity}`))),
  ];
  const routes = [
    frame.trucks.map((truck) => polyline("route", truck.route.map(place))),
    frame.crews.map((crew) => polyline("route of-crew", crew.route.map(place))),
  ];
  const faults = frame.faults.map(({ junction, names }) => {
    const room = sites.some((site) => site.junction === junction) ? 450 : 0; // to show around the site's symbol
    const size = Math.min(Math.sqrt(clamp(14000 / junctions.length, 110, 420) * Math.sqrt(names.length) + room), 42);
    return moved(place(junctions[junction]), disc("fault", size), tip(`Open faults: ${names.join(", ")}`));
  });
  const network = svg("path", { class: "road", d: open.join(""), "stroke-width": 2.2 * fineness });
  return fill(canvas(width, height, "Road map", network, faults, routes, damage, places, names, trips, badges), { class: "map" }, []);
}

function feederDiagram(feeder, state, tripped, isWide) {
  const width = isWide ? 550 : 270;
  const height = clamp(16 * feeder.rows, isWide ? 90 : 104, 260);
  const place = ([x, y]) => [16 + x * (width - 32), 16 + y * (height - 32)];
  const size = clamp(0.58 * Math.min((width - 32) / feeder.columns, (height - 32) / feeder.rows), 2, 11);
  const [open, down, faults] = [state.open, state.down, state.faults].map((branches) => new Set(branches));

  const branches = feeder.branches.map(({ path }, b) =>
    polyline(`branch ${down.has(b) ? "down" : open.has(b) ? "open" : ""}`, path.map(place)),
  );
  const switches = state.open.map((b) => {
    const { name, path } = feeder.branches[b];
    const mark = down.has(b) ? cross(Math.max(1.1 * size, 7)) : slash(Math.max(1.6 * size, 8));
    const [halo, words] = faults.has(b) ? [disc("fault", Math.max(2 * size, 12)), "has a fault"] : [];
    return moved(place(path[path.length >> 1]), halo, mark, tip(`${name} ${words ?? (down.has(b) ? "is down" : "is open")}`));
  });
  const islands = feeder.sources.map(({ site, kind }) =>
    (state.islands[site] ?? []).map((b) => band(kind, feeder.branches[b].path.map(place), Math.max(0.9 * size, 3.5))),
  );
  const atSource = (symbol) => (source) => moved(place(feeder.buses[source.bus].at), symbol(source));
  const sources = [...feeder.sources].reverse().map(
    atSource(({ site, bus, kind }) => {
      const { style, ring, across } = SOURCES[kind];
      const isCovered = kind !== "microgrid" && feeder.sources.some((other) => other.site < site && other.bus === bus);
      return ring(`source ${style} ${site in state.islands ? "live" : ""}`, Math.max((isCovered ? 2.8 : across) * size, 10));
    }),
  );
  const trips = feeder.sources
    .filter((source) => tripped.includes(source.site))
    .map(atSource(() => cross(Math.max(1.1 * size, 7))));
  const buses = feeder.buses.map(({ name, at, loaded, critical }, i) => {
    if (!loaded) return moved(place(at), disc("joint", 0.45 * size));
    const [shape, percent] = [critical ? square : disc, state.percent[i]];
    const layers = [percent < 100 && shape("unserved", size), percent > 0 && shape("served", size * Math.sqrt(percent / 100))];
    return moved(place(at), layers, tip(`Bus ${name}: ${percent}% served`));
  });
  return canvas(width, height, feeder.name, islands, branches, sources, buses, switches, trips);
}
