"""A city's one record: its counts, findings, verdicts and site log, and how it is updated."""
