"""Ensembles on grids from NetCDF files, analysed with scattered observations."""
import json
import subprocess
from pathlib import Path

import jsonschema
import netCDF4
import numpy as np
import pytest
from gridded import arc, floats, gaspari_cohn, letkf, offline, write
from numpy.testing import assert_allclose, assert_array_equal

SCHEMAS = Path(__file__).resolve().parents[2] / "schemas"
LAT, LON, DEPTH = np.array([62., 61, 59.5, 58, 57]), np.arange(-6., 8, 2), np.array([0., 10, 50])
AXES = {"member": 6, "depth": DEPTH, "lat": LAT, "lon": LON}
BUOYS = {"of": "T", "at": {"depth": [5, 30], "lat": [60, 57.5], "lon": [355, 5]},
         "values": [1, -1], "std": 0.5}


@pytest.fixture
def sea(tmp_path):
    members = np.random.default_rng(1).normal(size=(6, 3, 5, 7))
    members[:, :, :2, 3:5] = members[:, 2, 4, :2] = np.nan
    write(tmp_path / "members.nc", AXES, T=("member depth lat lon", members))
    return members


@pytest.mark.parametrize("seed", range(8))
def test_a_local_analysis_on_the_globe_is_the_plain_one(run_job, tmp_path, seed):
    random = np.random.default_rng(seed)
    lat = np.sort(random.uniform(-90, 90, 9))[::(-1) ** seed]
    lon = np.arange(0, 360, 18.) - 20 * seed
    radius, vertical = [900, 1500, 5000, 30000][seed % 4], 35
    members = random.normal(size=(5, 3, 9, 20))
    members[:, random.random((3, 9, 20)) < 0.3] = np.nan
    write(tmp_path / "members.nc", {"member": 5, "depth": DEPTH, "lat": lat, "lon": lon},
          T=("member depth lat lon", members))
    at = {"lat": random.uniform(-90, 90, 400), "lon": random.uniform(-400, 400, 400),
          "depth": random.uniform(0, 60, 400)}
    predicted, values = random.normal(size=(5, 400)), random.normal(size=400)
    result = run_job(offline({"predicted": predicted, "at": at, "values": values, "std": 0.7},
                             {"name": "letkf",
                              "localization": {"radius": radius, "vertical": vertical}}))

    def weights(depth, lat, lon):
        return (gaspari_cohn(arc(lat[:, None], lon[:, None], at["lat"], at["lon"]), radius)
                * gaspari_cohn(depth[:, None] - at["depth"], vertical))

    points = (c.ravel() for c in np.meshgrid(DEPTH, lat, lon, indexing="ij"))
    assert_allclose(floats(result["members"]),
                    letkf(members.reshape(5, -1), predicted, values, 0.7, weights(*points)),
                    atol=1e-9)
    seen = result["observations"][0]
    fitted = letkf(predicted, predicted, values, 0.7, weights(at["depth"], at["lat"], at["lon"]))
    assert_allclose(seen["fitted"], fitted.mean(0), atol=1e-9)
    assert_allclose(seen["fitted_std"], fitted.std(0, ddof=1), atol=1e-9)
    assert_allclose(seen["prior_mean"], predicted.mean(0), atol=1e-12)
    assert_allclose(seen["prior_spread"], predicted.std(0, ddof=1))
    assert_array_equal(seen["at"]["lon"], at["lon"])


def test_masked_corners_are_dropped_and_stray_rows_counted(run_job, sea):
    at = {"depth": [0, 0, 0, 0, 60], "lat": [61, 61.5, 63, None, 60], "lon": [-1, 1, 0, 0, 0]}
    result = run_job(offline({"of": "T^2", "at": at, "values": [1] * 5, "std": 1}))
    assert result["observations"][0]["prior_mean"] == pytest.approx([np.mean(sea[:, 0, 1, 2] ** 2)])
    assert any("4 rows" in warning and "left out" in warning for warning in result["warnings"])


def test_longitudes_wrap_only_where_they_close_the_circle(run_job, tmp_path):
    for lon, count in [(np.arange(-180., 180, 60), 2), (np.array([100., 160, -140, -80]), 1)]:
        members = np.array([lon, lon + 1])
        write(tmp_path / "members.nc", {"member": 2, "lon": lon}, T=("member lon", members))
        result = run_job(offline({"at": {"lon": [150, 0]}, "values": [0, 0], "std": 1e3}))
        assert result["observations"][0]["prior_mean"] == pytest.approx(
            [-29.5, 0.5] if count == 2 else [150.5])


