"""Minima at which Gauss-Newton's curvature is far from the true one."""
import pytest


def test_a_zigzag_is_cut_short(run_job):
    """At the minimum, 0, the curvature is 0.03 of Gauss-Newton's in a, and 5 times it in b."""
    result = run_job({
        "model": {"type": "map", "states": ["a", "b"], "equations": {"a": "a", "b": "b"}},
        "window": {"steps": 0}, "background": {"mean": 1, "std": 1e4},
        "observations": {"of": ["a + 1", "0.97*a^2 + a - 1", "b + 1", "-4*b^2 + b - 1"],
                         "values": [[0] * 4], "std": 1},
        "method": {"solver": "direct", "first_guess": "background", "max_iterations": 50}})
    assert result["cost"]["total"] == pytest.approx(2, abs=5e-7)
