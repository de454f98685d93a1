// Names and notes reach the page as text nodes alone, never as markup.
"use strict";

const PAGE = 100, REFRESH_MS = 60000, DAILY_FROM_HOURS = 24 * 90;
const VERDICTS = { fault: "a fault", change: "a real change", nothing: "nothing" };
const NEIGHBOUR_COLOURS = ["#e08a1e", "#3a9a5c", "#9059b5"];
const $ = (id) => document.getElementById(id);

// `asOf` is the last row of the audit trail when the finding was chosen.
let city, clock, asOf, selected, hours, requests = 0, shown = PAGE, plots = [], filled = {};
const unfolded = new Set();

function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children.filter(Boolean));
  return made;
}

async function ask(path, body) {
  const options = body && {
    method: "POST",
    headers: { "Content-Type": "application/json" },
    body: JSON.stringify({ ...body, author: $("author").value || null }),
  };
  const reply = await fetch(`api/${path}`, options).catch(() => {
    throw new Error("The server does not answer; start pedtwin review again");
  });
  const answer = await reply.json();
  if (reply.status === 409) {
    // The other person's verdict is now in view, so sending this one again overrules it.
    await refresh();
    asOf = lastRow();
  }
  if (!reply.ok) throw new Error(answer.error);
  return answer;
}

// Runs a step, and shows why it failed. What was typed stays in its form.
const guarded = (step) => async (...values) => {
  try {
    await step(...values);
    $("error").hidden = true;
  } catch (error) {
    Object.assign($("error"), { textContent: error.message, hidden: false });
  }
};

const lastRow = () => city.verdicts.at(-1)?.id ?? 0;
const local = (seconds) => (seconds == null ? "" : clock.format(1000 * seconds));
const label = (sensor) => {
  const name = Object.hasOwn(city.names, sensor) && city.names[sensor];
  return name && name !== sensor ? `${name} (${sensor})` : sensor;
};

function listed() {
  const words = $("search").value.toLowerCase();
  const wanted = {
    waiting: (one) => !one.verdict && one.kind !== "gap",
    ruled: (one) => one.verdict,
    gaps: (one) => one.kind === "gap",
    all: () => true,
  }[$("show").value];
  const matches = (one) => `${label(one.sensor)} ${one.kind}`.toLowerCase().includes(words);
  const found = city.findings.filter((one) => wanted(one) && matches(one));
  // The server gives the strongest first. In a live city, those that still last lead.
  if (city.live) found.sort((a, b) => (b.end == null) - (a.end == null));
  // An incident takes the place of its strongest finding, and is read in the order of time.
  const groups = grouped(found, (one) => (one.incident == null ? one : one.incident));
  return groups.map((group) => group.sort((a, b) => a.start - b.start));
}

function grouped(items, key) {
  const groups = new Map();
  for (const item of items) {
    if (!groups.has(key(item))) groups.set(key(item), []);
    groups.get(key(item)).push(item);
  }
  return [...groups.values()];
}

const incidentOf = (one) => city.incidents.find((each) => each.incident === one.incident);
const many = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;

function findingRow(one) {
  return element("li", {},
    element("button", { onclick: guarded(() => select(one)), ariaCurrent: String(one.id === selected?.id) },
      element("strong", {}, label(one.sensor)),
      element("span", { className: "tag", title: city.kinds[one.kind].meaning }, one.is_break ? "new level" : one.kind),
      one.end == null && !one.is_break && element("span", { className: "tag lasts" }, "lasts"),
      one.verdict && element("span", { className: "tag" }, VERDICTS[one.verdict]),
      element("small", {}, one.summary)));
}

function incidentRow(group) {
  const { incident, kind, counters, summary } = incidentOf(group[0]);
  const open = unfolded.has(incident);
  const heading = element("summary", {},
    element("strong", {}, counters === 1 ? label(group[0].sensor) : many(counters, "counter")),
    element("span", { className: "tag" }, kind),
    element("span", { className: "tag" }, many(group.length, "finding")),
    element("small", {}, summary));
  heading.onclick = guarded(async (event) => {
    event.preventDefault();
    if (unfolded.delete(incident)) drawList();
    else await select(group[0]);
  });
  return element("li", {}, element("details", { open }, heading, open && element("ol", {}, ...group.map(findingRow))));
}

