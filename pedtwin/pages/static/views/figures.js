// The figures that a city publishes, and its downloads.

const AVERAGES_MEANING = "Each is the mean of the year's whole days, once gaps are estimated and confirmed faults undone. One with no remark can be published as it is.";
const FILE_MEANINGS = {
  "figures.xlsx": "The workbook for an annual report",
  "totals.csv": "Each counter's averages and totals by year and month",
  "growth.csv": "The network's growth by year",
  "group_growth.csv": "Growth by month and by group",
  "counter_growth.csv": "Each counter's growth",
  "counters.csv": "Each counter's status",
  "cleaned.csv": "Every hour, as reported and as repaired",
  "findings.csv": "The findings, with their verdicts",
  "incidents.csv": "The findings that have one cause",
  "events.csv": "What moved many counters at once",
  "steps.csv": "What each step does to a year's growth",
  "weeks.csv": "Weekly totals, and how far off each can be",
  "changes.csv": "What each update changed",
  "verdicts.csv": "Every verdict, with its author",
  "site_log.csv": "The site log",
  "audit.html": "These pages, as one file to send",
};

function freezeButton(year) {
  if (city.frozen.includes(year)) return actionButton("Reopen", () => submit("reopen", { year }, `${year} may change again.`));
  const question = `The figures of ${year} will stay exactly as they are now, whatever is entered later, until someone reopens the year.`;
  const freeze = async () => (await askAgain([question])) && submit("freeze", { year }, `${year} is frozen.`);
  return asDate(city.end + DAY).getUTCFullYear() > year && actionButton("Freeze", freeze);
}

function growthTable() {
  const graded = (year, grade) => city.grades.find((row) => row.period === String(year) && row.grade === grade)?.counters ?? 0;
  const remark = ({ year, until }) => (city.frozen.includes(year) ? "frozen" : isPartOfAYear({ until }) && `to ${dayOf(fromText(until))}`);
  return table([
    { title: "Year", cell: (row) => [row.year, remark(row) && small(remark(row))] },
    { title: "Typical counter", kind: "number", cell: (row) => [html("strong", {}, signed(row.growth)), small(interval(row, signed))] },
    { title: "All traffic", kind: "number", cell: (row) => signed(row.traffic) },
    { title: "Index", kind: "number", cell: (row) => row.index?.toFixed(1) ?? "–" },
    { title: "Counters compared", kind: "number", cell: (row) => [row.counters, row.counters > 0 && small(`on ${many(row.days, "day")}`)] },
    { title: "Averages to publish", kind: "text titled", cell: ({ year }) =>
      `${graded(year, "publish")} as they are, ${graded(year, "publish with a caveat")} with a caveat, ${graded(year, "do not publish")} not at all` },
    IS_SERVED && { title: "Keep as published", kind: "on-screen", cell: ({ year }) => freezeButton(year) },
  ], city.growth.toReversed(), { id: "growth" });
}

function monthlyGrowth(months) {
  const first = (period) => fromText(`${period}-01`), byTime = new Map(months.map((row) => [first(row.period), row]));
  const [from, last] = [months[0], months.at(-1)].map((row) => first(row.period));
  const time = integers(0, (last - from) / DAY + 1).map((day) => from + day * DAY).filter((day) => asDate(day).getUTCDate() === 1);
  const line = (name) => time.map((month) => byTime.get(month)?.[name] ?? null);
  return chart("Each month's growth over the same month a year before", { height: 200 }).show({
    from, to: last, time, unit: "Typical counter", when: monthOf, format: (share) => signed(share).replace(".0%", "%").replace("+0%", "0%"),
    lines: [expectedLine(line("low"), "Low"), expectedLine(line("high"), "High"), reportedLine(line("growth"), "Growth")],
  });
}

function downloads() {
  const names = Object.keys(FILE_MEANINGS).filter((name) => session.downloads.includes(name));
  return names.length > 0 && html("div", { class: "on-screen" }, section("Downloads",
    hint(IS_SERVED ? "Each allows for every verdict so far." : "These files lie in the same folder as this page."),
    html("ul", { id: "downloads" }, names.map((name) =>
      html("li", {}, html("a", { href: IS_SERVED ? `download/${name}` : name, download: true }, name), small(FILE_MEANINGS[name])))),
    session.has_folder && html("p", {}, updateButton("Save them all to the audit's folder"))));
}

