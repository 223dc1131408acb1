"""Columns beside the coordinates: minutes, seconds, hemispheres, zones, CRSs and second pairs."""

import io

import numpy as np
import pandas as pd
import pytest
import shapely

from recall_assets import link
from recall_assets.readers import on_equal_terms
from tests.readers.common import read, reader, refusal, save

# Seconds of arc, as x and y. The last are within a degree of zero, where a sign is easily lost.
SECONDS = np.vstack(
    [
        np.random.default_rng(0).integers([-648_000, -324_000], [648_000, 324_000], (12, 2)),
        [[-450, -9], [75, 1800]],
    ]
)
LETTERS = {"en": "EWNS", "fr": "EONS", "de": "OWNS", "ru": ["в.д.", "з.д.", "с.ш.", "ю.ш."]}  # noqa: RUF001
LAYOUTS = [  # a header, and a row of {axis}{part}
    ("lat_deg,lat_min,lat_sec,lon_deg,lon_min,lon_sec", "{yD},{ym},{ys},{xD},{xm},{xs}"),
    ("sec_lon,min_lon,deg_lon,sec_lat,min_lat,deg_lat", "{xs},{xm},{xD},{ys},{ym},{yD}"),
    ("LatD,LatM,LatS,NS,LonD,LonM,LonS,EW", "{yd},{ym},{ys},{yh},{xd},{xm},{xs},{xh}"),
    ("LATDEG,LONGDEG,LATMIN,LONGMIN,LATDIR,LONGDIR", "{yd},{xd},{yM},{xM},{yh},{xh}"),
    ("Latitude,min,sec,Longitude,min,sec", "{yD},{ym},{ys},{xD},{xm},{xs}"),
    ("Latitude (degrees),Latitude (minutes),Longitude (degrees),Longitude (minutes)", "{yD},{yM},{xD},{xM}"),
    ("Lat °,Lat ',Lat '',Lon °,Lon ',Lon ''", "{yd}°,{ym}',{ys}'' {yh},{xd}°,{xm}',{xs}'' {xh}"),
    ("Breite Grad,Breite Minuten,N/S,Länge Grad,Länge Minuten,O/W", "{yd},{yM},{yh},{xd},{xM},{xde}"),
    ("Grados latitud,Minutos latitud,Grados longitud,Minutos longitud", "{yD},{yM},{xD},{xM}"),
    ("широта,мин,полушарие,долгота,мин,полушарие", "{yd},{yM},{yru},{xd},{xM},{xru}"),
    ("纬度度,纬度分,纬度秒,经度度,经度分,经度秒", "{yD},{ym},{ys},{xD},{xm},{xs}"),
    ("y_deg,y_min,x_deg,x_min", "{yD},{yM},{xD},{xM}"),
    (
        "lat,lat_min,lat_sec,lon,lon_min,lon_sec",
        "{y-}{yd}.0,{y-}{ym}.0,{y-}{ys},{x-}{xd}.0,{x-}{xm}.0,{x-}{xs}",
    ),
    ("LATITUDE,N/S,LONGITUDE,E/W", "{ya},{yh},{xa},{xh}"),
    ("latitude,longitude,N/S,E/O", "{ya},{xa},{yh},{xfr}"),
    ("Hemisphere,Lat,Hemisphere,Lon", "{yh},{ya},{xh},{xa}"),
    ("GPSLatitudeRef,lat,Longitude Ref,lon,EW", "x,{yv},{xh},{xv},{xh}"),
    ("lat_g,lon_g,lat_arcmin,lon_arcmin,lat_hemi_flag,lon_hemi_flag", "{yd},{xd},{yM},{xM},{yword},{xword}"),
    ("lat,a,lon,b", "{ya},{yword},{xa},{xword}"),
    ("x,a,y,b", "{ya},{yh},{xa},{xh}"),
    ("lat,lat_sign,lon,lon_sign", "{yd}°{ym}'{ys},{y-}1,{xd}°{xm}'{xs},{x-}1"),
    ("lat,lon,lat_deg,lat_min,lat_hem,lon_deg,lon_min,lon_hem", "{yv},{xv},{yd},{yM},{yh},{xd},{xM},{xh}"),
]
STACKED = [
    ("id,Latitude,,,,Longitude,,,\n,Deg,Min,Sec,,Deg,Min,Sec,", "a,{yd},{ym},{ys},{yh},{xd},{xm},{xs},{xh}"),
    ("id,,Long,,,Lat,\n,d,m,s,d,m,s", "a,{xD},{xm},{xs},{yD},{ym},{ys}"),
    ("id,Lat,,Lon,\n,,N/S,,E/W", "a,{ya},{yh},{xa},{xh}"),
    ("Wells\nid,Lat,,,Lon,,\n,N/S,°,',E/W,°,'", "a,{yh},{yd},{yM},{xh},{xd},{xM}"),
]


