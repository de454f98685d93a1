// Findings and log entries as rows of tables, and the order in which a person goes through them.

const toneOf = ({ state, verdict }) => (verdict === "fault" ? "fault" : verdict ? "dismissed" : state);
const stateTag = (finding) => tag(finding.verdict ? `ruled ${VERDICTS[finding.verdict][0]}` : STATES[finding.state][0], toneOf(finding));
const verdictNote = (note) => html("p", { class: "banner verdict-note" }, `${note}.`);
const kindOf = (finding) => (finding.is_break ? "new level" : finding.kind);
const STAKE_MEANING = "What is at stake is the most that a finding moves, or leaves empty, in one of its counter's years, as a share of a full year's count.";

function stakeOf({ stake, stake_year: year }) {
  if (!stake) return "–";
  return `${stake < 0.0005 ? "under 0.1%" : percent(stake, stake < 0.1 ? 1 : 0)} of ${year}`;
}

const STATE_FILTERS = {
  "": ["To review", ({ state }) => state === "now" || state === "judge"],
  now: ["Wrong now", ({ state }) => state === "now"],
  repaired: ["Repaired with no verdict", ({ state }) => state === "repaired"],
  ruled: ["With a verdict", ({ state }) => state === "ruled"],
  all: ["All", () => true],
};

// Returns the findings that fit the `state`, `kind`, `search`, `since` and `until` of an address.
function matching(findings, query) {
  const [, hasState] = STATE_FILTERS[query.state] ?? STATE_FILTERS[""], isSought = searchFor(query.search);
  const sought = new Set(city.counters.filter((counter) => isSought(`${counter.name} ${counter.sensor}`)).map((counter) => counter.sensor));
  const since = fromText(query.since) ?? -Infinity, until = (fromText(query.until) ?? Infinity) + DAY;
  return findings.filter((finding) => hasState(finding) && sought.has(finding.sensor) && (!query.kind || kindOf(finding) === query.kind)
    && finding.start < until && (finding.end ?? Infinity) > since);
}

// Returns a row for each finding, with the `address` of its view. Those of one incident share the
// row of the first, unless that is wrong now and so must be seen for itself.
function asRows(findings, incidents) {
  const byNumber = new Map(incidents.map((incident) => [incident.incident, incident]));
  const groups = groupedBy(findings, (finding) => (finding.state !== "now" && byNumber.get(finding.incident)) || finding);
  const rows = [...groups].map(([incident, members]) => {
    const [first] = members, alike = members.filter((member) => member.sensor === first.sensor && member.stake_year === first.stake_year);
    if (members.length === 1) return { ...first, address: address("finding", first.id) };
    const stake = Math.min(sum(alike.map((member) => member.stake)), 1);
    return { ...first, stake, members, summary: incident.summary, parts: incident.findings, address: address("incident", incident.incident) };
  });
  const order = [...Object.keys(STATES), "ruled"];
  return rows.sort((a, b) => order.indexOf(a.state) - order.indexOf(b.state) || b.stake - a.stake);
}

function whereOf({ members, sensor }) {
  const counters = new Set(members?.map((member) => member.sensor)).size;
  return counters > 1 ? many(counters, "counter") : nameOf(sensor);
}

// A table of such rows. Choosing one makes the table the queue that "Next" goes through.
function findingsTable(rows, { id, page, namesCounters = true }) {
  const open = (row, text) => html("a", { href: row.address, onclick: () => keepQueue(rows) }, text);
  return longTable([
    { title: namesCounters ? "Where" : "When", kind: "name", cell: (row) => open(row, namesCounters ? whereOf(row) : periodOf(row)) },
    { title: "What happened", kind: "text", cell: (row) => [row.summary, row.note && small(row.note)] },
    { title: "Kind", cell: (row) => (row.members ? ["incident", small(many(row.parts, "finding"))] : kindOf(row)) },
    { title: "State", cell: stateTag },
    { title: "At stake", kind: "number", cell: stakeOf },
  ], rows, { id, page });
}

