-- What version 2 adds to schema.sql. auditing/verdicts.py has one more table, `verdicts`.

-- Every counter that has sent a count, scored or not. `bar` is the strength that makes a finding.
CREATE TABLE watched (
    sensor TEXT PRIMARY KEY, name TEXT NOT NULL, bar REAL NOT NULL, neighbours TEXT NOT NULL
);
-- Their raw counts in the days that have closed, and what the daily tests expected.
CREATE TABLE hourly (
    sensor TEXT, time INTEGER, count INTEGER, expected REAL, PRIMARY KEY (sensor, time)
) WITHOUT ROWID;
-- As the tests left them, before any verdict. `found` is when a finding was raised, `told` is
-- 1 if the webhook last heard it open and 2 if closed, and `details` are JSON.
CREATE TABLE findings (
    id INTEGER PRIMARY KEY, sensor TEXT NOT NULL, kind TEXT NOT NULL, start INTEGER NOT NULL,
    "end" INTEGER, size REAL, strength REAL NOT NULL, summary TEXT NOT NULL, found INTEGER NOT NULL,
    told INTEGER NOT NULL, details TEXT NOT NULL
);