def test_dimensions_are_matched_by_name_and_direction(run_job, refusal, sea, tmp_path):
    job = offline(BUOYS, ensemble="other.nc")
    turned = sea[:, :, ::-1].transpose(3, 0, 2, 1)
    write(tmp_path / "other.nc", {**AXES, "lat": LAT[::-1]}, T=("lon member lat depth", turned))
    assert run_job(job)["members"] == run_job(offline(BUOYS))["members"]
    write(tmp_path / "other.nc", {**AXES, "lat": LAT + 1}, T=("member depth lat lon", sea))
    assert "not those of the grid" in refusal(job)
    sea[3, 0, 4, 0] = np.nan
    write(tmp_path / "other.nc", AXES, T=("member depth lat lon", sea))
    assert ('/background/ensemble/variable: other.nc: the unmasked point of "T" at depth 0, '
            "lat 57, lon -6 is missing") in refusal(job)


@pytest.mark.parametrize("key", ["ensemble", "mean"])
def test_a_plain_field_refuses_another_shape(refusal, tmp_path, key):
    write(tmp_path / "m.nc", {"member": 2, "lon": 3, "lat": 2},
          ensemble=("member lon lat", np.ones((2, 3, 2))), mean=("lon lat", np.ones((3, 2))))
    message = refusal({"model": {"type": "none", "states": [{"name": "T", "size": [2, 3]}]},
                       "window": {"steps": 0}, "observations": {"values": [[1] * 6], "std": 1},
                       "background": {key: {"file": "m.nc", "variable": key}}})
    assert "3 (lon) by 2 (lat)" in message and "2 (i) by 3 (j)" in message


def test_profiles_have_their_own_depths(run_job, sea, tmp_path):
    depths, values = np.array([[2, 20, 45], [7, 33, np.nan]]), np.array([[1, 2, 3], [4, 5, np.nan]])
    write(tmp_path / "argo.nc", {"N_PROF": 2, "N_LEVELS": 3}, TEMP=("N_PROF N_LEVELS", values),
          PRES=("N_PROF N_LEVELS", depths), LATITUDE=("N_PROF", [60, 58.5]),
          LONGITUDE=("N_PROF", [-5, 3]))
    stored = {"of": "T", "file": "argo.nc", "values": "TEMP", "std": 2,
              "at": {"depth": "PRES", "lat": "LATITUDE", "lon": "LONGITUDE"}}
    written = {"of": "T", "values": [1, 2, 3, 4, 5], "std": 2,
               "at": {"depth": [2, 20, 45, 7, 33], "lat": [60] * 3 + [58.5] * 2,
                      "lon": [-5] * 3 + [3] * 2}}
    table = "t,z,y,x\n1,2,60,-5\n2,20,60,-5\n,,,\n3,45,60,-5\n4,7,58.5,3\n5,33,58.5,3\n"
    listed = {**stored, "file": "casts.csv", "values": "t", "at": dict(zip(stored["at"], "zyx"))}
    members = run_job(offline(written))["members"]
    assert run_job(offline(stored))["members"] == members
    assert run_job(offline(listed), files={"casts.csv": table})["members"] == members


def test_a_curvilinear_grid_may_hold_the_pole(run_job, invoke, tmp_path):
    """The grid is even in a plane that touches the pole, where its field is linear."""
    def on_sphere(x, y):
        return 90 - np.degrees(np.arctan(np.hypot(x, y))), np.degrees(np.arctan2(y, x))

    random = np.random.default_rng(2)
    y, x = np.meshgrid(np.linspace(-.1, .1, 12), np.linspace(-.1, .12, 15), indexing="ij")
    slopes, (px, py) = random.normal(size=(2, 5, 1)), random.uniform(-.1, .1, (2, 30))
    members = slopes[0] * x.ravel() + slopes[1] * y.ravel()
    (lat, lon), (at_lat, at_lon) = on_sphere(x, y), on_sphere(px, py)
    write(tmp_path / "members.nc", {"member": 5, "y": 12, "x": 15},
          T=("member y x", members.reshape(5, 12, 15)),
          nav_lat=("y x", lat, {"units": "degrees_north"}),
          nav_lon=("y x", lon, {"units": "degrees_east"}))
    job = offline({"at": {"nav_lat": [*at_lat, 70], "nav_lon": [*at_lon, 0]}, "values": [0.1] * 31,
                   "std": 0.1}, {"name": "letkf", "localization": {"radius": 400}})
    result, predicted = run_job(job), slopes[0] * px + slopes[1] * py
    assert_allclose(result["observations"][0]["prior_mean"], predicted.mean(0), atol=1e-4)
    weights = gaspari_cohn(arc(lat.reshape(-1, 1), lon.reshape(-1, 1), at_lat, at_lon), 400)
    assert_allclose(result["members"], letkf(members, predicted, 0.1, 0.1, weights), atol=3e-4)
    assert invoke("run", job, "-o", tmp_path / "result.nc").returncode == 0
    with netCDF4.Dataset(tmp_path / "result.nc") as file:
        assert file["T"].coordinates == "nav_lat nav_lon"
        assert_array_equal(file["nav_lon"][:], lon)


