// The city: which counters can be trusted, which need a visit, and how traffic has grown.

const FEW_DAYS = 180;

function growthSentence({ year, growth, low, high, counters, days, until }) {
  const basis = `${many(counters, "counter")}${days < FEW_DAYS ? `, on only ${many(days, "day")}` : ""}`;
  const part = isPartOfAYear({ until }) ? ` up to ${dayOf(fromText(until)).slice(0, -5)}` : "";
  const doubt = low == null ? "" : `, with a ${percent(city.coverage)} interval of ${interval({ low, high }, signed)}`;
  return [`In ${year}${part}, the typical counter counted `,
    html("strong", {}, `${percent(Math.abs(growth), 1)} ${growth < 0 ? "less" : "more"}`),
    ` than on the same days a year before${doubt} (${basis}). `];
}

function answers(counters) {
  const named = (group, most = 10) => inWords(group.map(({ sensor }) => counterLink(sensor)), most);
  const { sound = [], check = [], visit = [], retired = [] } = Object.fromEntries(groupedBy(counters, ({ status, is_wrong_now: isWrong }) =>
    (status === "broken" || (status === "check" && isWrong) ? "visit" : status)));
  const saying = (group, singular, plural) => html("strong", {}, `${group.length} ${group.length === 1 ? singular : plural}`);
  const graded = (grade) => counters.filter((counter) => counter.grade === grade), withheld = graded("do not publish");
  const waiting = (city.states.now ?? 0) + (city.states.judge ?? 0), years = city.growth.filter((row) => row.growth != null);
  // A year that is not over comes with the last whole one.
  const recent = years.slice(isPartOfAYear(years.at(-1) ?? {}) ? -2 : -1).reverse();
  return html("ul", { id: "answers" }, [
    [html("strong", {}, `${sound.length} of ${many(counters.length, "counter")} can be trusted today.`),
      check.length > 0 && [" A recent finding is still to be checked at ", named(check, 4), "."]],
    visit.length ? [saying(visit, "needs a visit now: ", "need a visit now: "), named(visit), "."] : "No working counter needs a visit now.",
    retired.length > 0 && [saying(retired, "has long been silent: ", "have long been silent: "), named(retired),
      `. Unless ${retired.length === 1 ? "it was" : "they were"} taken down, that needs a visit too.`],
    counters.some((counter) => counter.grade) && [
      `Of the daily averages for ${city.year}, ${graded("publish").length} can be published as they are, and ${graded("publish with a caveat").length} with a caveat.`,
      withheld.length > 0 && [" Do not publish ", named(withheld, 4), "."]],
    recent.length ? [recent.map(growthSentence), link(address("figures"), "See all figures")]
      : "Growth cannot be given yet: it needs the same weeks of two years.",
    waiting ? [link(address("findings"), `${many(waiting, "finding")} ${waiting === 1 ? "awaits" : "await"} a verdict`),
      ". A finding is a stretch in which a counter seems to have been wrong."] : "No finding awaits a verdict.",
  ].map((answer) => answer && html("li", {}, answer)));
}

function smallHistory({ bars, unsound }) {
  const isUnsound = new Set(unsound), bar = (height, place) => `M${place + 0.5} 100v${-Math.max(height, 7)}`;
  const path = (wanted) => bars.map((height, place) => (height != null && isUnsound.has(place) === wanted ? bar(height, place) : "")).join("");
  return svg("svg", { class: "bars", viewBox: `0 0 ${bars.length} 100`, preserveAspectRatio: "none", role: "img",
    "aria-label": `${unsound.length} of ${bars.filter(isKnown).length} periods are in doubt or missing` },
  svg("path", { d: path(false) }), svg("path", { class: "unsound", d: path(true) }));
}

function countersTable(counters, query) {
  const isSought = searchFor(query.search);
  const shown = counters.filter((counter) => isSought(`${counter.name} ${counter.sensor}`) && (!query.status || counter.status === query.status));
  return [shown.length < counters.length && hint(`${shown.length} of ${many(counters.length, "counter")} fit the filter.`), table([
    { title: "Counter", kind: "name", cell: ({ sensor }) => [counterLink(sensor), nameOf(sensor) !== sensor && small(sensor)] },
    { title: "Status", cell: ({ status }) => statusLabel(status) },
    { title: `${monthOf(city.start)} to ${monthOf(city.end - 1)}`, kind: "titled", cell: smallHistory },
    { title: `Daily average, ${city.year}`, kind: "number", cell: (counter) => (counter.grade ? gradedAverage(counter) : "–") },
    { title: "Reason", kind: "text", cell: ({ reason }) => reason },
  ], shown, { id: "counters" })];
}

// A printed page cannot lead to the figures, so it carries them.
async function printedFigures(counters) {
  await new Promise((done) => setTimeout(done, 50)); // the first view comes first
  const { averages } = await part("figures");
  return [section("Growth", growthTable()), section("Daily averages", hint(AVERAGES_MEANING), averagesTables(averages, counters))];
}

addView({
  name: "city",
  tab: "City",
  order: 1,
  when: () => true,
  draw(_, query) {
    if (!city.counters.length) return [heading(cityName()), html("p", {}, "No whole day has been recorded yet."), feedSummary()];
    const order = Object.keys(STATUSES), list = html("div");
    const counters = [...city.counters].sort((a, b) =>
      order.indexOf(a.status) - order.indexOf(b.status) || b.is_wrong_now - a.is_wrong_now || inOrderOfNames(a, b));
    const reporting = counters.filter((counter) => counter.is_reporting).length;
    const statuses = [["", "All"], ...order.map((status) => [status, capital(status)])];
    return [
      heading(cityName()),
      html("p", { id: "reporting", class: "lead" },
        `${capital(city.counted || "traffic")}, counted from ${dayOf(city.start)} to ${dayOf(city.end - 1)}. `,
        `${reporting} of ${many(counters.length, "counter")} reported on the last day.`),
      feedSummary(),
      html("div", { class: city.map && "beside" }, answers(counters),
        city.map && cityMap(counters, (session.live?.alarms?.suspects ?? []).map((suspect) => suspect.sensor))),
      section("Each counter",
        html("dl", { class: "terms" }, order.map((status) => html("div", {}, html("dt", {}, statusLabel(status)), html("dd", {}, STATUSES[status])))),
        filters((changed) => fill(list, countersTable(counters, changed)), searchField(query), field("Status", select("status", statuses, query.status))),
        hint("The bars show what a counter reported. They are orange where over a quarter of the days are missing or in doubt."),
        list,
        !city.map && hint("There is no map, since the counters have no positions. The option data.sensors gives them.")),
      html("div", { class: "in-print" }, whenReady(printedFigures(counters))),
    ];
  },
});
