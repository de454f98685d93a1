// A monitor's hourly alarms, if it has a trained run.

function feedSummary() {
  if (!session.live) return null;
  const last = session.live.alarms?.last, outcome = last?.alarm ? "raised an alarm" : last?.has_readings ? "raised no alarm" : "had no readings";
  return html("p", { id: "feed", class: last?.alarm ? "banner urgent" : "hint" },
    session.live.feed_end ? ["The monitor's newest counts are ", html("span", { id: "age" }, ageInWords(feedAge())), " old. "] : "The monitor has had no counts yet. ",
    last && [`The hour from ${momentOf(last.time)} `, route().name === "alarms" ? outcome : link(address("alarms"), outcome), "."]);
}

function lastWeekChart(title, { reported, expected }, label) {
  const to = session.live.alarms.last.time, time = reported.map((_, hour) => to - HOUR * (reported.length - 1 - hour));
  return chart(title, { height: 170 }).show({ from: time[0], to, time, ...UNITS[HOUR], lines: [expectedLine(expected, label), reportedLine(reported)] });
}

const MAX_CHARTED_SUSPECTS = 8;
const suspectName = ({ sensor, name }) => (city.byId.has(sensor) ? counterLink(sensor) : name || sensor);

addView({
  name: "alarms",
  tab: "Alarms",
  order: 5,
  when: () => session.live?.alarms,
  draw() {
    if (!session.live?.alarms) throw new Error("Hourly alarms come from a monitor that is given a trained run, and this record has none.");
    const { last, network, suspects, incidents } = session.live.alarms;
    return [
      heading("Hourly alarms"),
      html("p", { class: "lead" }, "An alarm says that one hour looks wrong. A crowd or roadworks beside one counter can look the same as a fault."),
      feedSummary(),
      section("Suspects", hint("These counters were behind an alarm, or were set aside, in the last 24 scored hours. The believed count is what each would have read if it had been sound."),
        suspects.length ? table([
          { title: "Counter", kind: "name", cell: (suspect) => [suspectName(suspect), suspect.quarantined && suspect.time === last.time && small("set aside")] },
          { title: "Last named", cell: (suspect) => momentOf(suspect.time) },
          { title: "Reported", kind: "number", cell: (suspect) => whole(suspect.observed) },
          { title: "Believed", kind: "number", cell: (suspect) => whole(suspect.believed) },
          { title: "What is wrong", kind: "text", cell: (suspect) =>
            [suspect.kind ?? "–", suspect.onset && ` since ${momentOf(suspect.onset)}`, suspect.ratio != null && `, at ${percent(suspect.ratio)} of the truth`] },
        ], suspects, { id: "suspects" }) : html("p", {}, "There are none.")),
      last && section("The last week", lastWeekChart("All scored counters that reported", network, "Expected"),
        suspects.slice(0, MAX_CHARTED_SUSPECTS).map((suspect) => lastWeekChart(suspect.name || suspect.sensor, suspect, "Believed"))),
      section("Runs of alarms", incidents.length ? table([
        { title: "First alarm", cell: (incident) => momentOf(incident.first) },
        { title: "Hours", kind: "number", cell: (incident) => incident.hours },
        { title: "State", cell: (incident) => tag(incident.is_open ? "goes on" : "over", incident.is_open ? "now" : "") },
        { title: "Suspects", kind: "text", cell: (incident) => inWords(incident.suspects.map(suspectName)) },
      ], incidents, { id: "incidents" }) : html("p", {}, "There have been none.")),
    ];
  },
});
