// One finding: its evidence, what it does to the year's total, and the verdict on it.

async function stakeInFull(finding, { kinds, frozen }) {
  if (finding.verdict && finding.verdict !== "fault") return html("p", {}, "Its counts stand as reported.");
  const { totals = [], empty_days: empty } = (await part(`counter/${finding.sensor}`)).stakes[finding.id] ?? {};
  const remedy = finding.factor > 0 ? "Its counts are divided by the factor that was given."
    : finding.entered || finding.factor === 0 ? "Its hours are replaced by estimates." : kinds[finding.kind].remedy;
  if (finding.verdict && !finding.applies) return html("p", {}, "It lies within a confirmed fault, whose repair covers it.");
  if (empty && !totals.length) return html("p", {}, `Its ${many(empty, "day")} are left empty, since the counter has not counted again. They are in no total.`);
  if (finding.verdict || finding.is_certain) return [html("p", {}, remedy), totalsTable(totals, ["Total without", "With the repair"], frozen)];
  return [html("p", {}, remedy), totalsTable(totals, ["Total now", "After"], frozen, roughly)];
}

function verdictForm(finding, listing) {
  // A verdict replaces the one before it, so that one's corrections are sent again.
  const earlier = (finding.applies && listing.verdicts.find((row) => row.id === finding.ruling)) || {};
  const factor = earlier.size === 0 ? "" : (earlier.size ?? (finding.size > 0 ? Number(finding.size.toPrecision(3)) : ""));
  const corrections = html("details", {}, html("summary", {}, "Correct its dates or factor"),
    timeField("Start", "start", finding.start, { required: true }),
    timeField("End", "end", finding.end, { help: "Leave it empty if the fault still lasts." }), factorField(factor));
  const form = draftForm(`finding ${finding.id}`, noteField(finding.applies ? finding.note : ""), corrections);
  const isChanged = (name) => form.values()[name] !== form.first[name], isGiven = (name) => isChanged(name) || earlier[name] != null;
  function body(verdict) {
    const { start, end, size, note } = form.values();
    return {
      finding: finding.id, verdict, note, as_of: lastSeen(listing),
      start: isGiven("start") ? start : null,
      end: (isGiven("end") && end) || null,
      lasts: isChanged("end") && !end,
      size: isGiven("size") ? Number(size) : null,
    };
  }
  corrections.open = ["start", "end", "size"].some(isChanged);
  form.addEventListener("invalid", () => corrections.setAttribute("open", ""), true);
  corrections.append(...exactEffect(form, () => body("fault")));
  form.append(verdictButtons((verdict, success) => submit("verdicts", body(verdict), success, { form })));
  return form;
}

function standingVerdict(finding, { verdicts }) {
  const given = verdicts.find((row) => row.id === finding.ruling);
  return html("div", { id: "verdict", class: "banner" },
    html("p", {}, given ? `${given.author || "Someone"} ruled this ${VERDICTS[finding.verdict][0]} on ${dayOf(given.time)}. ` : "The site log explains it. ",
      IS_SERVED && given && undoButton([given.id], { "aria-keyshortcuts": "U" })),
    finding.note && html("p", { class: "note" }, finding.note));
}

addView({
  name: "finding",
  hasForm: true,
  async draw(id) {
    const listing = await part("findings"), finding = listing.findings.find((row) => String(row.id) === id);
    if (!finding) throw new Error("There is no such finding. It may have been taken back, or withdrawn by a later analysis.");
    const form = IS_SERVED && verdictForm(finding, listing), incident = listing.incidents.find((row) => row.incident === finding.incident);
    const evidence = evidenceFor(finding, listing, { offers: form ? [useAsDates(form)] : [] });
    if (form) showDatesOn(evidence[0], form);
    const meaning = finding.is_break ? "A lasting step, which is taken for the counter's new normal" : listing.kinds[finding.kind].meaning;
    const concerns = (note) => new RegExp(`erdict ${finding.ruling}\\b`).test(note);
    return [
      queueLinks(listing),
      heading(`${nameOf(finding.sensor)}: ${finding.entered ? "entered fault" : kindOf(finding)}`),
      html("p", { id: "summary", class: "lead" }, finding.summary),
      html("div", { class: "with-verdict" },
        html("div", { class: "decision" },
          finding.verdict && standingVerdict(finding, listing),
          (listing.notes ?? []).filter(concerns).map(verdictNote),
          section(finding.verdict || finding.is_certain ? "What its repair does" : "If it is confirmed",
            html("div", { id: "stake" }, whenReady(stakeInFull(finding, listing), "Working it out…"))),
          form && html("div", { class: "on-screen" }, section("Your verdict", form))),
        html("div", { class: "evidence" },
          html("p", { id: "facts", class: "hint" }, stateTag(finding), ` ${capital(periodOf(finding))}. `, !finding.entered && `${meaning}. `,
            STATES[finding.state]?.[1], " See ", link(address("counter", finding.sensor), "the counter"),
            finding.other !== finding.sensor && city.byId.has(finding.other) && [" and ", counterLink(finding.other)],
            incident && [", or ", link(address("incident", incident.incident), `its incident of ${many(incident.findings, "finding")}`)], "."),
          evidence)),
    ];
  },
});
