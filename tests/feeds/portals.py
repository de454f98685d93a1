"""Stand-ins for the portals, with their limits and their refusals. SQLite runs their queries."""

import hashlib
import json
import re
import sqlite3

import pandas as pd

from tests.server import Reply

RESOURCE = "0f9c2a1e-5b7d-4c3a-9e21-7d6b8a4f1c55"


class Portal:
    """A table of `sensor`, `time` (UTC) and `count`, whose publisher can change it.

    Attributes:
        key: What a request must show, if anything.
        sent: How many rows of counts have been served.
        cap: The most rows in a page.
    """

    cap = None

    def __init__(self, server, rows, key=None):
        self.key, self.sent, self.edits, self.columns = key, 0, 0, list(rows)
        self.db = sqlite3.connect(":memory:", check_same_thread=False)
        own = ", ".join(f'"{name}"' for name in rows)
        self.db.execute(f"CREATE TABLE t (id INTEGER PRIMARY KEY AUTOINCREMENT, changed, {own})")
        self.add(rows)
        self.url = server.url + self.path
        server.answer = self

    def add(self, rows):
        self.edits += 1
        marks = ", ?" * rows.shape[1]
        self.db.executemany(
            f"INSERT INTO t VALUES (NULL, '{self.now}'{marks})", rows.to_numpy(object).tolist()
        )

    def change(self, assignment, where):
        self.edits += 1
        query = f"UPDATE t SET {assignment}, changed = '{self.now}' WHERE {where}"
        assert self.db.execute(query).rowcount

    def delete(self, where):
        assert self.db.execute(f"DELETE FROM t WHERE {where}").rowcount

    def add_column(self, name):
        self.db.execute(f"ALTER TABLE t ADD COLUMN {name}")
        self.columns.append(name)
        self.change(f"{name} = 7", "id % 50 = 0")

    @property
    def now(self):
        return f"2025-01-01T00:{self.edits:02}:00.000Z"

    @property
    def own(self):
        return ", ".join(f'"{name}"' for name in self.columns)

    def table(self, query=None):
        cursor = self.db.execute(query or f"SELECT {self.own} FROM t")
        names = [column[0] for column in cursor.description]
        return pd.DataFrame(cursor.fetchall(), columns=names, dtype=object)

    def served(self, rows):
        self.sent += len(rows)
        return rows

    def __call__(self, request):
        if self.key and not self.admits(request):
            return Reply(403, '{"error": "Forbidden"}')
        try:
            return self.answer(request.path, request.query, request.headers)
        except sqlite3.Error as error:
            return Reply(400, json.dumps({"message": str(error)}))


class File(Portal):
    path = "/downloads/counts.csv"

    def admits(self, request):
        return request.query.get("token") == self.key

    def answer(self, path, query, headers):
        if path != self.path:
            return Reply(404)
        text = self.table().to_csv(index=False)
        tag = f'"{hashlib.sha1(text.encode()).hexdigest()}"'
        if headers.get("If-None-Match") == tag:
            return Reply(304)
        self.served(self.table())
        return Reply(body=text, headers={"ETag": tag, "Content-Length": len(text.encode())})


class Opendatasoft(Portal):
    path = "/explore/dataset/counts/table/"
    api = "/api/explore/v2.1/catalog/datasets/counts"

    def admits(self, request):
        return request.headers.get("Authorization") == f"Apikey {self.key}"

    def answer(self, path, query, headers):
        for unit, place in {"year": slice(4), "month": slice(5, 7), "day": slice(8, 10)}.items():
            self.db.create_function(unit, 1, lambda time, place=place: time and int(time[place]))
        where = query.get("where", "1").replace("date'", "'")
        if "refine" in query:
            where += " AND {} = '{}'".format(*query["refine"].split(":"))
        if path == self.api:
            types = {"time": "datetime", "sensor": "text"}
            fields = [{"name": name, "type": types.get(name, "int")} for name in self.columns]
            return json.dumps({"dataset_id": "counts", "fields": fields})
        if path == f"{self.api}/exports/csv":
            order = query.get("order_by", "-id")
            rows = self.table(f"SELECT {self.own} FROM t WHERE {where} ORDER BY {order}")
            text = self.served(rows).to_csv(sep=";", index=False, lineterminator="\r\n")
            return text.encode("utf-8-sig")
        if path != f"{self.api}/records":
            return Reply(404)
        limit, groups = int(query.get("limit", 10)), query.get("group_by")
        most, end = (20_000, 20_000) if groups else (100, 10_000)
        if limit > most or limit + int(query.get("offset", 0)) > end:
            return Reply(400, '{"error_code": "InvalidRESTParameterError"}')
        sql = f"SELECT {query.get('select', self.own)} FROM t WHERE {where}"
        if groups:
            names = ", ".join(re.findall(r" as (\w+)", groups))
            sql = sql.replace("SELECT", f"SELECT {groups},") + f" GROUP BY {names}"
        rows = self.table(sql)
        return json.dumps({"total_count": len(rows), "results": rows[:limit].to_dict("records")})