def parts(axis, seconds):
    size, negative = abs(int(seconds)), bool(seconds < 0)
    at = 2 * (axis == "y") + negative
    values = {
        "d": size // 3600,
        "m": size // 60 % 60,
        "s": size % 60,
        "M": size % 3600 / 60,
        "-": "-" * negative,
    }
    values |= {"D": values["-"] + str(values["d"]), "a": size / 3600, "v": seconds / 3600, "h": "EWNS"[at]}
    values |= {"word": ["East", "West", "North", "South"][at]} | {
        key: each[at] for key, each in LETTERS.items()
    }
    return {axis + key: value for key, value in values.items()}


def text_of(header, row):
    return "\n".join([header, *(row.format_map(parts("x", x) | parts("y", y)) for x, y in SECONDS)])


def points(layer):
    return shapely.get_coordinates(shapely.from_wkb(layer.wkb))


@pytest.fixture(params=["csv", "parquet"])
def table(request, tmp_path):
    """Parquet has numbers where pandas finds them. They are floats, which keep the sign of -0."""

    def write(text):
        path = save(tmp_path, "a.csv", text)
        if request.param == "parquet":
            frame = pd.read_csv(io.StringIO(text), dtype=str)
            for name, column in frame.items():
                if pd.to_numeric(column, errors="coerce").count() == column.count():
                    frame[name] = column.astype(float)
            frame.to_parquet(path := tmp_path / "a.parquet")
        return path

    return write


@pytest.mark.parametrize(("header", "row"), LAYOUTS)
def test_parts_in_columns_of_their_own(table, header, row):
    layer = read(table(text_of(header, row)))
    assert np.allclose(points(layer), SECONDS / 3600, rtol=0, atol=1e-9)
    assert (layer.crs, layer.warnings) == ("EPSG:4326", [])


@pytest.mark.parametrize(("header", "row"), STACKED)
def test_parts_under_a_header_of_two_rows(tmp_path, header, row):
    text = text_of(header, row).replace(",", ";").replace(".", ",")
    layer = read(save(tmp_path, "a.csv", text))
    assert np.allclose(points(layer), SECONDS / 3600, rtol=0, atol=1e-9)
    assert (layer.ids, layer.warnings) == (["a"] * len(SECONDS), [])


def test_parts_with_no_names_are_read_with_a_warning(table):
    layer = read(table(text_of("Latitude,,,Longitude,,", "{yD},{ym},{ys},{xD},{xm},{xs}")))
    assert np.allclose(points(layer), SECONDS / 3600, rtol=0, atol=1e-9)
    assert ["have no names" in warning for warning in layer.warnings] == [True]


@pytest.mark.parametrize(
    ("header", "row", "geometry"),
    [
        ("DLAT,MLAT,SLAT,DLON,MLON,SLON", "{yD},{ym},{ys},{xD},{xm},{xs}", "DLON,DLAT"),
        ("glat,glong,mlat,mlong,slat,slong", "{yD},{xD},{ym},{xm},{ys},{xs}", "glong,glat"),
        ("TO_DLAT,TO_MLAT,HLAT,TO_DLON,TO_MLON,HLON", "{yd},{yM},{yh},{xd},{xM},{xh}", "TO_DLON,TO_DLAT"),
        ("deg_lat,min_lat,deg_lon,min_lon", "{yD},{yM},{xD},{xM}", "deg_lon,deg_lat"),
        ("GLAT,GLON,MLAT,MLON", "{yv},{xv},{ym},{xm}", "GLON,GLAT"),  # geographic and magnetic
    ],
)
def test_units_before_the_name_of_the_coordinate(table, header, row, geometry):
    layer = read(table(text_of(header, row)), geometry=geometry)
    assert np.allclose(points(layer), SECONDS / 3600, rtol=0, atol=1e-9)
    assert layer.warnings == []