def test_every_format_keeps_the_grid(run_job, invoke, sea, tmp_path):
    job = offline(BUOYS, {"name": "letkf", "inflation": "adaptive",
                          "localization": {"radius": 300}})
    result = run_job(job)
    for name, document in [("job", job), ("result", result)]:
        jsonschema.validate(document, json.loads((SCHEMAS / f"{name}.json").read_text()))
    members = floats(result["members"]).reshape(sea.shape)
    assert_array_equal(np.isnan(members), np.isnan(sea))
    assert invoke("run", job, "-o", tmp_path / "result.nc").returncode == 0
    with netCDF4.Dataset(tmp_path / "result.nc") as file:
        assert file["T_std"].dimensions == ("time", "depth", "lat", "lon")
        assert file["lat"].units == "degrees_north"
        assert_array_equal(file["lat"][:], LAT)
        assert_array_equal(file["T_members"][:].filled(np.nan), members)
        assert_array_equal(file["T_inflation"][0].mask, np.isnan(sea[0]))
    lines = invoke("run", job, "--format", "csv").stdout.splitlines()
    assert '"T[2,4,6]"' in lines[0] and ",," in lines[1]


@pytest.mark.parametrize("form", ["NETCDF3_CLASSIC", "NETCDF4"])
@pytest.mark.parametrize("files", [[f"m{i + 1}.nc" for i in range(6)], "all.nc"])
def test_members_are_written_back_as_they_came(assimd, invoke, run_job, sea, tmp_path, files, form):
    packing, other = {"type": "i2", "scale_factor": 1e-3, "add_offset": 2.0}, ("lat", LAT * 2)
    write(tmp_path / "all.nc", AXES, form, U=other,
          T=("lon lat member depth", sea.transpose(3, 2, 0, 1), packing))
    for i, member in enumerate(sea):
        write(tmp_path / f"m{i + 1}.nc", {**AXES, "time": 1}, form, U=other,
              T=("time lon lat depth", member.T[None], packing))
    job = offline(BUOYS, ensemble=files)
    expected = floats(run_job(job)["members"]).reshape(sea.shape)
    assert invoke("run", job, "-o", tmp_path / "result.nc").returncode == 0
    command = [assimd, "members", "--job", "job.json", "--result", "result.nc", "--to"]
    subprocess.run([*command, "new"], cwd=tmp_path, check=True)
    for i, name in enumerate(np.atleast_1d(files)):
        with netCDF4.Dataset(tmp_path / "new" / name) as file:
            wanted = expected.transpose(3, 2, 0, 1) if name == "all.nc" else expected[i].T[None]
            assert_allclose(file["T"][:].filled(np.nan), wanted, atol=5.001e-4)
            assert file.data_model == form and file["T"].dtype == np.int16
            assert_array_equal(file["U"][:], LAT * 2)
    refused = subprocess.run([*command, "."], cwd=tmp_path, capture_output=True, text=True)
    assert refused.returncode == 2 and "would be replaced" in refused.stderr


def write_back(assimd, folder):
    command = [assimd, "members", "--job", "job.json", "--result", "result.nc", "--to", "new"]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True)


