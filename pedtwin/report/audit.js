// Draws audit.html from its embedded data. Times are hours since 1970 on the city's own clock.
// Users' text only ever becomes text nodes and attribute values.
"use strict";

const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const HOUR_MS = 3600000;
const MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split(" ");
const SVG_TAGS = new Set(["svg", "line", "rect", "path", "text"]);
const NUMBERS = new Intl.NumberFormat("en");
let chosenCounter = null;
let reveal = () => {};
data.findings.forEach((finding, index) => (finding.row = index + 1));
// A card is an incident or a finding that is in none. It ranks as its strongest finding.
const cardOf = (finding) => finding.incident ?? finding;
[...grouped(data.findings, cardOf).values()].forEach((group, index) => group.forEach((each) => (each.rank = index + 1)));

function make(tag, attributes, ...children) {
  const node = SVG_TAGS.has(tag)
    ? document.createElementNS("http://www.w3.org/2000/svg", tag)
    : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children.filter(Boolean));
  return node;
}

function grouped(items, key) {
  const groups = new Map();
  for (const item of items) {
    if (!groups.has(key(item))) groups.set(key(item), []);
    groups.get(key(item)).push(item);
  }
  return groups;
}

// Words and numbers

const dateOf = (hour) => new Date(hour * HOUR_MS);
const number = (value) => NUMBERS.format(Math.round(value));
const many = (count, noun) => `${number(count)} ${noun}${count === 1 ? "" : "s"}`;
const signed = (share) => `${share < 0 ? "−" : "+"}${Math.abs(100 * share).toFixed(1)}%`;
const clockTime = (hour) => `${String(hour % 24).padStart(2, "0")}:00`;

function moment(hour) {
  const date = dateOf(hour);
  const day = `${date.getUTCDate()} ${MONTHS[date.getUTCMonth()]} ${date.getUTCFullYear()}`;
  return `${day}, ${clockTime(hour)}`;
}

function period({ start, end, open }) {
  return open ? `Since ${moment(start)}` : `${moment(start)} to ${moment(end)}`;
}

/** At most `most` round dates between two hours, as [hour, label]. */
function dateTicks(from, to, most) {
  const ticks = [];
  const days = [1, 2, 7, 14].find((step) => (to - from) / 24 / step <= most);
  const months = [1, 2, 3, 6, 12, 24, 60].find((step) => (to - from) / 730 / step <= most) ?? 120;
  for (let day = Math.ceil(from / 24); 24 * day < to; day++) {
    const date = dateOf(24 * day);
    const [year, month] = [date.getUTCFullYear(), date.getUTCMonth()];
    if (days) {
      // Day 4 was a Monday.
      if ((day - 4) % days === 0) ticks.push([24 * day, `${date.getUTCDate()} ${MONTHS[month]}`]);
    } else if (date.getUTCDate() === 1 && (12 * year + month) % months === 0) {
      ticks.push([24 * day, months >= 12 ? `${year}` : `${MONTHS[month]} ${year}`]);
    }
  }
  return ticks;
}

// Parts of the page

/** Shows `items` a few at a time, and returns a function that shows one of them at once. */
function paged(target, items, size, draw, frame = (body) => body, body = make("div", {})) {
  const more = make("button", { class: "more" });
  const nodes = new Map();
  function show(wanted) {
    for (const item of wanted) if (!nodes.has(item)) nodes.set(item, draw(item));
    body.replaceChildren(...items.filter((item) => nodes.has(item)).map((item) => nodes.get(item)));
    more.hidden = nodes.size === items.length;
    more.textContent = `Show more (${number(items.length - nodes.size)} left)`;
  }
  more.onclick = () => show(items.filter((item) => !nodes.has(item)).slice(0, 2 * size));
  show(items.slice(0, size));
  target.replaceChildren(items.length ? frame(body) : make("p", {}, "There are none."), more);
  return (item) => (show([item]), nodes.get(item));
}

function table(target, headings, items, size, cells) {
  const head = make("thead", {}, make("tr", {}, ...headings.map((text) => make("th", {}, text))));
  const frame = (body) => make("div", { class: "scroll" }, make("table", { class: "figures" }, head, body));
  const draw = (item) => make("tr", {}, ...cells(item).map((cell) => make("td", {}, ...[cell].flat())));
  paged(target, items, size, draw, frame, make("tbody", {}));
}

