import bz2
import json
import socket
import time

import osmnx as ox
import pytest
import shapely

from pedtwin._core import web
from pedtwin.data.services import overpass
from pedtwin.errors import DataError
from pedtwin.graph.build import build_graph
from pedtwin.graph.readers import read_places, read_streets
from tests.server import Reply
from tests.support import degrees_of, lines_of

POINTS = [(-100, 0), (0, 0), (40, 0), (100, 0), (0, 50), (0, -70), (40, 30), (-100, 20), (3, 48)]
NODES = [
    {"type": "node", "id": index, "lon": lon, "lat": lat, "tags": {}}
    for index, (lon, lat) in enumerate(degrees_of(*POINTS).tolist(), 1)
]
NODES[8]["tags"] = {"highway": "bus_stop"}
NODES[5]["tags"] = {"amenity": "parking", "capacity": "25"}
WAYS = [
    {"type": "way", "id": index, "nodes": nodes, "tags": tags}
    for index, (nodes, tags) in enumerate(
        [
            ([1, 2, 3, 4], {"highway": "primary", "oneway": "yes"}),
            ([2, 5], {"highway": "footway"}),
            ([2, 6], {"highway": "cycleway", "foot": "yes"}),
            ([3, 7], {"highway": "motorway"}),
            ([1, 8], {"highway": "service", "access": "private"}),
            ([7, 5], {"waterway": "river"}),
        ],
        1,
    )
]
WALKABLE = [50, 70, 100, 100]


def as_xml(nodes):
    def tags(element):
        return "".join(f'<tag k="{k}" v="{v}"/>' for k, v in element["tags"].items())

    parts = [
        f'<node id="{n["id"]}" lat="{n["lat"]}" lon="{n["lon"]}">{tags(n)}</node>' for n in nodes
    ]
    for way in WAYS:
        members = "".join(f'<nd ref="{node}"/>' for node in way["nodes"])
        parts.append(f'<way id="{way["id"]}">{members}{tags(way)}</way>')
    return f'<?xml version="1.0"?><osm version="0.6">{"".join(parts)}</osm>'.encode()


def lengths(streets):
    return sorted(build_graph(*streets).lengths.round().tolist())


@pytest.mark.parametrize(("name", "pack"), [("town.osm", bytes), ("town.osm.bz2", bz2.compress)])
def test_osm_xml_is_filtered_before_junctions_merge(tmp_path, name, pack):
    (tmp_path / name).write_bytes(pack(as_xml(NODES)))
    settings_before = list(ox.settings.useful_tags_way)
    streets = read_streets(tmp_path / name)
    assert lengths(streets) == WALKABLE
    assert build_graph(*streets).junction_features.sum(axis=0).tolist() == [0, 1, 1, 25]
    assert ox.settings.useful_tags_way == settings_before


def test_a_clipped_extract_is_explained(tmp_path):
    (tmp_path / "town.osm").write_bytes(as_xml(NODES[1:]))
    with pytest.raises(DataError, match="complete ways"):
        read_streets(tmp_path / "town.osm")


@pytest.mark.parametrize("project", [False, True])
def test_graphml(tmp_path, project):
    (tmp_path / "town.osm").write_bytes(as_xml(NODES))
    graph = ox.graph_from_xml(tmp_path / "town.osm", simplify=False).subgraph(range(1, 6)).copy()
    graph = ox.simplify_graph(graph)
    ox.save_graphml(ox.project_graph(graph) if project else graph, tmp_path / "town.graphml")
    assert lengths(read_streets(tmp_path / "town.graphml")) == [50, 100, 100]


@pytest.mark.parametrize("name", ["lines.geojson", "lines.gpkg", "lines.shp"])
def test_line_files(tmp_path, name):
    lines = lines_of([(-100, 0), (0, 0), (100, 0)], [(0, 0), (0, 50)]).dissolve()
    lines.to_crs(4326).to_file(tmp_path / name)
    assert lengths(read_streets(tmp_path / name)) == [50, 100, 100]


@pytest.mark.filterwarnings("ignore:invalid value")
def test_features_with_no_readable_shape_are_dropped_aloud(tmp_path, caplog):
    good, broken = degrees_of((0, 0), (0, 50)).tolist(), [[float("nan"), -36], [174, -36]]
    shapes = [None, *({"type": "LineString", "coordinates": c} for c in (good, broken, "n/a"))]
    features = [{"type": "Feature", "properties": {}, "geometry": shape} for shape in shapes]
    path = tmp_path / "lines.geojson"
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    assert lengths(read_streets(path)) == [50]
    assert "Dropped 3 features of lines.geojson" in caplog.text


