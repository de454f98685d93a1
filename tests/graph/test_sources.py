import bz2
import json

import osmnx as ox
import pytest
import shapely

from pedtwin.data.services.overpass import download_streets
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
    if request.path == "/interpreter":
        return as_xml(NODES)
    place = {"geojson": shapely.box(*BOX).__geo_interface__}
    return json.dumps([place] if request.query["q"] == "Testville" else [])


def download(server, area):
    return read_streets(download_streets(area, overpass_url=server.url, nominatim_url=server.url))


@pytest.mark.parametrize("area", [BOX, "Testville"])
def test_download_by_box_or_place(server, area):
    timed_out = b"<osm><way/><remark>runtime error: Query timed out</remark></osm>"
    server.answer = osm_service
    server.first["/interpreter"] = [Reply(429), as_xml(NODES)[:-30], timed_out]
    streets = download(server, area)
    assert lengths(streets) == WALKABLE
    assert sorted(streets[1]["kind"]) == ["car_park", "transit_stop"]


@pytest.mark.parametrize(("area", "why"), [("Atlantis", "no area"), ((0, 0, 9, 9), "it covers")])
def test_an_unfit_area_is_explained(server, area, why):
    server.answer = osm_service
    with pytest.raises(DataError, match=f"Could not download the streets of .*{why}"):
        download(server, area)