function counterName(counter) {
  const { label } = data.counters[counter];
  const button = make("button", { class: "name", title: label }, label);
  button.onclick = () => {
    const section = button.closest("#calendar, #findings, #states, #steps, #totals");
    byId("search").value = label;
    chosenCounter = counter;
    render();
    section.scrollIntoView({ block: "nearest" });
  };
  return button;
}

function plot({ width, title, series, from, step, ticks, shaded }) {
  const [left, top, bottom, height] = [52, 22, 140, 160];
  const to = from + step * series[0].length;
  const highest = Math.max(2, ...series.flat());
  const power = 10 ** Math.floor(Math.log10(highest / 2));
  const unit = power * [1, 2, 5, 10].find((each) => highest / (each * power) <= 4);
  const x = (at) => (left + ((width - left - 4) * (Math.min(at, to) - from)) / (to - from)).toFixed(1);
  const y = (value) => (bottom - ((bottom - top) * value) / highest).toFixed(1);
  const svg = make("svg", { width, height, viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": title });
  svg.append(make("text", { x: left, y: 13 }, title));
  for (let value = 0; value <= highest; value += unit) {
    svg.append(make("line", { x1: left, x2: width, y1: y(value), y2: y(value) }));
    svg.append(make("text", { x: left - 5, y: y(value), dy: 4, "text-anchor": "end" }, number(value)));
  }
  for (const [at, label] of ticks.filter(([at]) => x(at) < width - 25)) {
    svg.append(make("line", { x1: x(at), x2: x(at), y1: top, y2: bottom + 4 }));
    svg.append(make("text", { x: x(at), y: height - 4, "text-anchor": "middle" }, label));
  }
  if (shaded) {
    const [start, end] = shaded.map(x);
    svg.append(make("rect", { x: start, y: top, width: Math.max(end - start, 2), height: bottom - top }));
  }
  for (const [name, values] of [["expected", series[1]], ["reported", series[0]]]) {
    const moves = values.map((value, i) => {
      const point = `${x(from + step * (i + 0.5))},${y(value)}`;
      return value === null ? "" : (values[i - 1] ?? null) === null ? `M${point}h0` : `L${point}`;
    });
    svg.append(make("path", { class: name, d: moves.join("") }));
  }
  return svg;
}

function evidence(finding) {
  const { origin: from, step, series, day, kind, family, state, start, end } = finding;
  const facts = make("p", { class: "facts", title: data.kinds[kind] ?? "" }, [kind, period(finding), state].join(" · "));
  if (!series) return [facts, make("p", { class: "facts" }, "Only the strongest findings are plotted here. pedtwin review plots them all.")];
  const title = { 1: "Each hour", 24: "Each day", 168: "Daily average of each week" }[step];
  const ticks = dateTicks(from, from + step * series[0].length, 8);
  const width = day ? 650 : 930;
  const plots = [plot({ width, title, series, from, step, ticks, shaded: [start, family === "break" ? start : end] })];
  if (day) {
    const ticks = [0, 6, 12, 18].map((hour) => [hour, clockTime(hour)]);
    plots.push(plot({ width: 270, title: "Its average day, by the hour", series: day, from: 0, step: 1, ticks }));
  }
  return [facts, make("div", { class: "plots" }, ...plots)];
}

function findingCard(finding) {
  const card = make(
    "article",
    { class: finding.family, id: `finding-${finding.row}`, tabindex: -1 },
    make("h3", {}, `${finding.rank}. `, counterName(finding.counter)),
    make("p", {}, finding.summary),
    ...evidence(finding),
  );
  return Object.assign(card, { reveal: () => card });
}

/** `group` are those of the incident's findings that the search leaves, strongest first. */
function incidentCard(group) {
  const [strongest] = group;
  const incident = data.incidents[strongest.incident];
  const counters = new Set(group.map((finding) => finding.counter)).size;
  function line(finding) {
    const where = counters > 1 && make("strong", {}, `${data.counters[finding.counter].label}: `);
    const attributes = { class: finding.family, id: `finding-${finding.row}`, tabindex: -1 };
    const details = make("details", attributes, make("summary", {}, where, finding.summary));
    details.draw = () => details.children.length === 1 && details.append(...evidence(finding));
    details.ontoggle = details.draw;
    return details;
  }
  const members = make("div", { class: "members" });
  const show = paged(members, [...group].sort((a, b) => a.start - b.start), 5, line);
  function reveal(finding) {
    const details = Object.assign(show(finding), { open: true });
    details.draw();
    return details;
  }
  if (strongest.series) reveal(strongest);
  const facts = [`incident (${incident.kind})`, many(group.length, "finding"), period(incident)];
  const card = make(
    "article",
    { class: `incident ${strongest.family}` },
    make("h3", {}, `${strongest.rank}. `, counters > 1 ? many(counters, "counter") : counterName(strongest.counter)),
    make("p", {}, incident.summary),
    make("p", { class: "facts" }, facts.join(" · ")),
    members,
  );
  return Object.assign(card, { reveal });
}

function cards(findings) {
  const groups = grouped(findings, cardOf);
  const draw = (group) => (group[0].incident === null ? findingCard(group[0]) : incidentCard(group));
  const show = paged(byId("findings"), [...groups.values()], 10, draw);
  reveal = (finding) => groups.get(cardOf(finding))?.includes(finding) && show(groups.get(cardOf(finding))).reveal(finding);
}

function calendar(counters, findings) {
  const [from, to] = data.span;
  const percent = (hours) => `${((100 * hours) / (to - from)).toFixed(3)}%`;
  const at = (hour) => `left:${percent(hour - from)}`;
  const place = ({ start, end }) => `${at(start)};width:${percent(end - start)}`;
  const row = (kind, name, marks) => {
    const track = make("div", { class: "track" });
    for (const mark of marks) track.append(mark);
    return make("div", { class: `row ${kind}` }, name, track);
  };
  const ticks = dateTicks(from, to, 9).filter(([hour]) => hour < to - 0.07 * (to - from));
  const rows = [row("axis", make("span", {}), ticks.map(([hour, text]) => make("span", { style: at(hour) }, text)))];
  if (data.events.length) {
    const mark = (event) => make("span", { class: "bar event", style: place(event), title: event.summary });
    rows.push(row("", make("em", {}, "Events"), data.events.map(mark)));
  }
  const own = grouped(findings, (finding) => finding.counter);
  for (const counter of counters) {
    const { first } = data.counters[counter];
    // Short findings go on top of long ones.
    const length = ({ family, start, end }) => (family === "break" ? 0 : end - start);
    const longestFirst = (own.get(counter) ?? []).sort((a, b) => length(b) - length(a));
    const marks = longestFirst.map((finding) =>
      make("a", {
        class: `bar ${finding.family}`,
        style: finding.family === "break" ? at(finding.start) : place(finding),
        href: `#finding-${finding.row}`,
        title: `${finding.rank}. ${finding.summary}`,
      }),
    );
    const life = first === null ? [] : [make("span", { class: "life", style: at(first) })];
    const rules = ticks.map(([hour]) => make("span", { class: "rule", style: at(hour) }));
    rows.push(row("", counterName(counter), [...life, ...rules, ...marks]));
  }
  byId("calendar").replaceChildren(...rows);
}

function averages(counters) {
  const own = grouped(data.totals, ([counter]) => counter);
  const cell = (total) => {
    if (!total) return "–";
    const [, name, days, raw, repaired, low, high, estimated, grade, caveat] = total;
    const [year, month] = name.split("-").map(Number);
    const length = (Date.UTC(year, month ?? 12) - Date.UTC(year, (month ?? 1) - 1)) / 24 / HOUR_MS;
    const details = days < length ? [`${days} days only`] : [];
    if (estimated >= 0.005) {
      details.unshift(`${number(100 * estimated)}% estimated`);
      if (raw !== null && Math.abs(raw - repaired) > 0.01 * repaired) details.push(`raw ${number(raw)}`);
    }
    if (estimated >= 0.005 || high - low >= 0.01 * repaired) details.unshift(`${number(low)} to ${number(high)}`);
    const warning = caveat && make("small", { class: "grade", title: caveat }, grade);
    return [number(repaired), warning, ...details.map((text) => make("small", {}, text))];
  };
  const shown = counters.filter((counter) => own.has(counter));
  const find = (counter, name) => cell(own.get(counter).find((total) => total[1] === name));
  const years = [...new Set(shown.flatMap((counter) => own.get(counter).map((total) => total[1].slice(0, 4))))];
  years.sort().reverse();
  if (shown.length === 1) {
    const months = MONTHS.map((name, index) => [name, `-${String(index + 1).padStart(2, "0")}`]);
    const cells = ([name, suffix]) => [name, ...years.map((year) => find(shown[0], year + suffix))];
    table(byId("totals"), [data.counters[shown[0]].label, ...years], [["Whole year", ""], ...months], 13, cells);
  } else {
    const cells = (counter) => [counterName(counter), ...years.map((year) => find(counter, year))];
    table(byId("totals"), ["Counter", ...years], shown, 15, cells);
  }
}

function states(rows) {
  const order = ["broken", "check", "retired", "sound"];
  rows.sort((one, other) => order.indexOf(one[1]) - order.indexOf(other[1]));
  table(byId("states"), ["Counter", "Status", "Since", "Usable", "Why"], rows, 10, ([counter, status, since, usable, reason]) => [
    counterName(counter), status, since, `${number(100 * usable)}%`, reason,
  ]);
}

function growth() {
  const headings = ["Year", "The typical counter", "Interval", "All traffic", "Counters", "Index"];
  table(byId("growth"), headings, data.growth.filter((row) => row.counters), 10, (row) => [
    [`${row.year} on ${row.year - 1}`, row.days < 360 && make("small", {}, `${row.days} days, to ${row.until}`)],
    signed(row.growth),
    row.low === null ? "–" : `${signed(row.low)} to ${signed(row.high)}`,
    signed(row.traffic),
    number(row.counters),
    row.index?.toFixed(1) ?? "–",
  ]);
}

function steps(rows) {
  const headings = ["Counter", "Step", "Years", "As counted", "Without the step", "All counters, as counted", "All, without the step"];
  table(byId("steps"), headings, rows, 10, ([counter, , start, size, year, days, ...changes]) => [
    counterName(counter),
    [`×${size.toFixed(2)}`, make("small", {}, `from ${start}`)],
    [`${year} on ${year - 1}`, make("small", {}, `${days} days`)],
    ...changes.map(signed),
  ]);
}

function render() {
  const [words, kind] = [byId("search").value.trim().toLowerCase(), byId("kind").value];
  const matches = (index) => data.counters[index].label.toLowerCase().includes(words);
  const counters = chosenCounter === null ? [...data.counters.keys()].filter(matches) : [chosenCounter];
  const wanted = new Set(counters);
  const ofKind = (each) => !kind || (kind === "faults" ? each !== "gap" : each === kind);
  const findings = data.findings.filter((each) => wanted.has(each.counter) && ofKind(each.kind));
  byId("clear").hidden = !words && !kind;
  calendar(counters, findings);
  cards(findings);
  steps(data.steps.filter(([counter, each]) => wanted.has(counter) && ofKind(each)));
  states(data.states.filter(([counter]) => wanted.has(counter)));
  growth();
  averages(counters);
}

function openFinding(link) {
  const finding = data.findings[Number(/^#finding-(\d+)$/.exec(link)?.[1]) - 1];
  const node = (finding && reveal(finding)) || null;
  node?.scrollIntoView();
  node?.focus({ preventScroll: true });
}

byId("kind").append(new Option("All kinds", ""), new Option("All but gaps", "faults"));
for (const [kind, group] of [...grouped(data.findings, (finding) => finding.kind)].sort()) {
  byId("kind").append(new Option(`${kind} (${number(group.length)})`, kind));
}
byId("search").oninput = () => ((chosenCounter = null), render());
byId("kind").onchange = render;
byId("clear").onclick = () => {
  byId("search").value = byId("kind").value = "";
  byId("search").oninput();
};
byId("calendar").onclick = (event) => openFinding(event.target.hash ?? "");
const eventLine = (event) => make("li", { title: period(event) }, event.summary);
paged(byId("events"), data.events, 10, eventLine, undefined, make("ul", {}));
render();
openFinding(location.hash);