@pytest.mark.parametrize(
    ("header", "crs", "is_doubted"),
    [
        ("szel,perc,hossz,ivperc", None, True),
        ("y,perc,x,ivperc", "EPSG:4326", True),
        ("minlat,maxlat,minlon,maxlon", "EPSG:4326", False),
    ],
)
def test_whole_degrees_before_numbers_under_60_of_any_name(table, header, crs, is_doubted):
    y, _, x, _ = header.split(",")
    layer = read(table(f"{header}\n48,51,2,17"), geometry=f"{x},{y}", crs=crs)
    assert points(layer).tolist() == [[2, 48]]
    assert ["'ivperc' and 'perc'" in warning for warning in layer.warnings] == [True] * is_doubted


def test_a_named_pair_takes_its_own_parts(table):
    header = ",".join(
        f"{end}_{axis}_{part}" for end in ("from", "to") for axis in ("lat", "lon") for part in "dm"
    )
    layer = read(table(text_of(header, "1,2,3,4,{yD},{yM},{xD},{xM}")), geometry="to_lon_d,to_lat_d")
    assert np.allclose(points(layer), SECONDS / 3600, rtol=0, atol=1e-9)
    assert (layer.crs, layer.warnings) == ("EPSG:4326", [])


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        ("48,30,,N", 48.5),
        ("48,,,S", -48),
        ("48.25,,,N", 48.25),
        ("48,7.5,0,N", 48.125),
        ("0,-7,30,", -0.125),
        ("(0),7,3.0E+01,", -0.125),
        ("0-,7 min,30 sec.,", -0.125),
        ("\uff14\uff18,.5,,N", 48 + 0.5 / 60),
        ("48 kg,30 kg,,N", "do not make an angle"),
        ("0,0,-36,S", -0.01),
        ("48,30,0,", "no hemisphere"),
        ("48,30,0,E", "hemisphere is not known"),
        ("-48,30,0,N", "sign and hemisphere disagree"),
        (",,,N", "coordinate is not a number"),
        *(
            (cells, "do not make an angle")
            for cells in (",30,0,N", "48,,9,N", "48,75,0,N", "48,-3,0,S", "48.5,3,0,N")
        ),
    ],
)
def test_empty_and_odd_parts(table, cells, expected):
    header = "id,lat_deg,lat_min,lat_sec,lat_hem,lon_deg,lon_min\n"
    layer = read(table(f"{header}a,{cells},2,30\nb,,,,,,\n" + "c,1,2,3,S,4,5\n" * 3))
    assert layer.problems[1] == "no geometry"
    if isinstance(expected, str):
        assert layer.wkb[0] is None and expected in layer.problems[0]
    else:
        assert points(layer)[0].tolist() == [2.5, expected]


def test_whole_numbers_cannot_be_minus_zero(tmp_path):
    columns = {"lat_deg": [51, 51], "lat_min": [30, 30], "lon_deg": [-1, 0], "lon_min": [5, 7]}
    pd.DataFrame(columns).to_parquet(tmp_path / "a.parquet")
    (warning,) = read(tmp_path / "a.parquet").warnings
    assert "'lon_deg'" in warning and "sign of -0" in warning


