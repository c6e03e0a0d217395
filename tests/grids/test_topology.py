from dataclasses import replace

import numpy as np

from gridpact.grids.sources import read_grid
from gridpact.grids.topology import is_radial, islands, splitting_branches


def with_status(grid, in_service):
    return replace(grid, branches=replace(grid.branches, in_service=in_service))


def test_case9_hangs_each_generator_on_one_branch():
    grid = read_grid("matpower:case9")
    assert splitting_branches(grid) == {0, 3, 6}
    assert [island.tolist() for island in islands(grid, without=[3])] == [
        [0, 1, 3, 4, 5, 6, 7, 8],
        [2],
    ]


def test_closing_the_ties_makes_a_feeder_meshed():
    grid = read_grid("matpower:case33bw")
    assert is_radial(grid)
    assert not is_radial(with_status(grid, np.ones(37, dtype=bool)))
    assert not is_radial(with_status(grid, np.arange(37) < 31))


def test_a_branch_splits_exactly_when_its_loss_adds_an_island():
    whole, rng = read_grid("matpower:case60nordic"), np.random.default_rng(1)
    for share in (1.0, 0.85, 0.7):
        grid = with_status(whole, rng.random(len(whole.branches)) < share)
        before = len(islands(grid))
        splitting = {b for b in range(len(grid.branches)) if len(islands(grid, [b])) > before}
        assert splitting_branches(grid) == splitting
