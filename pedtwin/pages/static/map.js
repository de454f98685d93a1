// The map of the counters. It is laid out for the width at hand, so that its text stays legible.

const MARKER_RADIUS = 6, MAX_MAP_HEIGHT = 480, LABEL_HEIGHT = 14, LETTER_WIDTH = 6.6; // in pixels
const LONGEST_LABEL = 22, ALL_NAMED_UP_TO = 30, MAX_NUDGES = 60;

// Each status has a shape as well as a colour.
const SHAPES = {
  broken: "M0 -8L8 6H-8Z",
  check: "M0 -7.5L7.5 0L0 7.5L-7.5 0Z",
  retired: "M-5.5 -5.5H5.5V5.5H-5.5Z",
  sound: "M-5 0A5 5 0 1 0 5 0A5 5 0 1 0 -5 0",
};
const statusIcon = (status) =>
  svg("svg", { class: "icon", viewBox: "-9 -9 18 18", "aria-hidden": "true" }, svg("path", { class: status, d: SHAPES[status] }));
const statusLabel = (status) => html("span", { class: "status" }, statusIcon(status), capital(status));

// Moves each point along a spiral until it hides no earlier one.
function spreadOut(points) {
  const placed = [];
  for (const [x, y] of points) {
    const tries = integers(0, MAX_NUDGES).map((turn) =>
      [x + 3 * Math.sqrt(turn) * Math.cos(2.4 * turn), y + 3 * Math.sqrt(turn) * Math.sin(2.4 * turn)]);
    placed.push(tries.find(([u, v]) => placed.every(([a, b]) => Math.hypot(a - u, b - v) > 1.5 * MARKER_RADIUS)) ?? [x, y]);
  }
  return placed;
}

// Returns a label beside each of the first points, or nothing where there is no room.
function placeLabels(names, points, width, height) {
  const taken = points.map(([x, y]) => [x - MARKER_RADIUS, y - MARKER_RADIUS, x + MARKER_RADIUS, y + MARKER_RADIUS]);
  taken.push([0, height - 2 * LABEL_HEIGHT, 70, height]); // the scale
  const isFree = ([left, top, right, bottom]) => left >= 0 && top >= 0 && right <= width && bottom <= height
    && taken.every((box) => box[0] >= right || box[2] <= left || box[1] >= bottom || box[3] <= top);
  return names.map((name, place) => {
    const text = name.length > LONGEST_LABEL ? `${name.slice(0, LONGEST_LABEL - 9)}…${name.slice(-8)}` : name;
    const [x, y] = points[place], length = LETTER_WIDTH * text.length, gap = MARKER_RADIUS + 3;
    const beside = [y - LABEL_HEIGHT / 2, y - LABEL_HEIGHT - 2, y + 2].flatMap((top) => [[x + gap, top], [x - gap - length, top]]);
    const corners = [...beside, [x - length / 2, y - gap - LABEL_HEIGHT], [x - length / 2, y + gap]];
    const box = corners.map(([left, top]) => [left, top, left + length, top + LABEL_HEIGHT]).find(isFree);
    if (!box) return null;
    taken.push(box);
    const side = box[0] > x ? "start" : box[2] < x ? "end" : "middle";
    return svg("text", { x: { start: box[0], end: box[2], middle: x }[side], y: box[3] - 3, "text-anchor": side }, text);
  });
}

function scaleBar(metresToAPixel, height) {
  const power = 10 ** Math.floor(Math.log10(100 * metresToAPixel));
  const metres = [5, 2, 1].map((length) => length * power).find((length) => length <= 100 * metresToAPixel);
  return [svg("path", { class: "scale", d: `M10 ${height - 8}h${metres / metresToAPixel}` }),
    svg("text", { x: 10, y: height - 13 }, metres < 1000 ? `${metres} m` : `${metres / 1000} km`)];
}

// `counters` come with the most urgent first, and `suspects` are ids.
function cityMap(counters, suspects) {
  const { map } = city, isPlaced = (counter) => Object.hasOwn(map.places, counter.sensor);
  const placed = counters.filter(isPlaced), others = counters.filter((counter) => !isPlaced(counter));
  const box = html("div");
  onWidth(box, (width) => {
    const scale = Math.min(width / map.width, MAX_MAP_HEIGHT / map.height), height = scale * map.height;
    const left = (width - scale * map.width) / 2;
    const points = spreadOut(placed.map(({ sensor }) => [left + scale * map.places[sensor][0], scale * map.places[sensor][1]]));
    const named = placed.filter((counter) => placed.length <= ALL_NAMED_UP_TO || counter.status !== "sound");
    const markers = placed.map(({ sensor, status }, place) => svg("g", {
      class: `marker${suspects.includes(sensor) ? " suspect" : ""}`,
      transform: `translate(${points[place]})`,
      onclick: () => location.assign(address("counter", sensor)),
    }, svg("title", {}, `${nameOf(sensor)}: ${status}`), suspects.includes(sensor) && svg("circle", { r: 12 }),
    svg("path", { class: status, d: SHAPES[status] })));
    fill(box, svg("svg", { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": "Map of the counters by their status" },
      svg("path", { class: "streets", d: map.streets, transform: `translate(${left}) scale(${scale})` }),
      placeLabels(named.map(({ sensor }) => nameOf(sensor)), points, width, height),
      markers.reverse(), scaleBar(map.metres / (scale * map.width), height)));
  });
  return html("div", { id: "map" }, box,
    suspects.length > 0 && hint("A ring marks a counter that an hourly alarm has named in the last day."),
    others.length > 0 && html("p", { id: "unplaced", class: "hint" }, "With no position, or too far away to show: ",
      inWords(others.map(({ sensor, status }) => [statusIcon(status), counterLink(sensor)]), Infinity), "."));
}
