"""Reads counts from files as publishers issue them. Start at `counts.read_counts`.

1. `sheets` unpacks each file, and `tables` reads a sheet's cells as text.
2. A class in `layouts` recognises the table, and gives each column its role.
3. `rows` makes a row for each counter and time, in UTC, and `files` joins those of all tables.
4. `counts` settles repeated rows, and adds up finer steps to hours.

Whatever is left out on the way is told in a note, and entered in the `account`.
"""
