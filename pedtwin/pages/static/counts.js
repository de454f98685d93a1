// A counter's counts over any period, by the hour, the day or the week, as lines for a chart.

const UNITS = {
  [HOUR]: { unit: "Count an hour", when: momentOf },
  [DAY]: { unit: "Count a day", when: weekdayOf },
  [WEEK]: { unit: "Count a day, as the mean of each week", when: (time) => `Week of ${dayOf(time - WEEK / 2)}` },
};
const ONLY_DAYS = "Only daily totals are known for this period.";
const NO_ROOM = "This file had no room for these hours. Open the record with pedtwin review to see them.";

const isKnown = (value) => value != null;
const sum = (values) => values.reduce((total, value) => total + (value ?? 0), 0);
const integers = (first, stop) => Array.from({ length: Math.max(stop - first, 0) }, (_, place) => first + place);

function mean(values, least = 1) {
  const known = values.filter(isKnown);
  return known.length < least ? null : sum(known) / known.length;
}

// The finest step that leaves each point about a pixel. Weekends would hide a level in a long run of days.
function stepFor({ from, to }, width) {
  const days = (to - from) / DAY;
  return days <= Math.max(width / 45, 10) ? HOUR : days <= width / 2 ? DAY : WEEK;
}

// Returns `time`, `reported`, `expected`, `repaired` and `directions`, with a point for each `step`
// from `from` to `to`. If the hours are not at hand, it returns only a `remark` that says why.
async function loadCounts(sensor, { from, to }, step) {
  // An hour is drawn at its start, so one more is needed to reach `to`. A day or a week is drawn at its middle.
  const isHourly = step === HOUR;
  const places = integers(Math.floor((from - city.monday) / step), Math.ceil((to - city.monday) / step) + (isHourly ? 1 : 0));
  const time = places.map((place) => city.monday + step * (place + (isHourly ? 0 : 0.5)));
  const counts = await (isHourly ? loadHours(sensor, places) : loadDays(sensor, places, step / DAY));
  return { time, step, ...counts };
}

async function loadHours(sensor, hours) {
  const size = 24 * city.block_days, blockOf = (hour) => Math.floor(hour / size);
  const last = blockOf((city.end - 1 - city.monday) / HOUR), first = Math.max(blockOf(hours[0]), 0);
  const wanted = integers(first, Math.min(blockOf(hours.at(-1)), last) + 1);
  const blocks = await Promise.all(wanted.map((block) => part(`hours/${block}/${sensor}`)));
  if (blocks.includes(null)) return { remark: NO_ROOM };
  if (blocks.some((block) => block.is_daily)) return { remark: ONLY_DAYS };
  const line = (pick) => hours.map((hour) => {
    const block = blocks[blockOf(hour) - first];
    return block ? pick(block)[hour % size] : null;
  });
  return {
    reported: line((block) => block.reported),
    expected: line((block) => block.expected),
    repaired: line((block) => block.repaired),
    directions: (blocks[0]?.directions ?? []).map((_, direction) => line((block) => block.directions[direction])),
  };
}

async function loadDays(sensor, places, length) {
  const hasDirections = city.byId.get(sensor).has_directions;
  const [days, directions] = await Promise.all([part(`days/${sensor}`), hasDirections ? part(`directions/${sensor}`) : []]);
  const groups = places.map((place) => integers(length * place, length * (place + 1))), least = Math.ceil(length / 2);
  const line = (values) => groups.map((group) => mean(group.map((day) => values[day]), least));
  const reported = line(days.reported);
  return {
    reported,
    expected: groups.map((group, place) => {
      const shown = group.filter((day) => reported[place] == null || isKnown(days.reported[day]));
      return mean(shown.map((day) => days.expected[day]), least);
    }),
    repaired: groups.map((group) => (group.some((day) => isKnown(days.repaired[day]))
      ? mean(group.map((day) => days.repaired[day] ?? days.reported[day]), least) : null)),
    directions: (directions ?? []).map(line),
  };
}

const reportedLine = (values, label = "Reported") => ({ label, colour: COLOURS.reported, values });
const expectedLine = (values, label = "Expected") => ({ label, colour: COLOURS.expected, values });
const otherLine = (label, values, place = 0) => ({ label, values, colour: COLOURS.others[place % COLOURS.others.length] });

// The expected counts follow a new level. As the evidence for one, they must stay at the old.
function expectedFor(finding, { time, expected }) {
  if (!finding?.is_break || !(finding.size > 0)) return expectedLine(expected);
  const isWithin = (place) => time[place] >= finding.start && time[place] < (finding.end ?? Infinity);
  const values = expected.map((value, place) => (value != null && isWithin(place) ? value / finding.size : value));
  return expectedLine(values, "Expected at the old level");
}

const counterLines = (counts, finding) => [
  expectedFor(finding, counts), reportedLine(counts.reported), { label: "Repaired", colour: COLOURS.repaired, values: counts.repaired },
];

const directionLines = ({ directions }) =>
  directions.map((values, place) => otherLine(`${directions.length === 2 ? "Direction" : "Channel"} ${place + 1}`, values, place));

// Each neighbour is scaled so that it has the counter's total where no finding is in question.
async function neighbourLines(counts, sensor, range, finding) {
  const neighbours = city.byId.get(sensor).neighbours.filter((other) => city.byId.has(other));
  const isOutside = (time) => time < finding.start || time >= (finding.end ?? Infinity);
  const lines = await Promise.all(neighbours.map(async (other, place) => {
    const { reported = [] } = await loadCounts(other, range, counts.step);
    const both = integers(0, reported.length).filter((at) => reported[at] > 0 && counts.reported[at] > 0);
    const outside = both.filter((at) => isOutside(counts.time[at])), used = outside.length ? outside : both;
    const factor = sum(used.map((at) => counts.reported[at])) / sum(used.map((at) => reported[at])) || 1;
    return otherLine(nameOf(other), reported.map((value) => (value == null ? null : value * factor)), place);
  }));
  return [...lines, reportedLine(counts.reported, nameOf(sensor))];
}