const findingRows = (findings) => findings.map((finding) => ({ ...finding, address: address("finding", finding.id) }));

// The queue stays as it was, though verdicts take findings off the list that it came from.
const MAX_QUEUED = 5000;
const keepQueue = (rows, list = location.hash) => save("queue", { list, addresses: rows.slice(0, MAX_QUEUED).map((row) => row.address) });

function queueLinks({ findings, incidents }) {
  const here = address(route().name, route().id);
  if (!readSaved("queue")?.addresses.includes(here)) keepQueue(asRows(matching(findings, {}), incidents), address("findings"));
  const { list = address("findings"), addresses = [] } = readSaved("queue") ?? {}, place = addresses.indexOf(here);
  const step = (href, text, key) => href && html("a", { href, "aria-keyshortcuts": key }, text, " ", html("kbd", {}, key));
  return html("nav", { class: "queue", "aria-label": "Other findings" },
    link(list, "Back to the list"), place >= 0 && html("span", {}, `${whole(place + 1)} of ${whole(addresses.length)}`),
    step(addresses[place - 1], "Previous", "K"), step(addresses[place + 1], "Next", "J"));
}

function siteLogTable(entries) {
  const remove = (entry) => actionButton("Remove", () => submit("removals", { entry: entry.id }, "The entry is removed."));
  return longTable([
    { title: "Entry", cell: (entry) => [ENTRY_KINDS[entry.kind][0], entry.count && ` of ${whole(entry.count)}`] },
    { title: "Where", cell: (entry) => (entry.sensor ? counterLink(entry.sensor) : "The whole city") },
    { title: "When", cell: periodOf },
    { title: "Note", kind: "text", cell: (entry) => [entry.note, small(`${entry.author}, ${dayOf(entry.time)}`)] },
    IS_SERVED && { title: "Change it", kind: "on-screen", cell: (entry) => [link(address("entry", entry.id), "Correct"), " ", remove(entry)] },
  ], entries, { id: "entries" });
}

// A form whose fields are kept in the address. `onChange` is given the query at first, and after each change.
function filters(onChange, ...fields) {
  const form = html("form", { class: "filters", role: "search", onsubmit: (event) => event.preventDefault() }, fields);
  form.oninput = () => {
    keepInAddress(Object.fromEntries(new FormData(form)));
    onChange(route().query);
  };
  onChange(route().query);
  return form;
}

const searchField = (query) => field("Counter", html("input", { name: "search", type: "search", value: query.search, placeholder: "Name or id" }));

const gradeTag = ({ grade }) => tag(grade, GRADE_TONES[grade]);

function gradedAverage({ repaired, grade, caveat }) {
  const remark = grade.replace("publish with a ", "");
  return html("span", { title: caveat || null }, whole(repaired), grade !== "publish" && html("small", { class: GRADE_TONES[grade] }, remark));
}

// Every counter's daily average in every year. Years that do not fit go into further tables.
function averagesTables(averages, counters) {
  const bySensor = groupedBy(averages, (row) => row.sensor), years = [...new Set(averages.map((row) => row.period))].sort().reverse();
  function cell(sensor, year) {
    const row = bySensor.get(sensor)?.find((average) => average.period === year);
    return row ? gradedAverage(row) : "–";
  }
  const box = html("div", { id: "averages" });
  return onWidth(box, (width) => {
    const fits = Math.max(Math.floor((width - 130) / 85), 1), size = Math.ceil(years.length / Math.ceil(years.length / fits));
    const groups = [...groupedBy(years, (year) => Math.floor(years.indexOf(year) / size)).values()];
    fill(box, groups.map((group) => table([
      { title: "Counter", cell: ({ sensor }) => counterLink(sensor) },
      ...group.map((year) => ({ title: year, kind: "number", cell: ({ sensor }) => cell(sensor, year) })),
    ], counters.filter(({ sensor }) => groups[0] === group || bySensor.get(sensor)?.some((row) => group.includes(row.period))), { isNarrow: true })));
  });
}
