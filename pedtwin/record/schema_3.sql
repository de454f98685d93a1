-- What version 3 adds. It drops `watched` and `hourly`, whose content moves to the first two tables.

-- One counter's hours from `first` on, as a little-endian array compressed by Zstandard. The parts
-- are `count`, `channel N`, `expected`, `weather`, and those of the last repair. If any count is a
-- daily total, it is spread evenly over its hours, and the part `daily` marks those.
CREATE TABLE series (
    part TEXT, sensor TEXT, first INTEGER NOT NULL, hours INTEGER NOT NULL, type TEXT NOT NULL,
    content BLOB NOT NULL, PRIMARY KEY (part, sensor)
);
-- Small tables as Parquet, and the streets as NumPy's arrays.
CREATE TABLE tables (name TEXT PRIMARY KEY, content BLOB NOT NULL);

-- `details` now holds a fault's parameters. A finding that an update no longer sees is `withdrawn`.
ALTER TABLE findings ADD COLUMN incident INTEGER;
ALTER TABLE findings ADD COLUMN withdrawn INTEGER;

-- The three logs only grow. An entry of the site log is taken back by one that `undoes` it.
CREATE TABLE site_log (
    id INTEGER PRIMARY KEY, time INTEGER NOT NULL, author TEXT NOT NULL, undoes INTEGER,
    kind TEXT NOT NULL, sensor TEXT NOT NULL, start INTEGER NOT NULL, "end" INTEGER, count REAL,
    note TEXT NOT NULL, file TEXT NOT NULL
);
CREATE TABLE years (
    id INTEGER PRIMARY KEY, time INTEGER NOT NULL, author TEXT NOT NULL, year INTEGER NOT NULL,
    action TEXT NOT NULL, note TEXT NOT NULL
);
CREATE TABLE changes (
    time INTEGER NOT NULL, change TEXT NOT NULL, sensor TEXT NOT NULL, finding INTEGER, kind TEXT,
    summary TEXT NOT NULL
)
