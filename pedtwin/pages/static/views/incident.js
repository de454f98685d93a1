// An incident: the findings that have one cause, and one verdict on them all.

// Adds up the members' effects on each year, over the counters that they touch.
async function incidentStake(members, { frozen }) {
  const bySensor = groupedBy(members, (member) => member.sensor), years = new Map();
  await Promise.all([...bySensor].map(async ([sensor, atCounter]) => {
    const { stakes, totals } = await part(`counter/${sensor}`);
    const moves = atCounter.flatMap((member) => (stakes[member.id]?.totals ?? []).map(([year, before, after]) =>
      ({ year, gain: after - before, isMade: member.is_certain || Boolean(member.verdict) })));
    for (const [year, ofYear] of groupedBy(moves, (move) => move.year)) {
      const now = totals.find(({ period }) => period === String(year))?.total ?? 0, [, before = 0, after = 0] = years.get(year) ?? [];
      const gained = (isMade) => sum(ofYear.filter((move) => move.isMade === isMade).map((move) => move.gain));
      years.set(year, [year, before + now - gained(true), after + now + gained(false)]);
    }
  }));
  return [bySensor.size > 1 && hint("These are the totals of all its counters together."),
    totalsTable([...years.values()].sort(), ["Total without", "With all repairs"], frozen, roughly)];
}

// A verdict leaves alone the findings that have one, and the gaps and copies among doubtful ones:
// to dismiss those would bring false counts back.
function incidentForm({ incident, originals }, members, listing) {
  const open = members.filter((member) => !member.verdict), doubtful = open.filter((member) => !member.is_certain);
  const ruledOn = [doubtful, open, members].find((group) => group.length), findings = ruledOn.map((member) => member.id);
  const form = draftForm(`incident ${incident}`, noteField()), common = { incident, as_of: lastSeen(listing) };
  const choose = (side) => actionButton(`The original is ${periodOf(side)}`,
    () => submit("originals", { ...common, start: asText(side.start) }, "Those counts stand, and the others are estimated."));
  form.append(verdictButtons((verdict, success) => submit("incidents", { ...common, verdict, findings, ...form.values() }, success, { form })));
  return [
    originals.length > 1 && section("Which is the original?", hint("Its counts then stand, and those of the copy are estimated."),
      html("div", { class: "verdicts" }, originals.map(choose))),
    section("Your verdict", hint(ruledOn.length === members.length ? `It is on all ${members.length} findings, as they were found.`
      : `It is on the ${many(ruledOn.length, "finding")} still to judge. The others are repaired already, or have a verdict.`), form),
  ];
}

addView({
  name: "incident",
  hasForm: true,
  async draw(id) {
    const listing = await part("findings"), incident = listing.incidents.find((row) => String(row.incident) === id);
    if (!incident) throw new Error("There is no such incident. A later analysis may have joined its findings otherwise.");
    const members = listing.findings.filter((finding) => finding.incident === incident.incident);
    const main = members.reduce((a, b) => (b.stake > a.stake ? b : a)), ruled = members.filter((member) => member.verdict);
    const rulings = [...new Set(members.filter((member) => member.applies).map((member) => member.ruling))];
    const batches = new Set(listing.verdicts.filter((row) => rulings.includes(row.id)).map((row) => row.batch ?? row.id));
    const together = listing.verdicts.filter((row) => row.stands && batches.has(row.batch ?? row.id)).map((row) => row.id);
    return [
      queueLinks(listing),
      heading(`${whereOf({ members, sensor: main.sensor })}: incident`),
      html("p", { id: "summary", class: "lead" }, incident.summary),
      html("div", { class: "with-verdict" },
        html("div", { class: "decision" },
          ruled.length > 0 && html("p", { id: "verdict", class: "banner" }, `${ruled.length} of its ${members.length} findings have a verdict. `,
            IS_SERVED && batches.size === 1 && undoButton(together, { "aria-keyshortcuts": "U" })),
          section("What its repairs do", html("div", { id: "stake" }, whenReady(incidentStake(members, listing), "Working it out…"))),
          IS_SERVED && html("div", { class: "on-screen" }, incidentForm(incident, members, listing))),
        html("div", { class: "evidence" },
          hint("An incident joins the findings that have one cause. The charts are of the one with the most at stake, at ", counterLink(main.sensor), `: ${main.summary}`),
          evidenceFor(main, listing, { span: incident.counters === 1 ? incident : main }))),
      section("Its findings", hint(STAKE_MEANING),
        findingsTable(findingRows(members).sort((a, b) => a.start - b.start), { id: "findings", namesCounters: incident.counters > 1 })),
    ];
  },
});
