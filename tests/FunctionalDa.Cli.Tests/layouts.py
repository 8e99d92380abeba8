"""Holds `fda analyze` to a plain LETKF in NumPy, on the file layouts of real models.

Usage: layouts.py FOLDER REFERENCE FDA...   It works in FOLDER. REFERENCE is the folder of reference NetCDF files.
"""
import csv
import json
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import netCDF4
import numpy as np

WORK, REFERENCE, FDA = Path(sys.argv[1]), Path(sys.argv[2]), sys.argv[3:]
MEMBERS = 6
rng = np.random.default_rng(19)


@dataclass
class Field:
    """A variable's true places, each broadcast to its shape. `column` names its level in the table."""
    lat: np.ndarray
    lon: np.ndarray
    level: object = np.nan
    column: str = ""
    wet: object = True
    label: object = None  # The level as the table gives it, where that is not `level`.


def unit(lat, lon):
    lat, lon = np.broadcast_arrays(np.radians(np.float64(lat)), np.radians(np.float64(lon)))
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], -1)


def degrees(v):
    return np.degrees(np.arctan2(v[..., 2], np.hypot(v[..., 0], v[..., 1]))), np.degrees(np.arctan2(v[..., 1], v[..., 0]))


def taper(distance, cutoff):
    r = np.maximum(2 * np.abs(np.nan_to_num(distance)) / cutoff, 1e-300)
    near = 1 - 5 / 3 * r**2 + 5 / 8 * r**3 + r**4 / 2 - r**5 / 4
    far = 4 - 5 * r + 5 / 3 * r**2 + 5 / 8 * r**3 - r**4 / 2 + r**5 / 12 - 2 / (3 * r)
    return np.where(r <= 1, near, np.where(r < 2, far, 0))


def letkf(x, predicted, y, sd, weights):
    """Hunt, Kostelich and Szunyogh (2007). `weights` has a row for each variable."""
    s = predicted - predicted.mean(1, keepdims=True)
    c = s.T[None] * (weights / sd**2)[:, None, :]
    values, vectors = np.linalg.eigh((MEMBERS - 1) * np.eye(MEMBERS) + c @ s)
    power = lambda p: (vectors * values[:, None, :] ** p) @ vectors.transpose(0, 2, 1)
    w = power(-1) @ (c @ (y - predicted.mean(1)))[..., None] + np.sqrt(MEMBERS - 1) * power(-0.5)
    mean = x.mean(1, keepdims=True)
    return mean + np.einsum("vi,vij->vj", x - mean, w)


def read(paths, name):
    def one(path):
        with netCDF4.Dataset(path) as file:
            return np.ma.filled(file[name][:].astype(float), np.nan)
    return np.stack([one(path) for path in paths], -1)