@pytest.mark.parametrize(
    "text",
    [
        "lat,minutes,lon,seconds\n50.5,12,10.25,30",
        "lat,min,lon,min\n50.5,12,10.25,30",
        "lat,lon,lat_min,lat_max,lon_min,lon_max\n50.5,10.25,50,51,10,11",
        "lat,lon,min_lat,max_lat,min_lon,max_lon\n50,10,49,51,9,11",
        "x,y,x_min,y_min\n10,50,8,40",
        "lat,minlat,maxlat,lon,minlon,maxlon\n50,49,51,10,9,11",
        "lat,lon,mlat,mlon\n50,10,46,57",
        "lat,lon,dlat,dlon\n50.5,10.25,1,2",
        "x,width,y,height\n10,4,50,3",
        "lat,lon,floors,rooms\n50,10,3,12",
        "district,lat,lon,side\nSouth,50.5,10.25,stage left",
        "lat,lon,wind\n50.5,10.25,W",
        "lat,lon,region,direction\n50.5,10.25,South West,Southwest",
        "lat,lon,hemisphere\n50.5,10.25,Northern Hemisphere",
        "lat,lon,direction\n50.5,10.25,S\n50.5,10.25,W\n50.5,10.25,N",
        "lat,unit,lon,unit\n50.5,deg,10.25,deg",
        "lat,lon,hemisphere\n50.5,10.25,-1",
        "size,lat,lon\nS,50.5,10.25",
        "lat,lon,h,ns\n50.5,10.25,1,125",
        "lat,lon,zone,Datum,crs\n50.5,10.25,32,2020-01-02,KGX",
        "lat,lon,datum,vertical_datum\n50.5,10.25,WGS84,NAVD88\n50.5,10.25,unknown,MSL",
        "lat,lon,easting,northing,epsg,zone\n50.5,10.25,588650,5594970,25832,32N",
        "lat,lon,x,y,lat_error,lon_error\n50.5,10.25,10.2501,50.5,0.1,0.2",
        "lat,lon,price_x,price_y\n50.5,10.25,3,4",
        "lon,lat,direction\n10.25,50.5,N\n10.3,50.6,S",
        "lat,lon,east_west\n33.5,-86.4,East\n44.5,-120.5,West",
        "lat,lon,south,west\n50.5,10.25,50,10",
        "lat,lon,2010\n50,10,3",
        "lat,lon,hour,min,sec\n50,10,1,2,3",
        "lat,lon,quadrant\n38.9,-77.01,SE",
        "lat,lon,proj_name\n35.5,139.5,Tokyo",
        "lat,lon,gk_zone\n50.5,10.25,3\n50.5,12.25,4",
        "x,y,proj_id\n500000,5700000,2154",
        "x,y,srid\n500000,5700000,1\n500000,5700000,2\n500000,5700000,2154",
        "x,y,zone\n6487000,1810000,North\n6487100,1810000,South",
        "x,y,zone\n6487000,1810000,6\n6487100,1810000,7",
    ],
)
def test_ordinary_neighbours_move_nothing_and_raise_no_alarm(table, text):
    layer, frame = read(table(text)), pd.read_csv(io.StringIO(text))
    assert (
        points(layer).tolist() == frame[["lon", "lat"] if "lat" in frame else ["x", "y"]].to_numpy().tolist()
    )
    assert (layer.crs, layer.warnings) == ("EPSG:4326" if "lat" in frame else None, [])


UTM = "500000,5700000"