function weeklyMarginsTable(week) {
  // The limit is against a counter's recent weeks, so it says nothing of one that has long been wrong.
  const isFlagged = ({ flagged, sensor }) => flagged || city.byId.get(sensor).status === "broken" || city.byId.get(sensor).is_wrong_now;
  const hidden = (row) => (row.within == null || isFlagged(row) ? null : row.within * row.count);
  return [hint(`This is the week from ${dayOf(fromText(week[0].week))}. Unless it was flagged, a counter's true total is this near its count in 19 weeks of 20, even if someone falsified it with care.`),
    table([
      { title: "Counter", cell: (row) => counterLink(row.sensor) },
      { title: "Count", kind: "number", cell: (row) => whole(row.count) },
      { title: "The truth", kind: "number", cell: (row) => (isFlagged(row) ? "flagged" : row.within == null ? "too little history" : `within ${Math.ceil(100 * row.within)}%`) },
      { title: "Could be hidden", kind: "number", cell: (row) => whole(hidden(row)) },
    ], week.toSorted((a, b) => isFlagged(b) - isFlagged(a) || hidden(b) - hidden(a)), { id: "weeks" })];
}

const stepsTable = (steps) => [hint("This is each counter's change on the year before, as counted and if the step was its own fault. The largest effects come first."),
  longTable([
    { title: "Counter", cell: (row) => counterLink(row.sensor) },
    { title: "Step", kind: "text", cell: (row) => `To ${percent(row.size)} on ${dayOf(row.start)}` },
    { title: "Year", kind: "number", cell: (row) => row.year },
    { title: "As counted", kind: "number", cell: (row) => signed(row.change) },
    { title: "Without the step", kind: "number", cell: (row) => signed(row.change_without) },
  ], steps, { id: "steps" })];

addView({
  name: "figures",
  tab: "Figures",
  order: 3,
  async draw() {
    const [figures, events] = await Promise.all([part("figures"), part("events")]);
    const counters = city.counters.toSorted(inOrderOfNames);
    const sentences = (items) => html("ul", {}, items.map((text) => html("li", {}, text)));
    return [
      heading("Figures"),
      section("Growth",
        hint("Each sound day is compared with the same weekday a year before, at the same counter, so counters that come, go or fail do not pass for growth. ",
          `Under the typical counter's growth is its ${percent(city.coverage)} interval. All traffic weighs each counter by how busy it is, and the index chains the years.`),
        growthTable(),
        figures.months.length > 2 && monthlyGrowth(figures.months),
        figures.groups.length > 0 && table([
          { title: "Group", cell: (row) => row.group },
          { title: "Year", kind: "number", cell: (row) => row.period },
          { title: "Typical counter", kind: "number", cell: (row) => [signed(row.growth), small(interval(row, signed))] },
          { title: "Counters compared", kind: "number", cell: (row) => row.counters },
        ], figures.groups, { id: "groups" })),
      downloads(),
      section("Daily averages", hint(AVERAGES_MEANING, " ", figures.grade_rules.join(" "), " A counter's page gives the reasons."),
        averagesTables(figures.averages, counters)),
      section("More about the record",
        figures.steps.length > 0 && collapsible("What each step does to a year's growth", "by-step", () => stepsTable(figures.steps)),
        figures.week.length > 0 && collapsible("How much could be hidden in each counter", "by-week", () => weeklyMarginsTable(figures.week)),
        events.length > 0 && collapsible("Events that moved many counters at once, and are no faults", "by-event", () => sentences(events.map((event) => event.summary))),
        figures.changes.length > 0 && collapsible("What the last update changed", "by-change", () =>
          sentences(figures.changes.map((row) => [`${capital(row.change)} at `, counterLink(row.sensor), `: ${row.summary}`]))),
        figures.notes.length > 0 && html("div", { id: "notes", class: "hint" }, sentences(figures.notes))),
    ];
  },
});
