import geopandas as gpd
import pandas as pd
import pytest

from pedtwin.graph.network import metric_crs


@pytest.mark.parametrize(
    ("east", "north"),
    [(144.96, -37.81), (-6.26, 53.35), (5.3, 60.4), (0, 0), (6, -1), (-180, 10), (180, -10)],
)
def test_the_zone_is_the_one_that_geopandas_chooses(east, north):
    expected = gpd.GeoSeries.from_xy([east], [north], crs=4326).estimate_utm_crs().to_string()
    assert metric_crs(pd.Series([east]), pd.Series([north])) == expected
