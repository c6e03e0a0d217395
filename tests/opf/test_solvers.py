"""Only an optimum that IPOPT really found comes back, and nothing is left on the disk."""

import os
import subprocess
import sys
import tempfile

import numpy as np
import pytest
from gekko import GEKKO
from support.steps import BACK_ENDS

from gridpact.opf import solvers
from gridpact.opf.backends.attempt import Attempt
from gridpact.opf.model import Model
from gridpact.opf.solvers import Solver, choose_solver
from gridpact.schemas.errors import InputError, SolveError


def disc(least=0.0):
    """The most x in the unit disc, which has no point if x must be above 1."""
    model = Model(2)
    x, y = model.variable(least, 5.0), model.variable(start=0.3)
    model.within(x * x + y * y, upper=1.0)
    model.minimize(-x)
    return model


@pytest.fixture
def gekko_without_ipopt(monkeypatch):
    """As on macOS and ARM, where another solver answers in IPOPT's place."""
    solve = GEKKO.solve

    def by_apopt(gekko, **settings):
        gekko.options.SOLVER, gekko.solver_options = 1, []
        solve(gekko, **settings)
        assert gekko.options.APPSTATUS == 1

    monkeypatch.setattr(GEKKO, "solve", by_apopt)
    solvers.gekko_has_ipopt.cache_clear()
    yield
    solvers.gekko_has_ipopt.cache_clear()


@pytest.mark.parametrize("name", BACK_ENDS)
def test_a_solve_is_silent_counted_and_leaves_no_folder(name, tmp_path, monkeypatch, capfd):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    solver = Solver(name)
    assert solver.solve(disc()).objective == pytest.approx(-2, abs=1e-5)
    assert solver.solves == 1 and solver.iterations > 1
    with pytest.raises(SolveError, match=f"(?i){name}.*infeasib"):
        solver.solve(disc(least=2.0))
    assert not list(tmp_path.iterdir())
    assert capfd.readouterr() == ("", "")


def test_an_interrupted_gekko_solve_leaves_no_folder(tmp_path, monkeypatch):
    def interrupt(*_, **__):
        assert list(tmp_path.iterdir())
        raise KeyboardInterrupt

    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setattr(GEKKO, "solve", interrupt)
    with pytest.raises(KeyboardInterrupt):
        Solver("gekko").solve(disc())
    assert not list(tmp_path.iterdir())


@pytest.mark.usefixtures("gekko_without_ipopt")
def test_a_gekko_solve_that_did_not_run_ipopt_is_refused():
    with pytest.raises(SolveError, match=r"did not run IPOPT \(another solver.*--solver casadi"):
        Solver("gekko").solve(disc())


@pytest.mark.usefixtures("gekko_without_ipopt")
def test_without_ipopt_in_gekko_the_default_is_casadi_and_says_so():
    choice = choose_solver(None)
    assert choice.name == "casadi"
    assert "no IPOPT" in choice.notice
    with pytest.raises(InputError, match="no IPOPT"):
        choose_solver("gekko")


def test_gekko_is_the_default_and_an_unknown_name_is_refused():
    assert (choose_solver(None).name, choose_solver(None).notice) == ("gekko", None)
    with pytest.raises(InputError, match=r"cplex.*gekko or casadi"):
        choose_solver("cplex")


@pytest.mark.parametrize("value", [3.0, np.nan])
def test_a_point_that_the_back_end_wrongly_calls_optimal_is_refused(monkeypatch, value):
    def wrong(program, _):
        return Attempt(np.full_like(program.start, value), "Solve Succeeded", 1)

    monkeypatch.setattr("gridpact.opf.backends.casadi_backend.solve", wrong)
    with pytest.raises(SolveError, match="misses a constraint"):
        Solver("casadi").solve(disc())


def test_solves_in_threads_of_one_process_do_not_disturb_each_other():
    # As on a Dask worker. It has a process of its own, since the fault is a crash.
    script = """
from concurrent.futures import ThreadPoolExecutor
from gridpact.opf.model import Model
from gridpact.opf.solvers import Solver

def reach(radius):
    model = Model(50)
    x, y = model.variable(), model.variable(start=0.3)
    model.within(x * x + y * y, upper=radius**2)
    model.minimize(-x)
    return round(Solver("casadi").solve(model).value(x).mean(), 4)

print(list(ThreadPoolExecutor(4).map(reach, range(1, 25))) == list(range(1, 25)))
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, timeout=300)
    assert (done.returncode, done.stdout.strip(), done.stderr) == (0, b"True", b"")


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")
def test_under_wsl_gekko_starts_its_linux_program_unless_told_otherwise(monkeypatch):
    system = os.uname_result(("Linux", "pc", "5.15.167.4-microsoft-standard-WSL2", "", "x86_64"))
    monkeypatch.setattr(os, "uname", lambda: system)
    monkeypatch.delenv("WSL_EXE", raising=False)
    assert Solver("gekko").solve(disc()).objective == pytest.approx(-2, abs=1e-5)

    def refuse(words, **_):
        raise OSError(words[0])

    monkeypatch.setattr(subprocess, "Popen", refuse)
    monkeypatch.setenv("WSL_EXE", "1")
    with pytest.raises(SolveError, match=r"apm\.exe"):
        Solver("gekko").solve(disc())
    monkeypatch.setenv("WSL_EXE", "yes")
    with pytest.raises(InputError, match="WSL_EXE"):
        Solver("gekko").solve(disc())
