"""Plugins, built as a user would build them, against the same models written as equations."""
import json
import subprocess
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).resolve().parents[2]
EXAMPLES = ROOT / "schemas/examples/plugins"
INCLUDE = ROOT / "core/include"


def compile_c(source, target, *macros):
    subprocess.run(["cc", "-shared", "-fPIC", "-I", INCLUDE, *(f"-D{m}" for m in macros), source,
                    "-o", target, "-lm"], check=True)


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "plugins").mkdir()
    return tmp_path / "plugins"


@pytest.fixture
def built(folder):
    """built(*macros) builds the enzyme plugin, and gives the flags that let a job find it."""
    def build(*macros):
        compile_c(Path(__file__).with_name("faulty.c"), folder / "enzyme.so", *macros)
        return "--plugins", folder
    return build


def enzyme_job(**model):
    return {"model": {"type": "plugin", "name": "enzyme", **model,
                      "parameters": {"rate": {"value": 3e-10, "log_std": 0.5},
                                     "half": {"value": 2e-9, "log_std": 0.5}}},
            "window": {"steps": 20}, "background": {"mean": 5e-9, "std": 5e-10},
            "observations": [{"std": 3e-11}], "twin": {"seed": 3, "start": 5.2e-9}}


def as_equations(job, **model):
    return {**job, "model": {"type": "map", "parameters": job["model"]["parameters"], **model}}


def assert_same_fit(got, wanted, tolerance):
    assert got["converged"]
    assert got["cost"]["total"] == pytest.approx(wanted["cost"]["total"], rel=tolerance)
    for name, parameter in wanted["parameters"].items():
        for key, number in parameter.items():
            assert got["parameters"][name][key] == pytest.approx(number, rel=100 * tolerance, abs=0)
    np.testing.assert_allclose(got["analysis"]["std"], wanted["analysis"]["std"], 100 * tolerance)


def test_the_c_example(folder, run_job, invoke):
    compile_c(EXAMPLES / "pendulum.c", folder / "pendulum.so")
    job = json.loads((EXAMPLES / "pendulum.json").read_text())
    result = run_job(job, "--plugins", folder)
    twin = as_equations(job, states=["angle", "rate"],
                        define={"next": "rate - dt*(stiffness*sin(angle) + damping*rate)"},
                        equations={"angle": "angle + dt*next", "rate": "next"})
    assert_same_fit(result, run_job(twin), 1e-7)
    assert result["parameters"]["stiffness"]["value"] == pytest.approx(9.81, abs=0.05)
    assert invoke("check", job, "--plugins", folder).returncode == 0


def test_the_fortran_example(folder, run_job, invoke, refusal):
    subprocess.run(["gfortran", "-shared", "-fPIC", INCLUDE / "assim/plugin.f90",
                    EXAMPLES / "tracer.f90", "-o", "tracer.so"], cwd=folder, check=True)
    job = json.loads((EXAMPLES / "tracer.json").read_text())
    result = run_job(job, "--plugins", folder)
    twin = as_equations(job, states=[{"name": "c", "size": 40, "boundary": "periodic"}],
                        equations={"c": "c + dt*(speed*(c[i-1] - c) - decay*c)"})
    assert_same_fit(result, run_job(twin), 1e-7)
    assert result["parameters"]["speed"]["value"] == pytest.approx(1.2, abs=0.05)
    assert invoke("check", job, "--plugins", folder).returncode == 0
    job["model"]["config"] = "many"
    assert "/model/config: " in refusal(job, "--plugins", folder)


@pytest.mark.parametrize("macros, warning", [
    ([], None), (["NO_ADJOINT"], "no adjoint"), (["NO_TANGENT"], "finite differences"),
    (["NO_TANGENT", "NO_ADJOINT"], "finite differences")])
@pytest.mark.parametrize("solver", ["direct", "lbfgs"])
def test_missing_derivatives_are_made_up_for(built, run_job, invoke, macros, warning, solver):
    flags = built(*macros)
    job = {**enzyme_job(), "method": {"name": "4dvar", "solver": solver}}
    result = run_job(job, *flags)
    twin = as_equations(job, states=["x"], equations={"x": "x - rate*x/(half + x)"})
    assert_same_fit(result, run_job(twin), 1e-5)
    said = [text for text in result.get("warnings", []) if "plugin" in text]
    assert [warning in text for text in said] == ([True] if warning else [])
    assert invoke("check", job, *flags).returncode == 0


def test_a_large_plugin_without_derivatives_runs_only_in_ensembles(built, run_job, invoke):
    flags = built("NO_TANGENT", "NO_ADJOINT", "SIZE=2000")
    job = {**enzyme_job(), "window": {"steps": 2}}
    job["observations"][0]["indices"] = [0, 7]
    refused = invoke("run", job, *flags)
    assert refused.returncode == 2 and "no tangent and adjoint" in refused.stderr
    result = run_job({**job, "method": {"name": "etkf", "members": 8}}, *flags)
    assert len(result["analysis"]["mean"][-1]) == 2000


@pytest.mark.parametrize("macro", ["ADJOINT_ERROR=1.001", "TANGENT_ERROR=1.01"])
def test_check_catches_a_wrong_derivative(built, invoke, macro):
    process = invoke("check", enzyme_job(), *built(macro))
    assert process.returncode == 1, process.stdout


@pytest.mark.parametrize("macro, cause", [
    ("VERSION=2", "version 2"), ("NO_STEP", "does not export assim_plugin_step"),
    ('NAME="two words"', "cannot be a name"), ('NAME="half"', "already the name"),
    ("SIZE=-4", "impossible size")])
def test_a_broken_plugin_is_refused(built, refusal, macro, cause):
    message = refusal(enzyme_job(), *built(macro))
    assert "/model/name: " in message and cause in message


def test_only_plain_names_in_the_folder_are_loaded(built, folder, refusal):
    flags = built()
    (folder / "text.so").write_text("not a library" * 20)
    for name, cause in [("enzime", 'nearest is "enzyme"'), ("../plugins/enzyme", "letters"),
                        (str(folder / "enzyme"), "letters"), ("enzyme.so", "letters"),
                        ("text", "cannot be loaded")]:
        message = refusal(enzyme_job(name=name), *flags)
        assert "/model/name: " in message and cause in message
        assert str(folder) not in message


def test_config_arrives_as_json_text(built, refusal):
    message = refusal(enzyme_job(config={"grid": [1, 2.5]}), *built())
    assert json.loads(message.split("got ")[1].splitlines()[0]) == {"grid": [1, 2.5]}