def test_unusable_map_files_are_refused(tmp_path):
    lines = lines_of([(0, 0), (0, 50)])
    lines.to_file(tmp_path / "bare.shp")
    (tmp_path / "bare.prj").unlink()
    lines.set_crs(4326, allow_override=True).to_file(tmp_path / "metres.geojson")
    lines.set_geometry(lines.centroid).to_file(tmp_path / "points.geojson")
    for name in ("text.geojson", "text.graphml", "text.osm"):
        (tmp_path / name).write_text("not a map")
    for name, message in {
        "bare.shp": "no coordinate system",
        "metres.geojson": "not longitude then latitude",
        "points.geojson": "no lines",
        "text.geojson": "Cannot read",
        "text.graphml": "Cannot read",
        "text.osm": "Cannot read",
    }.items():
        with pytest.raises(DataError, match=message):
            read_streets(tmp_path / name)
    with pytest.raises(DataError, match="no `kind` field"):
        read_places(tmp_path / "points.geojson")


BOX = (*degrees_of((-300, -300))[0].tolist(), *degrees_of((300, 300))[0].tolist())


def osm_service(request):
    """Answers as Overpass and Nominatim do."""
    if request.path == "/status":
        return "Connected as: 1\nCurrent time: now\nEndpoint: none\nRate limit: 2\n2 slots now.\n"
    if request.path == "/interpreter":
        ways = [way for way in WAYS if "highway" in way["tags"]]
        return json.dumps({"elements": NODES if b"amenity" in request.body else NODES + ways})
    west, south, east, north = BOX
    place = {"importance": 1, "lat": south, "lon": west, "boundingbox": [south, north, west, east]}
    shapes = {"Testville": [shapely.box(*BOX)], "Fountain": [shapely.Point(west, south)]}
    found = shapes.get(request.query["q"], [])
    return json.dumps([place | {"geojson": shape.__geo_interface__} for shape in found])


@pytest.fixture
def download(server, monkeypatch):
    """Downloads from the local server, whose address needs no look-up."""
    server.answer = osm_service
    monkeypatch.setattr(time, "sleep", lambda seconds: None)
    urls = {"overpass_url": server.url, "nominatim_url": server.url}
    return lambda area: overpass.download_streets(area, **urls)


@pytest.mark.slow
@pytest.mark.parametrize("area", [BOX, "Testville"])
def test_download_by_box_or_place(server, download, area, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    before = dict(vars(ox.settings)), socket.getaddrinfo
    timed_out = {"elements": NODES + WAYS[:1], "remark": "runtime error: Query timed out"}
    server.first["/interpreter"] = [Reply(429), '{"elements": [', json.dumps(timed_out)]
    streets = download(area)
    assert lengths(streets) == WALKABLE
    assert sorted(streets[1]["kind"]) == ["car_park", "transit_stop"]
    assert (vars(ox.settings), socket.getaddrinfo) == before
    assert [path.name for path in tmp_path.iterdir()] == ["cache"]

    # To be offline, take the local server for another machine.
    monkeypatch.setattr(web, "_THIS_MACHINE", ())
    server.requests.clear()
    assert lengths(download(area)) == WALKABLE
    with pytest.raises(DataError, match="PEDTWIN_OFFLINE"):
        download("Atlantis" if area == "Testville" else (0, 0, 0.1, 0.1))
    assert server.requests == []


@pytest.mark.slow
def test_a_rationed_server_is_asked_for_a_slot_first(server, download, monkeypatch):
    monkeypatch.setattr(overpass, "_RATIONED_HOST", "127.0.0.1")
    server.first["/interpreter"] = [json.dumps({"elements": e}) for e in (NODES + WAYS, [])]
    assert download(BOX)[1] is None
    assert [request.path for request in server.requests] == ["/status", "/interpreter"] * 2


@pytest.mark.parametrize(
    ("area", "replies", "why"),
    [
        ("Atlantis", [], "no area"),
        ("Fountain", [], "no area"),
        ((0, 0, 9, 9), [], "it covers"),
        (BOX, ['{"elements": []}'], "no walkable way"),
        (BOX, [Reply(504)] * 4, "failed 4 times"),
    ],
)
def test_a_failed_download_is_explained(server, download, area, replies, why):
    server.first["/interpreter"] = list(replies)
    with pytest.raises(DataError, match=f"Could not download the streets of .*{why}"):
        download(area)


@pytest.mark.parametrize("area", [(174.0, -37.0, 174.1, -36.9), "Testville"])
def test_an_extract_that_the_release_kept_is_still_used(server, area, tmp_path, monkeypatch):
    """The files' names are those that the release gave them."""
    monkeypatch.setattr(web, "_THIS_MACHINE", ())
    folder, url = tmp_path / "cache/downloads", "http://127.0.0.1"
    folder.mkdir(parents=True)
    place = {"geojson": shapely.box(174.0, -37.0, 174.1, -36.9).__geo_interface__}
    (folder / "394325fce13baf02b60b95c56a8d121b.json").write_text(json.dumps([place]))
    (
        folder
        / (
            "6aabb74149eabbec4a43eb77132b3c95.osm"
            if area == "Testville"
            else "7fe62b1e08710823110c22fa80f7ef73.osm"
        )
    ).write_bytes(as_xml(NODES))
    streets = overpass.download_streets(area, overpass_url=url, nominatim_url=url)
    assert lengths(streets) == WALKABLE