def analyze(folder, paths, rows, options):
    with open(folder / "obs.csv", "w", newline="") as file:
        writer = csv.DictWriter(file, list(dict.fromkeys(key for row in rows for key in row)))
        writer.writeheader()
        writer.writerows(rows)
    line = ["analyze", *paths, "--observations", folder / "obs.csv", "--out", folder / "out", "--json", "--diagnostics", folder / "d.csv"]
    done = subprocess.run([*FDA, *map(str, line + options)], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    with open(folder / "d.csv") as file:
        return json.loads(done.stdout), list(csv.DictReader(file))


def check(name, template, fields, cutoff, vertical=None, options=(), between=(), outside=(), within=1e-3):
    """Observations on grid points must give the LETKF. Those `between` them must read a smooth field rightly, to
    `within` of the Earth's radius, and those `outside` must be rejected."""
    folder = WORK / name
    folder.mkdir(parents=True, exist_ok=True)
    paths = [folder / f"m{m}.nc" for m in range(MEMBERS)]
    smooth = lambda lat, lon: 10 + unit(lat, lon) @ np.array([0.48, -0.6, 0.64])
    noise = {}
    for m, path in enumerate(paths):
        shutil.copyfile(template, path)
        with netCDF4.Dataset(path, "a") as file:
            for variable, f in fields.items():
                shape = file[variable].shape
                if variable not in noise:
                    draws = rng.normal(size=(*shape, MEMBERS)) + 2 * rng.normal(size=MEMBERS)
                    noise[variable] = draws - draws.mean(-1, keepdims=True)
                values = np.where(f.wet, smooth(f.lat, f.lon) + noise[variable][..., m], 0)
                file[variable][:] = np.ma.array(values, mask=np.ma.getmaskarray(file[variable][:]))

    rows, states, places, observed = [], [], [], []
    for variable, f in fields.items():
        x = read(paths, variable)
        flat = lambda a: np.broadcast_to(np.float64(a), x.shape[:-1]).ravel()
        keep = (flat(f.wet) > 0) & np.isfinite(x[..., 0]).ravel()
        place = np.stack([flat(f.lat), flat(f.lon), flat(f.level), flat(f.level if f.label is None else f.label)], -1)[keep]
        for k in rng.choice(len(place), 12, replace=False):
            observed.append(sum(map(len, states)) + k)
            row = dict(variable=variable, lat=place[k, 0], lon=place[k, 1], value=10 + 3 * rng.normal(), sd=rng.uniform(0.3, 2))
            rows.append(row | ({f.column: place[k, 3]} if f.column else {}))
        states.append(x.reshape(-1, MEMBERS)[keep])
        places.append(place)
        f.keep = keep
    x, place = np.concatenate(states), np.concatenate(places)
    v = unit(place[:, 0], place[:, 1])
    weights = taper(2 * 6371 * np.arcsin(np.minimum(1, np.linalg.norm(v[:, None] - v[observed], axis=-1) / 2)), cutoff)
    weights *= taper(place[:, None, 2] - place[observed, 2], vertical or np.inf)
    expected = letkf(x, x[observed], *(np.array([row[key] for row in rows]) for key in ("value", "sd")), weights)

    # The probes weigh nothing beside the others.
    probes = [rows[0] | dict(lat=lat, lon=lon, sd=1e9) for lat, lon in [*between, *outside]]
    flags = ["--cutoff", cutoff, *(["--vertical-cutoff", vertical] if vertical else []), *options, "--report", folder / "report.html"]
    _, table = analyze(folder, paths, rows + probes, flags)
    inside = len(rows) + len(between)
    assert all(row["used"] == "true" for row in table[:inside]), [row for row in table[:inside] if row["reason"]]
    assert all(row["reason"].startswith("off the grid") for row in table[inside:]), table[inside:]
    misread = max([abs(float(row["prior_mean"]) - smooth(*at)) for row, at in zip(table[len(rows):], between)], default=0)
    after = {variable: read([folder / "out" / path.name for path in paths], variable).reshape(-1, MEMBERS) for variable in fields}
    error = np.abs(np.concatenate([after[variable][f.keep] for variable, f in fields.items()]) - expected).max()
    for variable, f in fields.items():
        np.testing.assert_array_equal(after[variable][~f.keep], read(paths, variable).reshape(-1, MEMBERS)[~f.keep])
    print(f"{name:18} {len(x):6} values, increments to {np.abs(expected - x).max():.1f}, error {error:.1e}, interpolation {misread:.1e}")
    assert error < 1e-5 and misread < within  # Single precision holds values near 10 to 1e-6.


def create(name, dimensions, variables, source=None):
    """`variables` maps a name to its type, dimensions, values and attributes."""
    path = WORK / f"{name}.nc"
    if source:
        shutil.copyfile(source, path)
    with netCDF4.Dataset(path, "a" if source else "w") as file:
        for dimension, length in dimensions.items():
            file.createDimension(dimension, length)
        for variable, (kind, along, values, attributes) in variables.items():
            made = file.createVariable(variable, kind, along.split())
            made.setncatts(attributes)
            made[...] = values
    return path


def amid(lat, lon, count=30):
    """Places inside random cells of a grid."""
    v = unit(lat, lon)
    j, i = rng.integers(v.shape[0] - 1, size=count), rng.integers(v.shape[1] - 1, size=count)
    s, t = rng.uniform(0.05, 0.95, (2, count, 1))
    return list(zip(*degrees((1 - s) * ((1 - t) * v[j, i] + t * v[j + 1, i]) + s * ((1 - t) * v[j, i + 1] + t * v[j + 1, i + 1]))))


def rotated(lat, lon, pole_lat, pole_lon):
    """Rotated coordinates in true degrees, by the rotated frame's own three axes."""
    z, x = unit(pole_lat, pole_lon), unit(90 - pole_lat, pole_lon + 180)
    return degrees(unit(lat, lon) @ np.stack([x, np.cross(z, x), z]))


def roms():
    with netCDF4.Dataset(REFERENCE / "wc13_grd.nc") as grid:
        at = {k: [np.array(grid[f"{what}_{k}"][:]) for what in ("lat", "lon", "mask")] for k in ("rho", "u", "v")}
    s = np.array([-0.8, -0.4, -0.1])
    variable = lambda k, levels: ("f8", f"ocean_time {levels} eta_{k} xi_{k}", 0, dict(coordinates=f"lon_{k} lat_{k} {levels} ocean_time"))
    path = create("roms", dict(ocean_time=1, s_rho=3), dict(
        ocean_time=("f8", "ocean_time", 86400, dict(units="seconds since 2004-01-01 00:00:00")),
        s_rho=("f8", "s_rho", s, dict(positive="up", standard_name="ocean_s_coordinate_g2")),
        temp=variable("rho", "s_rho"), u=variable("u", "s_rho"), vbar=variable("v", "")), REFERENCE / "wc13_grd.nc")
    layered = lambda k: Field(*at[k][:2], s[:, None, None], "s_rho", at[k][2])
    check("ROMS", path, dict(temp=layered("rho"), u=layered("u"), vbar=Field(*at["v"][:2], wet=at["v"][2])), 400, 0.9,
          ["--mask", "mask_rho,mask_u,mask_v"], amid(*(a[:, :20] for a in at["rho"][:2])), [(20, -130), (40, -134.2)], 2e-5)


def rotated_pole():
    with netCDF4.Dataset(REFERENCE / "rotated_pole.nc") as file:
        lat, lon = rotated(np.array(file["grid_latitude"][:])[:, None], np.array(file["grid_longitude"][:]), 37.5, 177.5)
    check("rotated pole", REFERENCE / "rotated_pole.nc", dict(air_pressure_at_sea_level=Field(lat, lon)), 1500,
          between=amid(lat, lon), outside=[(0, 0), (89, 100)])


def ugrid():
    with netCDF4.Dataset(REFERENCE / "mesh_C4_synthetic_float.nc") as file:
        faces, nodes = ([np.array(file[f"example_C4_{k}_{axis}"][:]) for axis in "yx"] for k in ("face", "node"))
        edges = degrees(unit(*nodes)[np.array(file["example_C4_edge_nodes"][:]) - 1].sum(1))
    on = lambda k: ("f8", f"nexample_C4_{k}", 0, dict(mesh="example_C4", location=k))
    path = create("ugrid", {}, dict(height=on("node"), flux=on("edge")), REFERENCE / "mesh_C4_synthetic_float.nc")
    anywhere = [(90, 0), (-90, 0), (3, 180), *zip(*degrees(rng.normal(size=(100, 3))))]
    check("UGRID", path, dict(synthetic=Field(*faces), height=Field(*nodes), flux=Field(*edges)), 6000, between=anywhere, within=0.06)


def profiles():
    with netCDF4.Dataset(REFERENCE / "atlantic_profiles.nc") as file:
        depth, lat, lon = (np.array(file[name][:]) for name in ("depth", "lat", "lon"))
    field = lambda: Field(lat[:, None], lon, depth[:, None, None], "depth")
    check("profiles", REFERENCE / "atlantic_profiles.nc", dict(theta=field(), salinity=field()), 1500, 300, outside=[(-5, 10), (-5, 300)])


def nemo():
    """A global grid whose pole is displaced, with no halo, so that it has a seam and a hole."""
    shifted = lambda di: [np.float32(a) for a in rotated(np.arange(-60, 88, 6.0)[:, None], np.arange(0, 360, 6.0) + di, 70, -40)]
    (lat, lon), (lat_u, lon_u), depth = shifted(0), shifted(3), np.float32([0.5, 20, 110])
    level = lambda name: ("f4", name, depth, dict(units="m", positive="down", axis="Z"))
    place = lambda values, units: ("f4", "y x", values, dict(units=units))
    path = create("nemo", dict(time_counter=1, deptht=3, depthu=3, y=lat.shape[0], x=lat.shape[1]), dict(
        time_counter=("f8", "time_counter", 3.1e9, dict(units="seconds since 1900-01-01 00:00:00", calendar="noleap")),
        deptht=level("deptht"), depthu=level("depthu"), nav_lat=place(lat, "degrees_north"), nav_lon=place(lon, "degrees_east"),
        nav_lat_u=place(lat_u, "degrees_north"), nav_lon_u=place(lon_u, "degrees_east"),
        thetao=("f4", "time_counter deptht y x", 0, dict(coordinates="time_centered nav_lat nav_lon")),
        uo=("f4", "time_counter depthu y x", 0, dict(coordinates="nav_lon_u nav_lat_u")),
        zos=("f4", "time_counter y x", 0, dict(coordinates="nav_lat nav_lon"))))
    seams = [rotated(a, b, 70, -40) for a, b in [(10, 357), (88, 20), (90, 0), (85, 357)]]
    check("NEMO", path, dict(thetao=Field(lat, lon, depth[:, None, None], "depth"), uo=Field(lat_u, lon_u, depth[:, None, None], "depth"),
          zos=Field(lat, lon)), 2500, 100, between=[*amid(lat, lon, 100), *seams, (90, 0)], outside=[rotated(-70, 0, 70, -40)], within=8e-3)
    restart = create("restart", dict(t=1, z=3, y=lat.shape[0], x=lat.shape[1]), dict(
        nav_lat=("f4", "y x", lat, {}), nav_lon=("f4", "y x", lon, {}), nav_lev=("f4", "z", depth, {}),
        time_counter=("f8", "t", 0, {}), kt=("f8", "", 96, {}), tn=("f8", "t z y x", 0, {}), sshn=("f8", "t y x", 0, {})))
    check("NEMO restart", restart, dict(tn=Field(lat, lon, depth[:, None, None], "depth"), sshn=Field(lat, lon)), 2500, 100,
          ["--latitude", "nav_lat", "--longitude", "nav_lon"])


def wrf():
    """Staggered, across the date line, with places that have a dimension of time."""
    grid = lambda ny, nx: [np.float32(a) for a in rotated(0.3 * (np.arange(ny) - (ny - 1) / 2)[:, None], 0.3 * (np.arange(nx) - (nx - 1) / 2), 40, 0)]
    sets = {"": ("south_north west_east", grid(20, 25)), "_U": ("south_north west_east_stag", grid(20, 26)), "_V": ("south_north_stag west_east", grid(21, 25))}
    variables = dict(Times=("S1", "Time DateStrLen", np.array([list("2020-01-24_12:00:00")], "S1"), {}),
                     XTIME=("f4", "Time", 720, dict(units="minutes since 2020-01-24 00:00:00")))
    for k, (along, (lat, lon)) in sets.items():
        variables["XLAT" + k] = ("f4", f"Time {along}", lat, dict(units="degree_north", coordinates=f"XLONG{k} XLAT{k}"))
        variables["XLONG" + k] = ("f4", f"Time {along}", lon, dict(units="degree_east", coordinates=f"XLONG{k} XLAT{k}"))
    fields = {}
    for name, k, levels in [("T", "", "bottom_top"), ("U", "_U", "bottom_top"), ("V", "_V", "bottom_top"), ("W", "", "bottom_top_stag"), ("MU", "", "")]:
        variables[name] = ("f4", f"Time {levels} {sets[k][0]}", 0, dict(coordinates=f"XLONG{k} XLAT{k} XTIME"))
        numbers = np.arange(1.0, 5 if name == "W" else 4)[:, None, None]
        fields[name] = Field(*sets[k][1], numbers - 0.5 * (name == "W"), levels, label=numbers) if levels else Field(*sets[k][1])
    dimensions = dict(Time=1, DateStrLen=19, bottom_top=3, bottom_top_stag=4, south_north=20, south_north_stag=21, west_east=25, west_east_stag=26)
    check("WRF", create("wrf", dimensions, variables), fields, 250, 2.5, between=amid(*sets[""][1]), outside=[(50, 0), (53.2, 180)], within=2e-5)


def polar():
    x = 200.0 * (np.arange(24) - 11.5)
    for side, name in [(1, "north"), (-1, "south")]:
        colatitude = 2 * np.arctan(np.hypot(x, x[:, None]) / (6371 * (1 + np.sin(np.radians(70)))))
        lat, lon = side * (90 - np.degrees(colatitude)), -45 + np.degrees(np.arctan2(x, -side * x[:, None]))
        axes = {k: ("f8", k, x, dict(units="km", standard_name=f"projection_{k}_coordinate")) for k in "xy"}
        mapping = dict(grid_mapping_name="polar_stereographic", straight_vertical_longitude_from_pole=-45.0, earth_radius=6371000.0,
                       latitude_of_projection_origin=90.0 * side, standard_parallel=70.0 * side)
        places = dict(lat=("f8", "y x", lat, dict(units="degrees_north")), lon=("f8", "y x", lon, dict(units="degrees_east")))
        described = dict(crs=("i4", "", 0, mapping), ice=("f8", "y x", 0, dict(grid_mapping="crs")))
        variables = described if side < 0 else places | dict(ice=("f8", "y x", 0, dict(coordinates="lat lon")))
        check(f"polar, {name}", create(name, dict(y=24, x=24), axes | variables), dict(ice=Field(lat, lon)), 1200,
              between=[(90 * side, 0), (89.5 * side, 180), *amid(lat, lon)], outside=[(50 * side, 0), (-90 * side, 0)], within=3e-4)


def mpas():
    """A regional mesh in radians, which the file does not tie to its fields."""
    rows, columns = np.mgrid[:18, :18].reshape(2, -1)
    lat, lon = 40 + 0.43 * rows, 175 + 0.7 * (columns + rows % 2 / 2)
    radians = lambda along, values: ("f8", along, np.radians(values), dict(units="rad"))
    edges = lat[::-1][:200] + 0.2, lon[::-1][:200] + 0.1
    path = create("mpas", dict(nCells=len(lat), nEdges=200), dict(
        latCell=radians("nCells", lat), lonCell=radians("nCells", lon), latEdge=radians("nEdges", edges[0]),
        lonEdge=radians("nEdges", edges[1]), h=("f8", "nCells", 0, {}), u=("f8", "nEdges", 0, {})))
    check("MPAS", path, dict(h=Field(lat, lon), u=Field(*edges)), 300, None, ["--latitude", "latCell,latEdge", "--longitude", "lonCell,lonEdge"],
          list(zip(rng.uniform(40.5, 47, 50), rng.uniform(176, 186, 50))), [(39.4, 180), (44, 0)], 5e-5)


WORK.mkdir(parents=True, exist_ok=True)
for layout in [nemo, wrf, polar, mpas] + ([roms, rotated_pole, ugrid, profiles] if REFERENCE.is_dir() else []):
    layout()
