// Charts of one counter that zoom together from years to hours, over a timeline of its findings.

const SHORTEST_RANGE = 12 * HOUR;

const counterPanel = (finding) => ({ title: "Reported and expected counts", height: 260, lines: (counts) => counterLines(counts, finding) });
const DIRECTIONS_PANEL = { title: "Each direction", height: 170, lines: directionLines };

const lifeOf = (sensor) => ({ from: city.monday + DAY * city.byId.get(sensor).first_day, to: city.end });

// The lanes of a counter's timeline. A mark has a `start`, an `end`, a `tone`, a `title` and a link.
function timelineOf(sensor, { findings, site_log: log }, events = []) {
  const lanes = {
    Findings: findings.filter((finding) => finding.sensor === sensor).map((finding) => ({
      start: finding.start,
      end: finding.is_break && finding.state !== "now" ? finding.start : finding.end,
      tone: toneOf(finding),
      title: finding.summary,
      href: address("finding", finding.id),
    })),
    "Site log": log.filter((entry) => entry.stands && [sensor, ""].includes(entry.sensor)).map((entry) => ({
      start: entry.start,
      end: entry.end ?? (entry.kind === "closure" ? null : entry.start),
      tone: "entry",
      title: `${ENTRY_KINDS[entry.kind][0]}. ${entry.note}`,
      href: IS_SERVED && address("entry", entry.id),
    })),
    Events: events.map((event) => ({ ...event, tone: "event", title: event.summary })),
  };
  return Object.entries(lanes).filter(([, marks]) => marks.length);
}

// The tables below a chart list the same marks, so these are only for a pointer.
function drawLanes(lanes, { from, to }) {
  const share = (time) => `${(100 * (Math.min(Math.max(time, from), to) - from)) / (to - from)}%`;
  const mark = ({ start, end, tone, title, href }) => html("a", {
    class: `mark ${tone}${start === end ? " moment" : ""}`, href, title, tabindex: -1,
    style: { left: share(start), width: `calc(${share(end ?? to)} - ${share(start)})` },
  });
  const isShown = ({ start, end }) => start < to && (end ?? to) >= from;
  return lanes.map(([name, marks]) =>
    html("div", { class: "lane" }, html("span", {}, name), html("div", {}, marks.filter(isShown).map(mark))));
}

const TIMELINE_KEY = {
  now: "wrong now", judge: "to judge", repaired: "repaired", fault: "confirmed", dismissed: "no fault",
  entry: "site log", event: "event that moved many counters",
};

function timelineKey(lanes) {
  const tones = new Set(lanes.flatMap(([, marks]) => marks.map((mark) => mark.tone)));
  return html("div", { class: "key" }, Object.entries(TIMELINE_KEY).filter(([tone]) => tones.has(tone))
    .map(([tone, text]) => html("span", {}, html("i", { class: `mark ${tone}` }), text)));
}

// Returns the element. Its `mark(start, end)` shades other hours.
//   range: where it begins, unless the address says; `first` names a button that goes back there
//   panels: each has a `title`, a `height`, and `lines(counts, sensor, range)`
//   offers: what a person can do with a stretch that they have dragged over, besides zooming. Each
//           is a text, and a function of the start and the end.
function historyCharts(sensor, { range, first, panels, lanes = [], shades = [], offers = [] }) {
  const { query } = route(), everything = { from: midnight(city.start), to: city.end };
  const charts = panels.map(({ title, height }) => chart(title, { height, onDrag }));
  const timeline = html("div", { class: "timeline", "aria-hidden": "true" }), shown = html("span", { class: "shown" });
  const choices = html("div", { class: "offers", role: "status" });
  const box = html("div", { class: "history" });
  let current = within({ from: fromText(query.from) ?? range.from, to: fromText(query.to) ?? range.to });
  let width = 0, step, drawings = 0;

  function within({ from, to }) {
    const length = Math.min(Math.max(to - from, SHORTEST_RANGE), everything.to - everything.from);
    const start = Math.min(Math.max(HOUR * Math.round((from + to - length) / 2 / HOUR), everything.from), everything.to - length);
    return { from: start, to: start + length };
  }

  async function draw() {
    const drawing = ++drawings, wanted = current;
    box.setAttribute("aria-busy", "true");
    let counts = await loadCounts(sensor, wanted, stepFor(wanted, width));
    const { remark } = counts;
    if (remark) counts = await loadCounts(sensor, wanted, DAY);
    const lines = await Promise.all(panels.map((panel) => panel.lines(counts, sensor, wanted)));
    if (drawing !== drawings) return;
    step = counts.step;
    charts.forEach((figure, place) =>
      figure.show({ ...wanted, ...UNITS[step], time: counts.time, lines: lines[place], shades, remark: place === 0 && remark }));
    fill(timeline, drawLanes(lanes, wanted), lanes.length > 0 && timelineKey(lanes));
    fill(shown, periodOf({ start: wanted.from, end: wanted.to }));
    fill(choices);
    box.removeAttribute("aria-busy");
  }

  function zoom(wanted) {
    current = within(wanted);
    keepInAddress({ from: asText(current.from), to: asText(current.to) });
    draw().catch(showError);
  }

  function onDrag(from, to) {
    const unit = Math.min(step, DAY), start = unit * Math.round(from / unit);
    const end = Math.max(unit * Math.round(to / unit), start + unit);
    if (!offers.length) return zoom({ from: start, to: end });
    fill(choices, html("strong", {}, periodOf({ start, end })), button("Zoom in", () => zoom({ from: start, to: end })),
      offers.map(([text, act]) => button(text, () => act(start, end))));
  }

  // Moves both ends by those shares of the range.
  const move = (left, right) => () => {
    const length = current.to - current.from;
    zoom({ from: current.from + left * length, to: current.to + right * length });
  };
  box.mark = (start, end) => {
    shades = [{ start, end: end ?? city.end }];
    draw().catch(showError);
  };
  fill(box,
    html("div", { class: "toolbar", role: "group", "aria-label": "Period of the charts" },
      first && button(first, () => zoom(range)),
      button("Whole history", () => zoom(lifeOf(sensor))),
      button("Last month", () => zoom({ from: city.end - 31 * DAY, to: city.end })),
      button("+", move(1 / 3, -1 / 3), { "aria-label": "Zoom in" }),
      button("−", move(-1, 1), { "aria-label": "Zoom out" }),
      button("←", move(-0.5, -0.5), { "aria-label": "Earlier" }),
      button("→", move(0.5, 0.5), { "aria-label": "Later" }),
      shown),
    charts[0], timeline, choices, charts.slice(1),
    hint("The expected count is what the counter would have read if it had been sound, to judge by its other weeks and by the other counters. ",
      html("span", { class: "on-screen" }, offers.length ? "Drag over a chart to choose a period." : "Drag over a chart to zoom in.")));
  fill(timeline, drawLanes(lanes, current), lanes.length > 0 && timelineKey(lanes));
  return onWidth(box, (wanted) => {
    const isNewStep = !width || stepFor(current, wanted) !== stepFor(current, width);
    width = wanted;
    if (isNewStep) draw().catch(showError);
  });
}