@pytest.mark.parametrize(
    ("text", "crs", "named"),
    [
        ("lat,perc,lon,perc2\n48,51,2,17", None, "'perc2' and 'perc'"),
        ("lat,lon,lat_perc,lon_perc\n48,2,51,17", None, "'lat_perc' and 'lon_perc'"),
        ("lat_deg,lat_min,lon_deg\n48,51,2", None, "'lat_min'"),
        ("lat_deg,lat_min,lon_deg,lon_min\n48.5,51,2.5,17", None, "'lat_min'"),
        ("lat,lon,,\n48,2,51,17", None, "may give minutes"),
        ("lat,lon\n°N,°W\n51.5,0.12", None, "under 'lon' were read as north or east"),
        ("lat,lon,lon_west\n51.5,0.12,1", None, "'lon_west'"),
        ('id,lat_lon,N/S,E/W\na,"51.5, 0.12",N,W', None, "'E/W'"),
        ("lat,lon,dir\n51.5,0.12,W", None, "'dir'"),
        ("lat,lon,a,b\n51.5,0.12,N,W", None, "'b'"),
        ("lat,lat_hem,lon,lon_hem\n51.5,É,0.12,NY", None, "'lon_hem' and 'lat_hem'"),
        ("lat,lon,dest_lat,dest_lon\n51.5,0.12,48.8,2.3", None, "'dest_lon' and 'dest_lat'"),
        ("lat,lon,lat,lon\n51.5,0.12,48.8,2.3", None, "second pair"),
        (f"x,y,x2,y2\n{UTM},500100,5700100", None, "'x2' and 'y2'"),
        (f"lat,lon,x,y\n51.5,9,{UTM}", "EPSG:25832", "'x' and 'y'"),
        (f"x,y,zone\n{UTM},32U", None, "EPSG:32632"),
        (f"x,y,zone\n{UTM},33", "EPSG:32632", "zone 33, but"),
        (f"x,y,zone,hemisphere\n{UTM},32,S", "EPSG:32632", "zone 32, but"),
        (f"x,y,zone\n{UTM},32N\n{UTM},32S", "EPSG:32632", "several UTM zones"),
        ("x,y,UTM zone\n" + f"{UTM},32\n" * 1200 + f"{UTM},33", "EPSG:32632", "several UTM zones (32, 33)"),
        ("x,y,zone\n3500000,5700000,3\n4400000,5700000,4", "EPSG:31467", "several zones (3, 4)"),
        ("x,y,зона\n6200000,7400000,7", None, "the zone 7, which"),
        (f"x,y,Meridianstreifen\n{UTM},M31\n{UTM},M34", None, "several zones (M31, M34)"),
        (f"x,y,Gauss-Krüger zone\n{UTM},4", "EPSG:31467", "zone 4, but"),
        ("x,y,SPCS83_ZONE\n" + "987000,210000,3104\n" * 1200 + "650000,900000,3101", None, "(3101, 3104)"),
        ("x,y,zone\n6487000,1810000,0405", "EPSG:2227", "zone 405, but"),
        ("x,y,zone\n6487000,1810000,CA V\n6050000,2100000,CA III", "EPSG:2229", "(CA III, CA V)"),
        ("x,y,zone\n987000,210000,New York Long Island", None, "alone is no CRS"),
        ("x,y,projection\n50.5,10.25,2030\n50.5,10.25,2040", None, "several CRSs"),
        ("lat,lon,hemispheres\n40.5,74.25,lounas", None, "'hemispheres'"),
        ("lat,lon,a,b\n40.5,74.25,North,West", None, "'b'"),
        ("lat,lon,is_west\n" + "40.5,74.25,\n" * 1200 + "40.5,74.25,1", None, "'is_west'"),
        ("id,lat_lon,E/W\n" + 'a,"51.5, 0.12",\n' * 1200 + 'b,"51.5, 0.12",W', None, "'E/W'"),
        ("lat,lon,is_west\n40.5,74.25,1", None, "'is_west'"),
        ("lat_deg,lat_min,lat_min_frac,lon_deg,lon_min\n40,30,500,74,15", None, "'lat_min_frac'"),
        ("lat,lon,quadrant\n40.5,74.25,NW", None, "'quadrant'"),
        ("lat,lon,dir\n51.5,0.12,W\n51.5,0.15,E", None, "'dir'"),
        (f"x,y,projection\n{UTM},Gauss-Krüger", None, "'projection'"),
        ("lat,lon,datum\n40,-100,NAD27\n40,-100,WGS84", None, "several CRSs: NAD27, WGS 84"),
        ("lat,lon,datum\n" + "40,-100,\n" * 1200 + "40,-100,NAD27", None, "says NAD27"),
    ],
    ids=lambda value: str(value)[:40],
)
def test_a_doubt_is_a_warning_that_names_the_columns(table, text, crs, named):
    assert named in read(table(text), crs=crs).warnings[0]


