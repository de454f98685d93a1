// The list of findings.

addView({
  name: "findings",
  tab: "Findings",
  order: 2,
  async draw(_, query) {
    const { findings, incidents, kinds, notes = [] } = await part("findings"), list = html("div");
    const tally = html("p", { id: "tally", role: "status" });
    function drawList(changed) {
      const found = matching(findings, changed), rows = asRows(found, incidents);
      fill(tally, `${whole(found.length)} of ${many(findings.length, "finding")}`, rows.length < found.length && `, in ${many(rows.length, "row")}`, ". ",
        kinds[changed.kind] && `${capital(changed.kind)}: ${kinds[changed.kind].meaning}.`);
      fill(list, rows.length > 0 && findingsTable(rows, { id: "findings", page: 40 }));
    }
    const present = [...new Set(findings.map(kindOf))].sort().map((kind) => [kind, capital(kind)]);
    const date = (label, name) => field(label, html("input", { name, type: "date", value: query[name] }));
    return [
      heading("Findings"),
      html("p", { class: "lead" }, "What is wrong now comes first, and then whatever has the most at stake."),
      hint("A finding is a stretch in which a counter seems to have been wrong, and an incident joins those that have one cause. ", STAKE_MEANING),
      notes.map(verdictNote),
      filters(drawList, searchField(query),
        field("State", select("state", Object.entries(STATE_FILTERS).map(([state, [text]]) => [state, text]), query.state)),
        field("Kind", select("kind", [["", "All"], ...present], query.kind)), date("From", "since"), date("To", "until")),
      tally,
      list,
      IS_SERVED && html("p", { class: "toolbar" }, link(address("fault"), "Enter a fault that is not listed")),
    ];
  },
});
