// One counter: its history, its years, its findings and its site log.

function periodsTable(sensor, rows, id) {
  const isYears = id === "years";
  function label({ period }) {
    const [year, month] = period.split("-").map(Number), time = (months) => Date.UTC(year, (month ?? 1) - 1 + months) / 1000;
    const query = { ...route().query, from: asText(time(0)), to: asText(time(isYears ? 12 : 1)) };
    return [link(address("counter", sensor, query), isYears ? period : monthOf(time(0))), city.frozen.includes(year) && small("frozen")];
  }
  return table([
    { title: isYears ? "Year" : "Month", cell: label },
    { title: "Days", kind: "number", cell: (row) => row.days },
    { title: "Total as reported", kind: "number", cell: (row) => whole(row.reported) },
    { title: "Total after repair", kind: "number", cell: (row) => whole(row.total) },
    { title: "Daily average", kind: "number", cell: (row) => [html("strong", {}, whole(row.repaired)), row.high - row.low >= 1 && small(interval(row, whole))] },
    { title: "Growth", kind: "number", cell: (row) => html("span", { title: row.left_out || null }, signed(row.growth)) },
    { title: "Grade", kind: "text", cell: (row) => [gradeTag(row), row.caveat && small(row.caveat)] },
  ], rows.toReversed(), { id });
}

function lastWeekSentence({ week, count, flagged, within }) {
  const opening = `In the week from ${dayOf(fromText(week))} it counted ${whole(count)}`;
  if (flagged) return `${opening}, which is too far from the expected counts to be vouched for.`;
  return within == null ? `${opening}.` : `${opening}. In 19 such weeks of 20, the truth is within ${Math.ceil(100 * within)}% of that.`;
}

addView({
  name: "counter",
  async draw(sensor) {
    const counter = city.byId.get(sensor);
    if (!counter) throw new Error(`The record has no counter "${sensor}".`);
    const [{ totals, weeks }, listing, events] = await Promise.all([part(`counter/${sensor}`), part("findings"), part("events")]);
    const rows = findingRows(listing.findings.filter((finding) => finding.sensor === sensor));
    const entries = listing.site_log.filter((entry) => entry.stands && [sensor, ""].includes(entry.sensor));
    const [years, months] = ["2024", "2024-05"].map((example) => totals.filter(({ period }) => period.length === example.length));
    const begin = (view, start, end) => address(view, null, { sensor, start: asText(start), end: asText(end) });
    const offers = IS_SERVED ? [["Enter a fault", "fault"], ["Add to the site log", "entry"]] : [];
    return [
      heading(nameOf(sensor)),
      html("p", { class: "lead" }, statusLabel(counter.status), ": ", counter.reason),
      hint(STATUSES[counter.status], ` Its id is ${sensor}, and ${percent(counter.usable)} of its hours are sound or corrected by a verdict. `,
        counter.status === "sound" && weeks.map(lastWeekSentence)),
      historyCharts(sensor, {
        range: lifeOf(sensor),
        panels: [counterPanel(), counter.has_directions && DIRECTIONS_PANEL].filter(Boolean),
        lanes: timelineOf(sensor, listing, events),
        offers: offers.map(([text, view]) => [text, (start, end) => location.assign(begin(view, start, end))]),
      }),
      html("p", { class: "toolbar" }, offers.map(([text, view]) => link(begin(view), text))),
      section("Its years",
        hint(`A repair estimates the hours that are missing or cannot be true, and undoes confirmed faults. Under each average is its ${percent(city.coverage)} interval, `,
          "which allows for findings with no verdict. Growth compares sound days with the same days a year before. The grade says whether the average can be published."),
        periodsTable(sensor, years, "years"),
        collapsible("Its months", "by-month", () => periodsTable(sensor, months, "months"))),
      section("Its findings", rows.length ? [hint(STAKE_MEANING), findingsTable(rows, { id: "findings", page: 10, namesCounters: false })] : hint("It has none.")),
      section("Its site log", entries.length ? siteLogTable(entries) : hint("Nobody has logged a closure, an event, a new device or a manual count for it.")),
    ];
  },
});