function drawList() {
  const groups = listed();
  $("tally").textContent = `${groups.flat().length.toLocaleString("en")} of ${many(city.findings.length, "finding")}. Times are local (${city.timezone}).`;
  $("more").hidden = groups.length <= shown;
  $("findings").replaceChildren(...groups.slice(0, shown).map((group) =>
    (group[0].incident == null ? findingRow(group[0]) : incidentRow(group))));
}

function drawIncident(incident) {
  $("incident").hidden = !incident;
  if (!incident) return;
  $("story").textContent = incident.summary;
  const keep = (start) => guarded(async () => {
    await ask("originals", { incident: incident.incident, as_of: asOf, start: new Date(1000 * start).toISOString() });
    unfolded.delete(incident.incident);
    await load();
  });
  $("originals").replaceChildren(...incident.sides.map(([start]) =>
    element("button", { onclick: keep(start), title: "Its counts stand, and the other stretch is estimated" },
      `The original begins at ${local(start)}`)));
}

function drawTrail() {
  const undo = (rows) => guarded(async () => {
    await ask("undo", { verdict: rows.filter((row) => row.stands).map((row) => row.id) });
    await load(rows[0].finding);
  });
  const what = (row) => row.undoes ? `took back no. ${row.undoes}` : [
    `${row.kind} from ${local(row.start ?? row.seen_start)}: ${VERDICTS[row.verdict]}`,
    row.end != null && `to ${local(row.end)}`,
    row.size != null && `×${row.size}`,
  ].filter(Boolean).join(", ");
  // Verdicts that were given as one are shown and undone as one. Earlier releases had no batches.
  const isJoint = (row) => row.kind === "copy" && (row.undoes || row.note.startsWith("The original begins"));
  const batchOf = (row) => row.batch ?? (isJoint(row) ? [row.time, row.author, row.note] : row.id);
  const acts = grouped(city.verdicts, (row) => JSON.stringify([batchOf(row), row.stands]));
  const rows = acts.slice(-shown).reverse().map((act) => {
    const [row] = act, counters = new Set(act.map((each) => each.sensor)).size;
    const joint = `${row.undoes ? "took back " : ""}${many(act.length, "verdict")} on an incident`;
    const cells = [`${row.id}. ${local(row.time)}`, row.author,
      counters > 1 ? many(counters, "counter") : label(row.sensor), act.length > 1 ? joint : what(row), row.note];
    return element("tr", { className: row.stands || row.undoes ? "" : "undone" },
      ...cells.map((text) => element("td", {}, text)),
      element("td", {}, row.stands && element("button", { onclick: undo(act) }, "Undo")));
  });
  $("trail").replaceChildren(...(rows.length ? rows : [element("tr", {}, element("td", {}, "No verdicts yet."))]));
}

async function drawWeek() {
  const rows = await ask("week"), whole = (value) => value.toLocaleString("en");
  const verdict = (row) => row.flagged ? "flagged"
    : row.within == null ? "too little history" : `within ${Math.ceil(100 * row.within)}%`;
  const line = (tag, ...cells) => element("tr", {}, ...cells.map((text) => element(tag, {}, text)));
  $("promise").textContent = rows.length
    ? `The week from ${rows[0].week}. Unless it was flagged, a counter's true total is this near its count in 19 weeks of 20, even if someone falsified it with care.`
    : "No week is complete yet.";
  $("weeks").replaceChildren(...(rows.length ? [line("th", "Counter", "Count", "The truth", "Could be hidden")] : []),
    ...rows.map((row) => line("td", label(row.sensor), whole(row.count), verdict(row), row.hidden == null ? "" : whole(row.hidden))));
}

