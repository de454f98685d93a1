// The charts that show a finding. A kind of fault names those that suit it, in its `evidence`.

const endOf = (finding) => finding.end ?? city.end;
const shadeOf = (finding) => ({ start: finding.start, end: finding.is_break ? finding.start : endOf(finding) });

// The whole finding with enough on each side to compare; for a new level, every season.
function contextOf(finding) {
  const length = endOf(finding) - finding.start;
  const flank = finding.is_break ? 365 * DAY : length <= 2 * DAY ? 3 * DAY : Math.max(length / 2, 28 * DAY);
  return { from: Math.max(midnight(finding.start - flank), city.start), to: Math.min(endOf(finding) + flank, city.end) };
}

// From a little before the finding to a few days into it.
const onsetOf = ({ start }, days = 4) => ({ from: midnight(start) - 2 * DAY, to: Math.min(midnight(start) + days * DAY, city.end) });

// A chart of the hours of `range`. `lines` is given the counter's counts, and `load` for others.
async function hourlyChart(title, finding, range, lines) {
  const load = (sensor, shift = 0) => loadCounts(sensor, { from: range.from - shift, to: range.to - shift }, HOUR);
  const counts = await load(finding.sensor);
  if (counts.remark) return hint(`${title}: ${counts.remark}`);
  const picture = { ...range, ...UNITS[HOUR], time: counts.time, shades: [shadeOf(finding)] };
  return chart(title, { height: 190 }).show({ ...picture, lines: await lines(counts, load) });
}

const dayChart = (title, lines) => chart(title, { height: 190, ticks: hourTicks })
  .show({ from: 0, to: 23 * HOUR, time: integers(0, 24).map((hour) => hour * HOUR), unit: "Count an hour", when: clockOf, lines });

async function averageDay(finding) {
  const range = { from: finding.start, to: Math.min(endOf(finding), finding.start + 28 * DAY) - HOUR };
  if (range.to - range.from < DAY) return EVIDENCE.onset(finding);
  const counts = await loadCounts(finding.sensor, range, HOUR);
  if (counts.remark) return hint(`Its average day: ${counts.remark}`);
  const lines = [expectedFor(finding, counts), reportedLine(counts.reported)];
  const both = integers(0, counts.time.length).filter((place) => lines.every(({ values }) => isKnown(values[place])));
  const byHour = groupedBy(both, (place) => Math.floor((counts.time[place] % DAY) / HOUR));
  const averaged = (values) => integers(0, 24).map((hour) => mean((byHour.get(hour) ?? []).map((place) => values[place])));
  return dayChart(`Its average day, ${periodOf({ start: range.from, end: range.to + HOUR })}`,
    lines.map((line) => ({ ...line, values: averaged(line.values) })));
}

// A working day has peaks that show a shift, so one is taken if the finding has any.
async function twoDays(finding) {
  const days = integers(0, 7).map((day) => midnight(finding.start + DAY - 1) + day * DAY);
  const isWorkingDay = (day) => day + DAY <= endOf(finding) && ![0, 6].includes(asDate(day).getUTCDay());
  const during = days.find(isWorkingDay) ?? days[0], before = during - WEEK;
  const [then, now] = await Promise.all([before, during].map((day) => loadCounts(finding.sensor, { from: day, to: day + 23 * HOUR }, HOUR)));
  if (then.remark || now.remark) return hint(then.remark || now.remark);
  return dayChart("A day within it, over the same day a week earlier",
    [expectedLine(then.reported, weekdayOf(before)), reportedLine(now.reported, weekdayOf(during))]);
}

// The counts of `other`, `shift` seconds earlier, laid over the finding's own.
function overlaid(title, finding, other, shift) {
  if (!city.byId.has(other)) return EVIDENCE.onset(finding);
  return hourlyChart(title, finding, onsetOf(finding, 7), async (counts, load) => {
    const { reported = [] } = await load(other, shift);
    const label = `${nameOf(other)}${shift ? `, from ${dayOf(finding.start - shift)}` : ""}`;
    return [reportedLine(counts.reported), { ...otherLine(label, reported), dash: [3, 4] }];
  });
}

// Charts that have a fixed period, and do not zoom.
const EVIDENCE = {
  onset: (finding) => (endOf(finding) - finding.start > 2 * DAY
    && hourlyChart("Hour by hour, where it begins", finding, onsetOf(finding), (counts) => counterLines(counts, finding))),
  "average day": averageDay,
  "two days": twoDays,
  source: (finding) => overlaid("The copy, under its source", finding, finding.other, finding.start - finding.source_start),
  "week before": (finding) => overlaid("Its hours, under those of a week earlier", finding, finding.sensor, WEEK),
  "other counter": (finding) => overlaid("Both counters, where it begins", finding, finding.other, 0),
  "directions by the hour": (finding) => hourlyChart("Each direction, where it begins", finding, onsetOf(finding), directionLines),
};

// Charts that zoom together with the finding's main chart.
const EVIDENCE_PANELS = {
  directions: (finding) => city.byId.get(finding.sensor).has_directions && DIRECTIONS_PANEL,
  neighbours: (finding) => city.byId.get(finding.sensor).neighbours.length > 0 && {
    title: "Its neighbours, scaled to its level",
    height: 190,
    lines: (counts, sensor, range) => neighbourLines(counts, sensor, range, finding),
  },
};

// Returns the zooming charts, and the others. `span` is what to show, if more than the finding.
function evidenceFor(finding, listing, { offers = [], span = finding } = {}) {
  const names = listing.kinds[finding.kind].evidence;
  const charts = historyCharts(finding.sensor, {
    range: contextOf(span),
    first: "This finding",
    panels: [counterPanel(finding), ...names.map((name) => EVIDENCE_PANELS[name]?.(finding)).filter(Boolean)],
    lanes: timelineOf(finding.sensor, listing),
    shades: [shadeOf(finding)],
    offers,
  });
  return [charts, whenReady(Promise.all(names.map((name) => EVIDENCE[name]?.(finding))))];
}