@pytest.mark.parametrize(
    ("text", "given", "crs"),
    [
        (f"x,y,EPSG\n{UTM},25832", None, "EPSG:25832"),
        (f"x,y,EPSG\n{UTM},25832", "EPSG:32632", "EPSG:32632"),
        (f'x,y,EPSG\n{UTM},"25,832"', None, "EPSG:25832"),
        ("wkt,srid\nPOINT (1 2),27700", None, "EPSG:27700"),
        ("x,y,crs\n10.5,50.5,EPSG:4326", None, "EPSG:4326"),
        ("lat,lon,geodeticDatum\n40,-100,NAD 27", None, "EPSG:4267"),
        (f"easting,northing,zone,datum\n{UTM},32U,ETRS89\n{UTM},32T,ETRS89", None, "EPSG:25832"),
        (f"x,y,zone,hemisphere,datum\n{UTM},55,S,WGS84", None, "EPSG:32755"),
        (f"x,y,zone\n{UTM},10S\n{UTM},10T", "EPSG:32610", "EPSG:32610"),
        ("x,y,zone\n3500000,5700000,3", "EPSG:31467", "EPSG:31467"),
        ("x,y,FIPS zone\n6487000,1810000,0405", "EPSG:2229", "EPSG:2229"),
        (f"x,y,zone\n{UTM},1\n{UTM},4", "EPSG:27700", "EPSG:27700"),
    ],
)
def test_a_crs_that_the_columns_leave_no_doubt_of(table, text, given, crs):
    layer = read(table(text), crs=given)
    assert (layer.crs, layer.warnings) == (crs, [])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("x,y,epsg\n" + f"{UTM},25832\n" * 1200 + f"{UTM},25833", "'epsg' of"),
        ("lat,lat_hem,lon,lon_hem\n48,N,2,O", "may be east (Ost) or west"),
    ],
    ids=["several projections", "O"],
)
def test_what_cannot_be_read_in_one_way_is_refused(table, text, cause):
    assert cause in refusal(table(text))


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ("active,lat,lon,side\nN,50.5,10.5,E\nN,53.5,13.5,W", "'side'"),
        ("lat,lon,east_west\n50.5,10.5,West\n53.5,13.5,East", "'east_west'"),
        ("lat,lon,north_south\n50.5,10.5,South\n53.5,13.5,North", "'north_south'"),
    ],
)
def test_sides_of_a_street_or_a_country_move_nothing(table, text, named):
    layer = read(table(text))
    assert points(layer).tolist() == [[10.5, 50.5], [13.5, 53.5]]
    assert named in layer.warnings[0]


@pytest.mark.parametrize(
    "words",
    [
        "South West;North West;South East;North East",
        "Southwest;Northwest;Southeast;Northeast",
        "south-west;north-west;south-east;north-east",
        "S/W;N/W;S/E;N/E",
        "Western/Southern;W N;E-S;Northeastern hemisphere",
        "Sud-Ouest;noroeste;Südost;nord-est",
    ],
)
def test_both_hemispheres_in_one_cell(table, words):
    rows = [f"34.5,58.25,{word}" for word in words.split(";")]
    expected = [[-58.25, -34.5], [-58.25, 34.5], [58.25, -34.5], [58.25, 34.5]]
    for count in (1, 4):
        layer = read(table("\n".join(["lat,lon,hemisphere", *rows[:count]])))
        assert (points(layer).tolist(), layer.warnings) == (expected[:count], [])


@pytest.mark.parametrize(
    ("header", "early", "late", "expected"),
    [
        ("lat,ns,lon,ew", "10.5,,20.5,", "34.5,S,58.25,W", [-58.25, -34.5]),
        ("lat,ns,lon,ew", "10.5,,20.5,", "1,N,2,\n" * 1100 + "34.5,S,58.25,W", [-58.25, -34.5]),
        ("lat,lon,hemisphere", "10.5,20.5,", "34.5,58.25,S", [58.25, -34.5]),
        ("lat,lon,hemisphere", "10.5,20.5,", "34.5,58.25,W", [-58.25, 34.5]),
        ("lat,lon,hemisphere", "10.5,20.5,", "34.5,58.25,South West", [-58.25, -34.5]),
        ("lat,min,sec,lon,min,sec", "10.5,,,20.5,,", "34,30,0,58,7,30", [58.125, 34.5]),
        ("lat,lon,lat_min,lon_min", "10.5,20.5,,", "34,58,30,15", [58.25, 34.5]),
        ("dlat,mlat,dlon,mlon", "10.5,,20.5,", "34,30,58,15", [58.25, 34.5]),
        ("lat,lon,minutes,ns", "10.5,20.5,,", "34.5,58.25,12,125", [58.25, 34.5]),
        ("lat,ns,lon,ew", "10.5,,20.5,", "34.5,,58.25,", [58.25, 34.5]),
    ],
    ids=lambda value: str(value)[:30],
)
def test_parts_that_begin_far_down_are_read_as_if_they_began_at_once(table, header, early, late, expected):
    geometry = "dlon,dlat" if "dlat" in header else None
    near, far = (
        read(table("\n".join([header, *[early] * count, late])), geometry=geometry) for count in (1, 1100)
    )
    assert (points(far)[-1].tolist(), far.warnings) == (expected, [])
    assert (far.wkb[0], far.problems[0]) == (near.wkb[0], near.problems[0])