// Returns columns of daily totals, with null for a day that lacks more than an hour.
function byDay([times, ...series]) {
  // Formatting the hours of several years is slow, so it is done once for each finding.
  const dates = (hours.dates ??= times.map((time) => local(time).slice(0, 10)));
  const firsts = dates.flatMap((date, row) => (date !== dates[row - 1] ? [row] : []));
  const totals = (values) => firsts.map((first, day) => {
    const own = values.slice(first, firsts[day + 1]).filter((value) => value != null);
    return own.length < 23 ? null : Math.round(own.reduce((sum, value) => sum + value));
  });
  return [firsts.map((first) => times[first] + 12 * 3600), ...series.map(totals)];
}

// The part of "2024-05-31 17:00" that tells ticks apart, by the seconds between them.
const dateDigits = (step) => (step < 86400 ? [5, 16] : step < 28 * 86400 ? [5, 10] : [0, 7]);

function shade(plot) {
  const { ctx, bbox } = plot;
  const x = (time) => Math.min(Math.max(plot.valToPos(time, "x", true), bbox.left), bbox.left + bbox.width);
  const left = x(selected.start), right = selected.is_break ? left : x(selected.end ?? 1e10);
  ctx.save();
  ctx.fillStyle = selected.is_break ? "#56626e" : "#fde7e5";
  ctx.fillRect(left, bbox.top, Math.max(right - left, 2), bbox.height);
  ctx.restore();
}

function drawPlots() {
  plots.splice(0).forEach((plot) => plot.destroy());
  if (!hours?.time.length) return;
  const others = Object.keys(hours).filter((name) => name.startsWith("neighbour "));
  const reference = hours.expected.some((value) => value != null) ? hours.expected : hours.count;
  const scaled = (values) => {
    const both = values.flatMap((value, row) => (value != null && reference[row] != null ? [row] : []));
    const total = (series) => both.reduce((sum, row) => sum + series[row], 1);
    const factor = total(reference) / total(values);
    return values.map((value) => (value == null ? null : Math.round(value * factor)));
  };
  const draw = (id, height, lines) => {
    const data = [hours.time, ...lines.map((line) => line.values)];
    plots.push(new uPlot({
      width: $(id).clientWidth,
      height,
      tzDate: (time) => uPlot.tzDate(new Date(1000 * time), city.timezone),
      cursor: { sync: { key: "finding" } },
      scales: { y: { range: (_, low, high) => [0, 1.05 * high || 1] } },
      axes: [
        { space: 70, values: (_, ticks, axis, space, step) => ticks.map((time) => local(time).slice(...dateDigits(step))) },
        { size: 75, label: $("daily").checked ? "Count a day" : "Count an hour" },
      ],
      series: [{ label: "Time", value: (_, time) => local(time) || "–" },
        ...lines.map(({ name, stroke }) => ({ label: name, stroke, width: 1.3, points: { show: false } }))],
      hooks: { drawClear: [shade] },
    }, $("daily").checked ? byDay(data) : data, $(id)));
  };
  const own = { name: "Reported", stroke: "#1f2933", values: hours.count };
  draw("plot", 240, [{ name: "Expected", stroke: "#4a90d9", values: hours.expected }, own]);
  draw("neighbours", 180, [...others.map((name, index) =>
    ({ name: label(name.slice("neighbour ".length)), stroke: NEIGHBOUR_COLOURS[index], values: scaled(hours[name]) })), own]);
}

async function select(one) {
  const request = ++requests;
  selected = one;
  hours = null;
  asOf = lastRow();
  $("preview").textContent = "";
  $("whole").hidden = one?.incident == null;
  $("all").checked = false;
  $("finding").hidden = !one;
  if (one?.incident != null) unfolded.add(one.incident);
  drawList();
  drawPlots();
  if (!one) return;
  drawIncident(incidentOf(one));
  $("counter").textContent = label(one.sensor);
  $("summary").textContent = one.summary + (one.verdict ? ` Ruled ${VERDICTS[one.verdict]}.` : "");
  const field = (seconds) => local(seconds).replace(" ", "T");
  filled = { start: field(one.start), end: field(one.end), size: one.size?.toFixed(2) ?? "", note: one.note };
  for (const [name, value] of Object.entries(filled)) $("ruling").elements[name].value = value;
  const loaded = await ask(`hours/${one.id}`);
  if (request !== requests) return; // only the latest answer draws, even of the same finding
  hours = loaded;
  const even = city.kinds[one.kind].even && (one.end ?? Infinity) - one.start >= 24 * 3600;
  $("daily").checked = even || hours.time.length > DAILY_FROM_HOURS;
  drawPlots();
}

