// The forms for a fault that no finding shows, and for an entry of the site log.

function counterField(chosen, blank) {
  const names = city.counters.toSorted(inOrderOfNames).map(({ sensor }) => [sensor, nameOf(sensor)]);
  return field("Counter", select("sensor", [["", blank], ...names], chosen ?? ""));
}

// Lays a form beside the charts of the counter that it names.
function besideItsCounter(form, listing) {
  const box = html("div", { class: "evidence" });
  let charts;
  function draw() {
    const { sensor, ...dates } = form.values(), stretch = { start: fromText(dates.start), end: fromText(dates.end) };
    const isDated = stretch.start != null && stretch.start < city.end;
    charts = city.byId.has(sensor) && historyCharts(sensor, {
      range: isDated ? contextOf(stretch) : lifeOf(sensor),
      panels: [counterPanel()],
      lanes: timelineOf(sensor, listing),
      shades: isDated ? [shadeOf(stretch)] : [],
      offers: [useAsDates(form)],
    });
    fill(box, charts || hint("Choose a counter to see its counts here."));
  }
  draw();
  form.elements.sensor.addEventListener("change", draw);
  showDatesOn({ mark: (start, end) => charts && charts.mark(start, end) }, form);
  return html("div", { class: "with-verdict" }, html("div", { class: "decision first" }, form), box);
}

function needsServer() {
  if (!IS_SERVED) throw new Error("This file cannot store anything. Open the same pages with pedtwin review.");
}

addView({
  name: "fault",
  hasForm: true,
  async draw(_, query) {
    needsServer();
    const listing = await part("findings");
    const form = draftForm(`fault ${query.sensor} ${query.start}`, counterField(query.sensor, "Choose one"),
      timeField("Start", "start", fromText(query.start), { required: true }),
      timeField("End", "end", fromText(query.end), { help: "Leave it empty if the fault still lasts." }), factorField(""), noteField());
    form.elements.sensor.required = true;
    function body() {
      const { size, end, ...rest } = form.values();
      return { ...rest, end: end || null, size: size ? Number(size) : null, as_of: lastSeen(listing) };
    }
    form.append(html("p", {}, html("button", { class: "primary" }, "Enter the fault")), ...exactEffect(form, body));
    form.onsubmit = (event) => {
      event.preventDefault();
      // The id of a fault that a person entered is minus that of its verdict.
      submit("faults", body(), "The fault is entered.", { form, next: ({ id }) => address("finding", -id) });
    };
    return [heading("Enter a fault"), html("p", { class: "lead" }, "Say when a counter was wrong, and those hours are repaired."), besideItsCounter(form, listing)];
  },
});

addView({
  name: "entry",
  hasForm: true,
  async draw(id, query) {
    needsServer();
    const listing = await part("findings"), old = listing.site_log.find((entry) => entry.stands && String(entry.id) === id);
    if (id && !old) throw new Error("That entry has been removed or corrected meanwhile.");
    const entry = old ?? { sensor: query.sensor, start: fromText(query.start), end: fromText(query.end) };
    const meaning = html("span"), count = field("People counted", html("input", { name: "count", type: "number", min: 1, value: entry.count }));
    const form = draftForm(`entry ${id} ${query.sensor} ${query.start}`,
      field("What happened", select("kind", Object.entries(ENTRY_KINDS).map(([kind, [text]]) => [kind, text]), entry.kind), meaning),
      counterField(entry.sensor, "The whole city"), timeField("Start", "start", entry.start, { required: true }), timeField("End", "end", entry.end),
      count, noteField(entry.note), html("p", {}, html("button", { class: "primary" }, old ? "Correct the entry" : "Add the entry")));
    const isMoment = () => ["replaced", "moved"].includes(form.values().kind);
    function explain() {
      fill(meaning, ENTRY_KINDS[form.values().kind][1]);
      count.hidden = form.values().kind !== "manual_count";
      form.elements.end.closest("label").hidden = isMoment();
    }
    explain();
    form.addEventListener("input", explain);
    form.onsubmit = (event) => {
      event.preventDefault();
      const { sensor, end, count: counted, ...rest } = form.values();
      const body = { ...rest, sensor: sensor || null, end: (!isMoment() && end) || null, replaces: old?.id ?? null };
      submit("entries", { ...body, count: count.hidden || !counted ? null : Number(counted) }, "The entry is in the site log.",
        { form, next: () => (sensor ? address("counter", sensor) : address("log")) });
    };
    return [heading(old ? "Correct an entry" : "Add to the site log"), html("p", { class: "lead" }, SITE_LOG_MEANING), besideItsCounter(form, listing)];
  },
});
