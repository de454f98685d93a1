// All that people have entered: verdicts, the site log, and the years that were frozen.

const SITE_LOG_MEANING = "The site log holds what people know and the counts cannot show, such as a closure or a new device.";

function verdictInWords(row) {
  if (row.undoes) return `Took back verdict ${row.undoes}`;
  const hours = periodOf({ start: row.start ?? row.seen_start, end: row.end ?? row.seen_end });
  const size = row.size ?? (row.finding === -row.id ? row.seen_size : null);
  const factor = size === 0 ? ", to be estimated" : size ? `, with a factor of ${size}` : "";
  return `${capital(VERDICTS[row.verdict][0])}, ${hours}${factor}`;
}

// Verdicts that were given as one are shown and undone as one.
function verdictsTable({ verdicts, findings }) {
  const acts = [...groupedBy(verdicts, (row) => `${row.batch ?? row.id} ${row.stands}`).values()].reverse();
  const ruled = new Map(findings.filter((finding) => finding.applies).map((finding) => [finding.ruling, finding.id]));
  function what(act) {
    const [row] = act, text = act.length === 1 ? verdictInWords(row) : `${row.undoes ? "Took back " : ""}${many(act.length, "verdict")} on an incident`;
    if (!row.stands && !row.undoes) return [html("del", {}, text), " (taken back)"];
    return ruled.has(row.id) ? link(address("finding", ruled.get(row.id)), text) : text;
  }
  return longTable([
    { title: "Verdict", cell: ([row]) => [`No. ${row.id}`, small(`${row.author}, ${momentOf(row.time)}`)] },
    { title: "Where", kind: "name", cell: (act) => whereOf({ members: act, sensor: act[0].sensor }) },
    { title: "What", kind: "text", cell: (act) => [what(act), act[0].note && small(act[0].note)] },
    IS_SERVED && { title: "Change it", kind: "on-screen", cell: (act) => act[0].stands && undoButton(act.map((row) => row.id)) },
  ], acts, { id: "trail" });
}

addView({
  name: "log",
  tab: "Log",
  order: 4,
  async draw() {
    const listing = await part("findings"), entries = listing.site_log.filter((entry) => entry.stands).reverse();
    return [
      heading("Log"),
      (listing.notes ?? []).map(verdictNote),
      section("Verdicts", hint("A verdict says whether a counter was wrong in some hours. Undoing one brings back the one before it."),
        listing.verdicts.length ? verdictsTable(listing) : html("p", {}, "There are no verdicts yet.")),
      section("Site log", hint(SITE_LOG_MEANING), entries.length ? siteLogTable(entries) : html("p", {}, "It is empty."),
        IS_SERVED && html("p", { class: "toolbar" }, link(address("entry"), "Add to the site log"))),
      listing.years.length > 0 && section("Frozen years", table([
        { title: "Year", cell: (row) => `${row.year} ${row.action}` },
        { title: "By", cell: (row) => `${row.author}, ${momentOf(row.time)}` },
        { title: "Note", kind: "text", cell: (row) => row.note },
      ], listing.years.toReversed())),
    ];
  },
});
