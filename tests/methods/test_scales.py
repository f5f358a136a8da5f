"""Jobs at the ends of the range of floating point: the right answer, or a warning."""
import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

ENSEMBLES = [{"name": name, "members": 30} for name in ["enkf", "etkf", "enks", "lm_enks"]]
ENSEMBLES.append({"name": "letkf", "members": 30, "localization": {"radius": 3}})
METHODS = [{"name": name} for name in ["4dvar", "3dvar", "kalman_filter", "kalman_smoother"]]
METHODS += ENSEMBLES


def drifting(method, unit, size):
    return {"model": {"type": "map", "states": [{"name": "x", "size": size}],
                      "parameters": {"drift": {"value": 0, "std": unit}},
                      "equations": {"x": "0.9*x + drift"}},
            "window": {"steps": 3},
            "background": {"mean": unit, "std": unit}, "model_error": {"std": unit / 2},
            "observations": [{"of": "x", "steps": [1, 3], "std": unit,
                              "values": unit * np.outer([3, 2], np.ones(size))}],
            "method": method, "output": {"forecast_steps": 2}}


@pytest.mark.parametrize("method", METHODS, ids=str)
@pytest.mark.parametrize("unit", [2.0 ** -660, 2.0 ** 480], ids=["tiny", "huge"])
@pytest.mark.parametrize("size, estimated", [(1, False), (3, False), (3, True)])
def test_the_units_do_not_change_the_answer(run_job, method, unit, size, estimated):
    jobs = [drifting(method, u, size) for u in (1, unit)]
    for job in [] if estimated else jobs:
        job["model"]["parameters"]["drift"] = 0
    plain, scaled = map(run_job, jobs)
    assert any("other units" in warning for warning in scaled["warnings"]) == (unit < 1)
    if estimated and unit < 1 and method["name"] == "3dvar":  # it carries their variances along
        assert scaled["parameters"]["drift"]["std"] > 0
        return
    for part in ["analysis", "forecast"]:
        for key in ["mean", "std"]:
            assert_allclose(np.array(scaled[part][key]) / unit, plain[part][key], rtol=1e-3)
    if estimated:
        assert scaled["parameters"]["drift"]["std"] / unit == pytest.approx(
            plain["parameters"]["drift"]["std"], rel=1e-3)


def test_a_variance_that_overflows_is_refused(refusal):
    assert "other units" in refusal(drifting("etkf", 1e200, 1))


@pytest.mark.parametrize("method", ENSEMBLES, ids=str)
@pytest.mark.parametrize("vague", [1e6, 1e11, 1e14, 1e20])
def test_a_vague_prior_gives_the_observation_or_a_warning(invoke, method, vague):
    result = json.loads(invoke("run", {
        "model": {"type": "map", "states": [{"name": "x", "size": 1}], "equations": {"x": "x"}},
        "window": {"steps": 0}, "background": {"mean": 0, "std": vague},
        "observations": [{"values": [3], "std": 1}], "method": method}).stdout)
    warned = any("rounding" in warning for warning in result["warnings"])
    assert not (warned and vague < 1e12)
    if not warned:
        assert result["analysis"]["mean"][0][0] == pytest.approx(3, abs=0.01)
        assert result["analysis"]["std"][0][0] == pytest.approx(
            1, rel=0.3 if method["name"] == "enkf" else 0.01)
