// One chart of lines against time, drawn by uPlot.

const COLOURS = {
  reported: "#1f2933", expected: "#2f7fd0", repaired: "#0f8a5f", shade: "#fde7e5", grid: "#e4e8eb",
  others: ["#c96f00", "#8a4fb8", "#0b8793", "#b8336a", "#6b7d00", "#5560c9", "#8c5a2b", "#667380"],
};
const AXIS_WIDTH = 52, RIGHT_PADDING = 16, TICK_SPACE = 62, MIN_DRAG = 6; // in pixels
const FONT = "12px system-ui, sans-serif";
const COMPACT = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });

// Returns the times of the ticks, and their labels. The first label and each new year say the year.
function timeTicks(from, to, width) {
  const least = ((to - from) * TICK_SPACE) / width, times = [];
  const step = [HOUR, 3 * HOUR, 6 * HOUR, 12 * HOUR, DAY, 2 * DAY, WEEK, 2 * WEEK].find((seconds) => seconds >= least);
  const months = [1, 2, 3, 6, 12, 24, 60, 120].find((count) => count * 30.5 * DAY >= least) ?? 240;
  if (step) {
    const monday = 4 * DAY; // 5 January 1970, so that weekly ticks fall on Mondays
    for (let time = Math.ceil((from - monday) / step) * step + monday; time <= to; time += step) times.push(time);
  } else {
    for (let month = Math.floor((12 * asDate(from).getUTCFullYear()) / months) * months; ; month += months) {
      const time = Date.UTC(Math.floor(month / 12), month % 12) / 1000;
      if (time > to) break;
      if (time >= from) times.push(time);
    }
  }
  // A label at the very end would be cut off.
  if (to - times.at(-1) < least / 4) times.pop();
  const parts = times.map((time) => {
    const [day, month, year] = dayOf(time).split(" ");
    if (step < DAY) return [clockOf(time), dayOf(time)];
    return step ? [`${day} ${month}`, year] : months < 12 ? [month, year] : [year, ""];
  });
  return { times, labels: parts.map(([label, wider], place) => (wider !== parts[place - 1]?.[1] ? `${label}\n${wider}` : label)) };
}

function hourTicks(from, to, width) {
  const times = Array.from({ length: 24 }, (_, hour) => hour * HOUR).filter((time) => time % ((width < 500 ? 6 : 3) * HOUR) === 0);
  return { times, labels: times.map(clockOf) };
}

// A value between two gaps has no line, so it gets a dot.
const lonePoints = (plot, series) => plot.data[series].flatMap((value, place, values) =>
  (value != null && values[place - 1] == null && values[place + 1] == null ? [place] : []));

// Returns the chart's element. Its `show` takes a picture with these fields:
//   time, lines: the times, and for each line its `label`, `colour`, `values` and perhaps `dash`
//   from, to: the ends of the axis
//   unit: what the values are; `when` and `format` write a time and a value
//   shades: stretches with a `start` and an `end`; one with no length is a line
//   remark: a sentence under the chart
// `onDrag` is told the times between which a person has dragged.
function chart(title, { height = 220, ticks = timeTicks, onDrag } = {}) {
  const key = html("div", { class: "key" }), remark = html("p", { class: "hint" });
  const area = html("div", { class: "plot", role: "img", "aria-label": title, style: { height: `${height}px` } });
  const figure = html("figure", { class: "chart" }, html("figcaption", {}, title), key, area, remark);
  let picture, width;

  function drawKey(place) {
    const { lines, time, unit, when = momentOf, format = whole } = picture;
    fill(key, html("span", {}, place == null ? unit : when(time[place])), lines.map((line) => html("span", {},
      html("i", { style: { borderTop: `3px ${line.dash ? "dotted" : "solid"} ${line.colour}` } }),
      line.label, place != null && html("b", {}, format(line.values[place])))));
  }

  function drawShades({ ctx, bbox }) {
    const x = (time) => bbox.left + (bbox.width * (time - picture.from)) / (picture.to - picture.from);
    for (const { start, end } of picture.shades ?? []) {
      if (end < picture.from || start > picture.to) continue;
      const left = x(Math.max(start, picture.from)), right = x(Math.min(end, picture.to));
      ctx.fillStyle = start === end ? "#b3261e" : COLOURS.shade;
      ctx.fillRect(left, bbox.top, Math.max(right - left, 2 * devicePixelRatio), bbox.height);
    }
  }

  function draw() {
    if (!picture || !width) return;
    const { time, lines, from, to, format } = picture, marks = ticks(from, to, width - AXIS_WIDTH - RIGHT_PADDING);
    const axis = { font: FONT, stroke: "#3e4c59", grid: { stroke: COLOURS.grid, width: 1 }, ticks: { show: false } };
    figure.plot?.destroy();
    figure.plot = new uPlot({
      width,
      height,
      padding: [8, RIGHT_PADDING, 0, 0],
      legend: { show: false },
      cursor: { y: false, drag: { x: false, y: false }, bind: { dblclick: () => null } },
      scales: { x: { time: false, range: [from, to] }, y: { range: (_, low, high) => [1.1 * Math.min(low, 0), 1.05 * high || 1] } },
      axes: [
        { ...axis, size: 40, gap: 6, lineGap: 1.2, splits: () => marks.times, values: () => marks.labels },
        { ...axis, size: AXIS_WIDTH, values: (_, values) => values.map(format ?? COMPACT.format) },
      ],
      series: [{}, ...lines.map(({ colour, dash }) =>
        ({ stroke: colour, dash, width: dash ? 2 : 1.4, points: { show: false, filter: lonePoints, size: 4, fill: colour } }))],
      hooks: { drawClear: [drawShades], setCursor: [(plot) => drawKey(plot.cursor.idx)] },
    }, [time, ...lines.map((line) => line.values)], area);
    if (onDrag) makeDraggable(figure.plot.over, (...shares) => onDrag(...shares.map((share) => from + share * (to - from))));
    drawKey(null);
    fill(remark, picture.remark);
  }

  onWidth(area, (wanted) => {
    width = wanted;
    draw();
  });
  figure.show = (given) => {
    // A line with nothing in it would only lengthen the key.
    picture = { ...given, lines: given.lines.filter((line) => line.values.some((value) => value != null)) };
    if (!picture.lines.length) picture.remark ||= "There are no counts in this period.";
    draw();
    return figure;
  };
  return figure;
}

// uPlot's own dragging knows only a mouse. `onDrag` is told both ends, as shares of the width.
function makeDraggable(over, onDrag) {
  const band = over.appendChild(html("div", { class: "dragged" }));
  let anchor = null;
  const at = (event) => Math.min(Math.max(event.clientX - over.getBoundingClientRect().left, 0), over.clientWidth);
  const ends = (event) => [anchor, at(event)].sort((a, b) => a - b);
  const mark = (left, right) => Object.assign(band.style, { left: `${left}px`, width: `${right - left}px` });
  over.classList.add("draggable");
  over.onpointerdown = (event) => {
    if (event.button) return;
    anchor = at(event);
    over.setPointerCapture(event.pointerId);
  };
  over.onpointermove = (event) => anchor != null && mark(...ends(event));
  over.onpointercancel = () => {
    anchor = null;
    mark(0, 0);
  };
  over.onpointerup = (event) => {
    if (anchor == null) return;
    const [left, right] = ends(event);
    anchor = null;
    if (right - left < MIN_DRAG) mark(0, 0);
    else onDrag(left / over.clientWidth, right / over.clientWidth);
  };
}
