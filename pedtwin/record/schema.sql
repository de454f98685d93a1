-- Times are seconds since 1970 UTC. A count of NULL is missing.

-- Small facts as JSON: the run, the first and the next hour, the rule's state, the feed's step.
CREATE TABLE facts (name TEXT PRIMARY KEY, value TEXT NOT NULL);
-- The detector's state after the last scored hour, as safetensors.
CREATE TABLE detector (id INTEGER PRIMARY KEY CHECK (id = 1), state BLOB NOT NULL);
CREATE TABLE counters (id INTEGER PRIMARY KEY, sensor TEXT NOT NULL, name TEXT NOT NULL);

-- Rows as they arrived, hourly or finer, those of unknown counters too.
CREATE TABLE received (
    time INTEGER, sensor TEXT, portal INTEGER,
    count INTEGER, direction_1 INTEGER, direction_2 INTEGER,
    PRIMARY KEY (time, sensor, portal)
) WITHOUT ROWID;
-- New or changed rows for hours that had already been scored.
CREATE TABLE late (
    time INTEGER, sensor TEXT, portal INTEGER,
    count INTEGER, direction_1 INTEGER, direction_2 INTEGER,
    PRIMARY KEY (time, sensor, portal, count)
) WITHOUT ROWID;
CREATE TABLE files (path TEXT PRIMARY KEY, version TEXT NOT NULL);

-- An hour with no readings has no score, and one with an infinite threshold no threshold.
CREATE TABLE hours (
    time INTEGER PRIMARY KEY, score REAL, threshold REAL, alarm INTEGER NOT NULL,
    suspects TEXT NOT NULL
);
-- `expected` is the forecast, and `believed` the estimate that stands in for the reading.
CREATE TABLE readings (
    time INTEGER, counter INTEGER, count INTEGER, expected REAL, believed REAL,
    suspect INTEGER NOT NULL,
    PRIMARY KEY (time, counter)
) WITHOUT ROWID;
-- `first` and `last` are alarm hours.
CREATE TABLE incidents (
    id INTEGER PRIMARY KEY, first INTEGER NOT NULL, last INTEGER NOT NULL, alarms INTEGER NOT NULL,
    peak REAL NOT NULL, suspects TEXT NOT NULL, open INTEGER NOT NULL
);
CREATE INDEX open_incidents ON incidents (id) WHERE open;
-- Messages that the webhook has not yet taken. Any that it refuses move to `refused`, made then.
CREATE TABLE outbox (id INTEGER PRIMARY KEY AUTOINCREMENT, message TEXT NOT NULL);