async function refresh() {
  city = await ask("findings");
  clock = new Intl.DateTimeFormat("sv-SE", { timeZone: city.timezone, dateStyle: "short", timeStyle: "short" });
  document.title = document.querySelector("h1").textContent = `Review of ${city.city}`;
  $("effect").textContent = city.live ? "The monitor applies verdicts as it goes on." : "Run the audit again to apply them to its files.";
  $("notes").replaceChildren(...city.notes.map((text) => element("li", {}, text)));
  drawList();
  drawTrail();
}

async function load(preferred) {
  await refresh();
  await select(city.findings.find((one) => one.id === preferred) ?? listed().flat()[0]);
}

const typed = (form) => {
  const values = Object.fromEntries(new FormData(form));
  return { ...values, end: values.end || null, size: values.size === "" ? null : Number(values.size) };
};

function corrected() {
  const values = typed($("ruling"));
  // Send what was corrected, now or before, so that the rest stays the finding's own.
  const earlier = selected.applies ? city.verdicts.find((row) => row.id === selected.ruling) : null;
  for (const name of ["start", "end", "size"]) {
    if ($("ruling").elements[name].value === filled[name] && earlier?.[name] == null) delete values[name];
  }
  return { ...values, finding: selected.id };
}

async function rule(verdict) {
  const values = corrected(), found = listed().flat();
  if ($("all").checked) await ask("incidents", { incident: selected.incident, note: values.note, verdict, as_of: asOf });
  else await ask("verdicts", { ...values, verdict, as_of: asOf });
  await load($("all").checked ? undefined : found[found.findIndex((one) => one.id === selected.id) + 1]?.id);
}

async function preview(place, body) {
  const effect = await ask("effects", body), whole = (value) => value.toLocaleString("en");
  const totals = effect.totals.filter((row) => row.before !== row.after)
    .map((row) => `The total of ${row.year} would go from ${whole(row.before)} to ${whole(row.after)}`);
  const elsewhere = effect.estimates ? `, and ${many(effect.estimates, "hour")} of later periods would follow` : "";
  $(place).textContent = `${[`${many(effect.hours, "hour")} would change${elsewhere}`, ...totals, ...effect.notes].join(". ")}.`;
}

$("ruling").onsubmit = (event) => event.preventDefault();
for (const button of $("ruling").querySelectorAll("button[value]")) button.onclick = guarded(() => rule(button.value));
$("try").onclick = guarded(() => preview("preview", { ...corrected(), verdict: "fault" }));
$("try-entry").onclick = guarded(() => preview("entry-preview", typed($("fault"))));
$("fault").onsubmit = guarded(async (event) => {
  event.preventDefault();
  const { id } = await ask("faults", { ...typed($("fault")), as_of: lastRow() });
  $("entry-preview").textContent = "";
  $("fault").reset();
  await load(-id);
});
$("missed").ontoggle = () => $("sensors").replaceChildren(
  ...Object.keys(city.names).map((sensor) => element("option", { value: sensor }, label(sensor))));
$("assurance").ontoggle = guarded(() => $("assurance").open && drawWeek());
$("show").onchange = guarded(() => select(listed().flat()[0]));
$("search").oninput = drawList;
$("more").onclick = () => { shown += PAGE; drawList(); drawTrail(); };
$("daily").onchange = window.onresize = drawPlots;
$("author").value = localStorage.author ?? "";
$("author").onchange = () => { localStorage.author = $("author").value; };
guarded(load)();
setInterval(guarded(refresh), REFRESH_MS);
