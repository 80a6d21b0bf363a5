"""Every experiment at a tiny size."""

from dataclasses import replace
from importlib import import_module

import numpy as np
import pandas as pd
import pytest

from qdecast.experiments import Study


@pytest.fixture
def run(tmp_path):
    """Run an experiment with some settings changed, and give a reader of its tables and claims."""

    def start(name, **changes):
        module, study = import_module(f"qdecast.experiments.{name}"), Study(tmp_path / name)
        module.run(study, replace(module.DEFAULT, **changes))
        figures = list(study.folder.glob("*.png"))
        assert figures
        assert all(figure.read_bytes().startswith(b"\x89PNG") for figure in figures)
        assert len({claim.claim for claim in study.claims}) == len(study.claims)

        def claims(text):
            found = [claim for claim in study.claims if text in claim.claim]
            assert found
            return pd.DataFrame(found)

        return lambda table: pd.read_csv(study.folder / f"{table}.csv"), claims

    return start


def test_waves(run):
    table, claims = run("waves", starts=2)
    for recipe in (claims("the paper's recipe"), claims("from the spectrum")):
        assert list(recipe["measured"]) == pytest.approx([1.14e-6, 5.6e-7, 8.1e-7], rel=0.03)
        # The cosine's 1.14e-6 is near the paper's 1.10e-6, but above it.
        assert list(recipe["holds"]) == [False, True, True]
    assert set(claims("the paper's recipe")["source"]) == {"paper"}
    assert set(claims("spectrum")["source"]) == set(claims("free-running")["source"]) == {"extra"}
    assert list(table("resources")["gates"]) == [5, 10, 10]
    shown = table("forecasts").query("signal == 'cosine' and step > 100")
    assert np.mean((shown["qde"] - shown["truth"]) ** 2) == pytest.approx(1.14e-6, rel=0.02)


def test_denoising(run):
    _, claims = run("denoising", draws=5)
    assert claims("clean signal, with LECL")["holds"].all()
    assert list(claims("noisy signal")["measured"]) == pytest.approx([0.01 / 3] * 3, rel=0.25)


def test_scaling(run):
    errors = run("scaling", layers=(1,), trials=4, iterations=30)[0]("errors")
    best = errors.groupby(["channels", "memory", "data"])["mse"].min()
    assert (len(errors), len(best)) == (24, 6)
    assert best[1, 1, 1] < 1.2e-6


def test_qrc(run):
    sweeps = {"tau": (0.28, 2.8), "nodes": (1, 5), "trained": (30, 100), "washout": (0, 100)}
    table, claims = run("qrc", points=3, reservoirs=5, starts=1, **sweeps)
    maps = table("maps").query("signal == 'cosine' and field == 1").set_index("disorder")
    assert maps["median"][0.01] < 1e-8 < 1e-5 < maps["median"][100]
    assert not claims("cosine: QDE's median MSE is below QRC's median")["holds"].any()
    compared = table("comparison")
    assert list(compared["trained"] + compared["washout"]) == [100] * 3 + [200] * 3
    assert claims("QRC's mean MSE with")["holds"].all()


def test_narma(run):
    table, claims = run("narma", qubits=(3,), layers=(1, 4), trials=3, iterations=30)
    assert claims("with LECL and readout")["measured"].item() < 1e-4
    assert claims("5,000 more steps")["holds"].all()
    assert len(table("long-run")) == 5501


def test_rayleigh(run):
    table, claims = run("rayleigh", seeds=1)
    ahead = table("forecast").query("step > 250")
    errors = [np.mean((ahead[k] - ahead[f"{k}_qde"]) ** 2) / np.var(ahead[k]) for k in "xv"]
    assert len(ahead) == 950
    assert claims("median")["measured"].item() == pytest.approx(np.mean(errors), rel=1e-4)
    assert np.mean(errors) < 1e-2


def test_plateaus(run):
    table, _ = run("plateaus", qubits=(2, 3, 4), layers=(1, 10), samples=300, steps=10)
    rates = table("rates").set_index(["layers", "measure"])["rate"]
    assert (rates[10] > 0.5).all()
    assert (abs(rates[1]) < 0.25).all()


def test_long_term(run):
    table, claims = run("long_term", kinds=("depolarizing", "amplitude_damping"), strengths=())
    assert claims("1,000-step MSE")["measured"].max() < 1e-6
    assert table("errors").query("not lecl")["mse"].min() > 1e-2
    assert claims("diagonal LECL")["holds"].all()


def test_wukong(run):
    table, claims = run("wukong", periods=(50,))
    worst = table("grid-50").abs().max()
    assert worst["x, no LECL"] == pytest.approx(0.15, abs=0.01)
    assert max(worst["x, with LECL"], worst["m, with LECL"]) < 1e-2
    assert claims("")["claim"].str.startswith("simulated").all()
    assert claims("")["holds"].all()
    assert set(claims("")["source"]) == {"extra"}


def test_dynamics(run):
    table, claims = run("dynamics")
    assert claims("eigenvalue modulus")["measured"].item() == pytest.approx(0.9996, abs=1e-4)
    assert claims("own Jacobian")["measured"].item() == "centre"
    assert table("radii").iloc[-1, 1:].is_monotonic_increasing


def test_universality(run):
    _, claims = run("universality", frequencies=3, samples=200, channels=(4, 16, 64))
    assert list(claims("Lemma")["holds"]) == [True, True, False]
    assert list(claims("Lemma")["source"]) == ["paper", "extra", "paper"]
    assert claims("radius 0.001")["holds"].all()