def test_no_member_is_written_back_unless_all_can_be(assimd, invoke, sea, tmp_path):
    files = [f"m{i}.nc" for i in range(6)]
    for name, member, scale in zip(files, sea, [1, 1, 1, 1, 1e-3, 1]):
        write(tmp_path / name, AXES,
              T=("depth lat lon", member, {"type": "i2", "scale_factor": scale}))
    job = offline({**BUOYS, "values": [500, 500]}, ensemble=files)
    assert invoke("run", job, "-o", tmp_path / "result.nc").returncode == 0
    (tmp_path / "new").mkdir()
    (tmp_path / "new/m0.nc").write_text("yesterday's")
    refused = write_back(assimd, tmp_path)
    assert refused.returncode == 2 and 'm4.nc: "T" cannot hold' in refused.stderr
    assert "range of its packing" in refused.stderr
    assert [path.read_bytes() for path in (tmp_path / "new").iterdir()] == [b"yesterday's"]


def test_members_are_not_written_into_each_others_variables(assimd, invoke, sea, tmp_path):
    write(tmp_path / "members.nc", AXES, T=("member depth lat lon", sea),
          S=("member depth lat lon", sea + 35))
    job = offline(BUOYS)
    job["model"]["states"].append({"name": "S", "grid": {"file": "members.nc", "variable": "S"}})
    job["background"]["ensemble"]["variable"] = ["T", "S"]
    assert invoke("run", job, "-o", tmp_path / "result.nc").returncode == 0
    job["background"]["ensemble"]["variable"] = ["S", "T"]
    (tmp_path / "job.json").write_text(json.dumps(job))
    refused = write_back(assimd, tmp_path)
    assert refused.returncode == 2 and '"T" would be written into "S"' in refused.stderr


def test_a_latitude_without_units_is_reported(run_job, sea, tmp_path):
    job = offline({**BUOYS, "at": {**BUOYS["at"], "lon": [-5, 5]}})
    assert not any("degrees_north" in warning for warning in run_job(job)["warnings"])
    with netCDF4.Dataset(tmp_path / "members.nc", "a") as file:
        del file["lat"].units, file["lon"].units
    assert any("degrees_north" in warning for warning in run_job(job)["warnings"])


@pytest.mark.parametrize("spread, shape", [(1, 1), (0.1, 5)])
def test_the_rank_histogram_is_flat_if_the_spread_is_right(run_job, spread, shape):
    random = np.random.default_rng(3)
    result = run_job({"model": {"type": "none", "states": [{"name": "x", "size": 4000}]},
                      "window": {"steps": 0},
                      "background": {"ensemble": random.normal(0, spread, (9, 4000))},
                      "observations": {"values": [random.normal(0, 1.25 ** 0.5, 4000)], "std": 0.5},
                      "method": "etkf"})
    counts = floats(result["diagnostics"]["streams"][0]["rank_histogram"])
    assert counts.sum() == 4000 and len(counts) == 10
    assert counts[[0, -1]].mean() / counts[4:6].mean() == pytest.approx(shape, rel=0.25)


@pytest.mark.parametrize("change, words", [
    ({"observations": {**BUOYS, "at": {"lat": 60, "long": 0}}}, "/observations/at/long"),
    ({"observations": {**BUOYS, "at": {"lat": 60, "lon": 0}}}, '"depth" is missing'),
    ({"observations": {**BUOYS, "at": {"lat": [60], "lon": 0, "depth": 0}}}, "1 coordinates for 2"),
    ({"observations": {**BUOYS, "at": {"lat": 0, "lon": 0, "depth": 0}}}, "all 2 rows"),
    ({"observations": {**BUOYS, "of": "T[0,j,k]"}}, "slice of a masked field"),
    ({"observations": {"predicted": [[1], [2]], "values": [1], "std": 1}}, "for each member"),
    ({"observations": {"predicted": [[1]] * 6, "values": [1], "std": 1}, "method": "4dvar",
      "output": {}}, 'does not take "predicted"'),
    ({"method": "3dvar"}, "/output/members"),
    ({"method": {"name": "letkf", "localization": {"vertical": 5}}}, '"radius" is required'),
    ({"background": {"mean": [None] * 105, "std": 1}}, "not masked"),
    ({"background": {"mean": {"file": ["members.nc"], "variable": "T"}}}, "list of files")])
def test_faults_are_named(refusal, sea, change, words):
    assert words in refusal({**offline(BUOYS), **change})


def test_members_that_are_moved_no_longer_make_their_predictions(refusal):
    message = refusal({"model": {"type": "none", "states": ["x"]}, "method": "etkf",
                       "background": {"ensemble": [[1], [2], [4]], "mean": 9},
                       "observations": [{"predicted": [[1], [2], [4]], "values": [3], "std": 1}]})
    assert "/observations/0/predicted" in message and '"mean"' in message
