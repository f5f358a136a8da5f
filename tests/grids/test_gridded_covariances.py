"""Correlations on real grids, and hybrid covariances. One value, observed at one point, spreads as
that point's column of the covariance."""
import numpy as np
import pytest
from gridded import arc, floats, write
from numpy.testing import assert_allclose

FORMULAS = {"gaussian": lambda r: np.exp(-r ** 2 / 2), "exponential": lambda r: np.exp(-r),
            "soar": lambda r: (1 + r) * np.exp(-r)}
STORED = [{"name": "T", "grid": {"file": "grid.nc", "variable": "T"}}]


@pytest.fixture
def column(run_job):
    def find(background, point, states=STORED, variance=1, solver="rpcg"):
        result = run_job({"model": {"type": "none", "states": states}, "window": {"steps": 0},
                          "background": {"mean": 0, **background},
                          "observations": {"indices": [point], "values": [variance + 1], "std": 1},
                          "method": {"name": "3dvar", "solver": solver}, "output": {"std": False}})
        return floats(result["analysis"]["mean"][0])
    return find


def correlated(kind, length, **more):
    return {"std": 1, "correlation": {"type": kind, "length": length, **more}}


@pytest.mark.parametrize("kind", FORMULAS)
@pytest.mark.parametrize("row", [0, 3, 20])
@pytest.mark.parametrize("length", [150, 1000])
def test_the_formula_holds_over_the_globe(column, tmp_path, kind, row, length):
    lat, lon = 90 * np.cos(np.linspace(0, np.pi, 36)), np.arange(0, 360, 9.)
    write(tmp_path / "grid.nc", {"lat": lat, "lon": lon}, T=("lat lon", np.zeros((36, 40))))
    found = column(correlated(kind, length), row * 40)
    assert found[row * 40] == pytest.approx(1)
    expected = FORMULAS[kind](arc(lat[:, None], lon, lat[row], 0) / length)
    assert_allclose(found, expected.ravel(), atol=0.02)


@pytest.mark.parametrize("kind", FORMULAS)
@pytest.mark.parametrize("rows", [6, 40])
def test_each_axis_of_an_uneven_grid_has_its_length(column, tmp_path, kind, rows):
    z, y, x = np.array([0., 1, 4]), np.arange(rows) ** 1.3, np.arange(30.)[::-1]
    write(tmp_path / "grid.nc", {"z": z, "y": y, "x": x}, T=("z y x", np.zeros((3, rows, 30))))
    plane = FORMULAS[kind](np.hypot((y[:, None] - y[2]) / 9, (x - x[1]) / 4))
    assert_allclose(column(correlated(kind, [3, 9, 4]), 61),
                    np.outer(FORMULAS[kind](z / 3), plane).ravel(), atol=0.02 if rows > 6 else 1e-9)


def test_each_plain_field_has_its_lengths(column):
    states = [{"name": name, "size": [12, 20]} for name in "ab"]
    i, j = np.indices((12, 20))
    for point, r in [(0, np.hypot(i / 2, j / 7)), (240, np.hypot(i, j) / 3)]:
        found = column(correlated("soar", {"a": [2, 7], "b": 3}), point, states)
        assert_allclose(found[point:point + 240], FORMULAS["soar"](r).ravel(), atol=1e-8)


@pytest.mark.parametrize("kind", FORMULAS)
def test_a_correlation_goes_around_land(column, tmp_path, kind):
    """A wall closes the lower level, and has a gap in the upper one."""
    lat, lon, field = np.arange(40) / 4, np.arange(60) / 4, np.zeros((40, 60, 2))
    field[:, 30, 1] = field[:32, 30, 0] = np.nan
    write(tmp_path / "grid.nc", {"lat": lat, "lon": lon, "depth": [0, 30]},
          T=("lat lon depth", field))

    def around(row, col):
        point = int(np.ravel_multi_index((row, col, 0), field.shape))
        found = column(correlated(kind, 100, vertical=40), point).reshape(field.shape)
        assert found.flat[point] == pytest.approx(1)
        return found, FORMULAS[kind](arc(lat[:, None], lon, lat[row], lon[col]) / 100)

    found, formula = around(3, 29)
    assert formula[3, 31] > 0.5 and found[3, 31, 0] < 0.05 and found[3, 27, 0] > 0.45
    found, formula = around(31, 29)
    assert 0.3 * formula[31, 31] < found[31, 31, 0] < formula[31, 31]
    found, formula = around(20, 3)
    assert_allclose(found[:, :12], formula[:, :12, None] * [1, FORMULAS[kind](0.75)], atol=0.02)


@pytest.mark.parametrize("solver", ["direct", "cg", "rpcg", "lbfgs"])
@pytest.mark.parametrize("weight", [None, 0.3])
def test_a_hybrid_is_the_blend_of_its_parts(column, solver, weight):
    members = np.random.default_rng(4).normal(size=(5, 40))
    distance = np.abs(np.arange(20) - 6)
    expected = np.cov(members.T)[6] * np.tile(np.exp(-distance ** 2 / (2 * 0.3 * 4 ** 2)), 2)
    background = {"ensemble": members, "localization": {"radius": 8}}
    if weight:
        background.update(correlated("exponential", 3), ensemble_weight=weight)
        expected = weight * expected + (1 - weight) * np.r_[np.exp(-distance / 3), np.zeros(20)]
    states = [{"name": name, "size": 20} for name in "ab"]
    assert_allclose(column(background, 6, states, expected[6], solver), expected, atol=1e-4)


def test_4dvar_takes_a_hybrid_on_a_masked_grid(run_job, tmp_path):
    members = np.random.default_rng(5).normal(size=(4, 6, 8))
    members[:, 2:4, 3] = np.nan
    write(tmp_path / "grid.nc", {"member": 4, "lat": np.arange(6), "lon": np.arange(8)},
          T=("member lat lon", members))
    job = {"model": {"type": "map", "states": STORED, "equations": {"T": "0.7*T + 0.3*T[i,j-1]"}},
           "window": {"steps": 3},
           "background": {"ensemble": STORED[0]["grid"], "localization": {"radius": 500},
                          **correlated("soar", 150), "ensemble_weight": 0.6},
           "observations": {"at": {"lat": [1, 2, 3, 4], "lon": 4.5},
                            "values": [1, 2, 1, 0], "std": 1}}
    methods = ["kalman_smoother",
               *({"name": "4dvar", "solver": s} for s in ["direct", "cg", "rpcg"])]
    results = [floats(run_job({**job, "method": m})["analysis"]["mean"]) for m in methods]
    for other in results[1:]:
        assert_allclose(other, results[0], atol=1e-4)
