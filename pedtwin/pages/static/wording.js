// Numbers, dates and terms as people read them. A time is in seconds since 1970 on the city's own
// clock, so it is formatted as if it were UTC.

const HOUR = 3600, DAY = 24 * HOUR, WEEK = 7 * DAY;
const MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split(" ");
const WEEKDAYS = "Sunday Monday Tuesday Wednesday Thursday Friday Saturday".split(" ");

const STATUSES = {
  broken: "It is wrong now, by its own counts or by a verdict.",
  check: "A recent finding has no verdict yet.",
  retired: "It has been silent for over two months, or for longer than it ever worked.",
  sound: "Nothing is wrong with it now.",
};
const STATES = {
  now: ["wrong now", "It still lasts, and has no verdict."],
  judge: ["to judge", "Its counts stand until someone gives a verdict."],
  repaired: ["repaired", "Its counts cannot be true, so they were repaired without a verdict."],
};
const VERDICTS = {
  fault: ["a fault", "The counter was wrong, so its hours are repaired."],
  change: ["a real change", "The street has changed, so the counts stand."],
  nothing: ["nothing", "The finding is mistaken, so the counts stand."],
};
const GRADE_TONES = { publish: "sound", "publish with a caveat": "check", "do not publish": "broken" };
const ENTRY_KINDS = {
  closure: ["Closure", "The street was closed, which explains a fall. With no end, it still is."],
  event: ["Event", "A crowd or a diversion, which explains a rise or a fall."],
  school_holidays: ["School holidays", "They explain a rise or a fall."],
  replaced: ["Device replaced", "A new period begins, which is not compared with the one before."],
  moved: ["Device moved", "A new period begins, which is not compared with the one before."],
  manual_count: ["Manual count", "People counted these whole hours by hand, and the period is scaled to match."],
};

const WHOLE = new Intl.NumberFormat("en", { maximumFractionDigits: 0 });
const whole = (value) => (value == null ? "–" : WHOLE.format(value));
const roughly = (value) => `about ${whole(Number(value.toPrecision(4)))}`;
const isPartOfAYear = ({ until }) => Boolean(until) && until.slice(5) < "12-28";
const many = (count, noun) => `${whole(count)} ${noun}${count === 1 ? "" : "s"}`;
const percent = (share, digits = 0) => (share == null ? "–" : `${(100 * share).toFixed(digits)}%`);
const signed = (share) => (share == null ? "–" : `${share < 0 ? "−" : "+"}${percent(Math.abs(share), 1)}`);
const interval = (row, format) => (row.low == null ? "" : `${format(row.low)} to ${format(row.high)}`);
const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);

const asDate = (time) => new Date(1000 * time);
const monthOf = (time) => `${MONTHS[asDate(time).getUTCMonth()]} ${asDate(time).getUTCFullYear()}`;
const dayOf = (time) => `${asDate(time).getUTCDate()} ${monthOf(time)}`;
const weekdayOf = (time) => `${WEEKDAYS[asDate(time).getUTCDay()]} ${dayOf(time)}`;
const clockOf = (time) => asDate(time).toISOString().slice(11, 16);
const momentOf = (time) => `${dayOf(time)}, ${clockOf(time)}`;
const midnight = (time) => DAY * Math.floor(time / DAY);

// As in an address or a form: 2024-05-31T17:00. A date alone is its midnight.
const asText = (time) => (time == null ? "" : asDate(time).toISOString().slice(0, 16));
function fromText(text) {
  const time = Date.parse(`${text?.length === 10 ? `${text}T00:00` : text}Z`) / 1000;
  return Number.isFinite(time) ? time : null;
}

function periodOf({ start, end }) {
  if (end == null) return `since ${dayOf(start)}`;
  if (end - start < 3 * DAY && (start % DAY || end % DAY)) {
    return `${momentOf(start)} to ${midnight(start) === midnight(end) ? clockOf(end) : momentOf(end)}`;
  }
  return end - start <= DAY ? dayOf(start) : `${dayOf(start)} to ${dayOf(end - 1)}`;
}

// Joins text or elements as "a, b and c".
function inWords(items, most = 6) {
  const shown = items.length > most ? [...items.slice(0, most - 1), `${items.length - most + 1} more`] : items;
  return shown.map((item, place) => [place > 0 && (place === shown.length - 1 ? " and " : ", "), item]);
}

// Spellings that differ by case, accents, or the way of writing ß and ü come out the same.
const PLAIN_LETTERS = { ß: "ss", æ: "a", ø: "o", œ: "o", ł: "l", đ: "d", ı: "i" };
const searchable = (text) => text.toLowerCase().normalize("NFKD").replace(/\p{M}/gu, "")
  .replace(/[ßæøœłđı]/g, (letter) => PLAIN_LETTERS[letter]).replace(/([aou])e/g, "$1");

function searchFor(words) {
  const wanted = searchable(words ?? "").split(/\s+/);
  return (text) => wanted.every((word) => searchable(text).includes(word));
}