@pytest.mark.parametrize(
    ("x", "y", "says_so"),
    [
        ("Longitude (W)", "Latitude (S)", True),
        ("Longitud Oeste", "Latitud Sur", True),
        ("Longitude Ouest", "Latitude Sud", True),
        ("longitude_oeste", "latitude_sul", True),
        ("LongitudOeste", "LatitudSur", True),
        ("Longitud (O)", "Latitud S", True),
        ("westliche Länge", "südliche Breite", True),
        ("Longitude Est", "Latitude Nord", False),
        ("Länge (O)", "Breite (N)", False),
        ("longitude sur carte", "latitude sur carte", False),
        ("lon_survey", "lat_result", False),
    ],
)
def test_a_header_that_says_south_or_west(table, x, y, says_so):
    warnings = read(table(f"{x},{y}\n58.25,34.5"), geometry=f"{x},{y}").warnings
    assert [f"under '{x}' and '{y}'" in each and "minus sign" in each for each in warnings] == [
        True
    ] * says_so
    assert read(table(f"{x},{y}\n-58.25,-34.5"), geometry=f"{x},{y}").warnings == []


def test_hemispheres_as_a_camera_names_them(table):
    path = table("GPSLatitude,GPSLongitude,GPSLatitudeRef,GPSLongitudeRef\n33.5,70.25,South,West")
    assert points(read(path, geometry="GPSLongitude,GPSLatitude")).tolist() == [[-70.25, -33.5]]


@pytest.mark.parametrize(
    ("other", "bare_distance", "expected"),
    [
        (f"x,y\n{UTM}", False, [None, None]),
        (f"x,y,srid\n{UTM},25832", False, ["EPSG:25832"] * 2),
        (f"x,y,srid\n{UTM},25832", True, [None, None]),
        (f"x,y,srid\n{UTM},25833", True, ["EPSG:25832", "EPSG:25833"]),
        ("lat,lon,datum\n51.5,9,ETRS89", True, ["EPSG:25832", "EPSG:4258"]),
    ],
)
def test_a_crs_from_a_column_gives_way_to_a_layer_with_none(table, tmp_path, other, bare_distance, expected):
    paths = table(f"x,y,epsg\n{UTM},25832"), save(tmp_path, "b.csv", other)
    for order in (1, -1):
        layers = on_equal_terms(*map(reader, paths[::order]), bare_distance=bare_distance)[::order]
        assert [layer.crs for layer in layers] == expected
        assert [batch.crs for batch in layers[0].batches(2**20)] == expected[:1]
        assert ["not used" in warning for warning in layers[0].warnings] == [True] * (expected[0] is None)


def test_a_column_of_codes_in_a_later_file_only(tmp_path):
    save(tmp_path, "a.csv", f"x,y\n{UTM}")
    save(tmp_path, "b.csv", f"x,y,epsg\n{UTM},25832")
    layer = read(tmp_path)
    assert (layer.crs, len(layer.ids)) == (None, 2)
    assert "not used" in layer.warnings[0]


def test_link_takes_the_crs_from_a_column(tmp_path):
    source = save(tmp_path, "a.csv", f"x,y,epsg\n{UTM},25832")
    target = save(tmp_path, "b.csv", "lat,lon\n51.45118,9")
    assert link(source, target, distance="5m").links.target_row.tolist() == [0]