class Socrata(Portal):
    path, cap = "/Transport/Counts/ab12-cd34/about_data", 50_000

    def admits(self, request):
        return request.headers.get("X-App-Token") == self.key

    def answer(self, path, query, headers):
        if path != "/resource/ab12-cd34.csv":
            return Reply(404)
        limit, select = int(query.get("$limit", 1000)), query.get("$select", "*")
        if limit > 50_000 or re.search(r",\s*\*", select):
            return Reply(400, '{"code": "query.compiler.malformed"}')
        where = query.get("$where", "1")
        where += "".join(f" AND {k} = '{v}'" for k, v in query.items() if k[0] != "$")
        sql = f"SELECT {re.sub(r'^[*]', self.own, select)} FROM t WHERE {where}"
        # With no order, pages overlap.
        sql += f" ORDER BY {query.get('$order', 'random()')}"
        sql += f" LIMIT {min(limit, self.cap)} OFFSET {query.get('$offset', 0)}"
        rows = self.table(sql.replace(":id", "id").replace(":updated_at", "changed"))
        if "id" in rows:
            rows[":id"] = [f"row-{hash(str(number)):x}" for number in rows.pop("id")]
        return (rows if "count(" in select else self.served(rows)).to_csv(index=False, quoting=1)


class Ckan(Portal):
    path, cap = f"/data/dataset/counts/resource/{RESOURCE}", 32_000

    def __init__(self, *arguments, **options):
        super().__init__(*arguments, **options)
        self.about = {"id": RESOURCE, "name": "Counts", "datastore_active": True}
        self.others = [{"id": "guide", "name": "Guide", "format": "PDF"}]

    def admits(self, request):
        return request.headers.get("Authorization") == self.key

    def answer(self, path, query, headers):
        action = path.removeprefix("/data/api/3/action/")
        if action == "package_show" and query["id"] == "counts":
            result = {"resources": [*self.others, self.about]}
        elif action == "resource_show" and query["id"] == RESOURCE:
            result = self.about
        elif action == "datastore_search" and self.about["datastore_active"]:
            filters = json.loads(query.get("filters", "{}"))
            where = " AND ".join(["1", *(f"{k} = '{v}'" for k, v in filters.items())])
            order = query.get("sort", "random()")
            rows = self.table(f"SELECT id AS _id, {self.own} FROM t WHERE {where} ORDER BY {order}")
            page = rows[int(query.get("offset", 0)) :][
                : min(int(query.get("limit", 100)), self.cap)
            ]
            result = {"fields": [{"id": name} for name in rows], "total": len(rows)}
            result["records"] = self.served(page).to_dict("records")
        else:
            return Reply(404, '{"success": false, "error": {"__type": "Not Found Error"}}')
        return json.dumps({"success": True, "result": result})


DATA_SETS = [Opendatasoft, Socrata, Ckan]


def rows_of(grid):
    """Return a grid of counts as a portal's rows, in the order of time."""
    rows = grid.set_axis(grid.index.strftime("%Y-%m-%dT%H:%M:%S+00:00"))
    rows = rows.rename_axis(index="time", columns="sensor").stack().dropna().astype(int)
    return rows.rename("count").reset_index()
