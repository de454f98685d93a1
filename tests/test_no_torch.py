"""What a city's analyst runs must start at once, so it loads nothing that only training needs."""

import shutil
import subprocess
import sys

import pytest

from tests.support import ROOT, write_town

pytestmark = pytest.mark.slow

TRAINING = {"torch", "lightning", "osmnx"}
MAPS = {"geopandas", "pyogrio"}
NEEDLESS = {"babel", "holidays", "matplotlib", "networkx", "pyproj", "requests"}
SLOW_SCIPY = {"scipy.optimize", "scipy.signal", "scipy.stats"}

# In place of serving for ever, the review answers what its page asks first.
SERVE_ONCE = """
import waitress.server, werkzeug.test
def ask(server):
    client = werkzeug.test.Client(server.application)
    for route in "/", "/api/findings", "/api/part?name=figures":
        assert client.get(route, environ_base={"REMOTE_ADDR": "127.0.0.1"}).status_code == 200
waitress.server.BaseWSGIServer.run = ask
"""


def loaded_by(code, folder):
    script = f"{code}\nimport sys; print(); print(*sys.modules)"
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=folder, capture_output=True, text=True, check=False
    )
    assert done.returncode == 0, done.stderr
    return set(done.stdout.splitlines()[-1].split())


def commands(*lines):
    return "from pedtwin.cli import main\n" + "".join(f"assert main({x!r}) == 0\n" for x in lines)


def test_the_commands_on_counts_alone(tmp_path):
    counts = write_town(tmp_path)[:3]
    audit = loaded_by(commands(["audit", *counts, "out=audit"]), tmp_path)
    assert "pedtwin.auditing.analysis" in audit
    assert audit & (TRAINING | MAPS | NEEDLESS | SLOW_SCIPY) == set()
    (tmp_path / "short.csv").write_text("date,sensor,count\n2024-06-05,Lane,900\n")
    others = commands(
        ["check", *counts, "out=check"],
        ["log", "audit=audit", "kind=moved", "sensor=a", "start=2024-06-01"],
        ["expand", "audit=audit", "counts=short.csv"],
        ["monitor", "audit=audit", "counts=counts.csv"],
        ["review", "audit=audit", "port=0"],
    )
    assert loaded_by(SERVE_ONCE + others, tmp_path) & (TRAINING | MAPS) == set()


def test_only_a_map_file_needs_geopandas(tmp_path):
    *placed, streets = write_town(tmp_path)
    demo = ["data.simulation.blocks=4", "data.simulation.counters=5", "data.simulation.weeks=8"]
    unmapped = commands(["audit", *placed, "out=placed"], ["audit", *demo, "out=demo"])
    assert loaded_by(unmapped, tmp_path) & (TRAINING | MAPS) == set()
    mapped = commands(*([name, *placed, streets, f"out={name}"] for name in ("audit", "check")))
    assert loaded_by(mapped, tmp_path) & (TRAINING | MAPS) == MAPS


def test_python_loads_audits_and_reviews(tmp_path):
    write_town(tmp_path)
    code = """
import pandas as pd, pedtwin
for counts in "counts.csv", pd.read_csv("counts.csv"):
    city = pedtwin.load_city(counts, "Pacific/Auckland", sensors="sensors.csv", holidays="NZ")
    assert city.fingerprint and len(pedtwin.audit(city, out="audit").cleaned)
pedtwin.open_review("audit").add_fault("a", "2024-06-01", size=0.5)
"""
    assert loaded_by(code, tmp_path) & (TRAINING | MAPS) == set()


def test_an_audit_uses_one_thread_and_gives_the_others_back(tmp_path):
    code = """
import pedtwin, pedtwin.auditing.devices as engine, threadpoolctl
def threads():
    return {p["num_threads"] for p in threadpoolctl.threadpool_info() if p["user_api"] == "blas"}
city, seen, analyse = pedtwin.demo_city(blocks=4, counters=5, weeks=8), [], engine.analyse
engine.analyse = lambda *given, **named: seen.append(threads()) or analyse(*given, **named)
threadpoolctl.threadpool_limits(2)
pedtwin.audit(city)
assert [*seen, threads()] == [{1}, {2}], seen
"""
    assert loaded_by(code, tmp_path) & (TRAINING | MAPS) == set()


def test_the_review_of_a_monitor(tmp_path):
    shutil.unpack_archive(ROOT / "tests/released/stored_1_1_2.zip", tmp_path)
    state = min(tmp_path.glob("*.db"))
    code = SERVE_ONCE + commands(["review", f"state={state.name}", "port=0"])
    assert loaded_by(code, tmp_path) & (TRAINING | MAPS) == set()
