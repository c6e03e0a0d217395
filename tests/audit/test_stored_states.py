import zipfile
from dataclasses import replace

import numpy as np
import pytest
from support.checked_day import INTERFACE_MVAR, INTERFACE_MW, small_case, with_columns

from gridpact.audit.rounding import rounded
from gridpact.audit.states import States
from gridpact.audit.verify import verify_tso
from gridpact.audit.violations import LimitChecker, Measure
from gridpact.operators.tso.assessment import assess_market
from gridpact.operators.tso.market import clear_market
from gridpact.schemas.errors import InputError

CASE = small_case()


def assessed(case=CASE):
    return assess_market(
        case, clear_market(case, INTERFACE_MW), INTERFACE_MW, INTERFACE_MVAR
    ).states


def many_states():
    states = assessed().take(np.arange(1200) % 12)
    any_bits = np.random.default_rng(0).integers(0, 2**64, (9, 1200), dtype=np.uint64)
    return replace(states, vm_pu=any_bits.view(float).T)


@pytest.mark.parametrize("packed", [False, True])
def test_every_bit_comes_back_and_what_repeats_takes_no_room(tmp_path, packed):
    states = many_states()
    states.save(tmp_path / "states.npz", packed)
    found = States.load(tmp_path / "states.npz")
    for name, column in vars(states).items():
        back = getattr(found, name)
        assert (back.shape, back.dtype, back.tobytes()) == (
            column.shape,
            column.dtype,
            column.tobytes(),
        )
    assert (tmp_path / "states.npz").stat().st_size < 1.5 * states.vm_pu.nbytes


def test_numpy_alone_reads_a_plain_file_as_it_always_could(tmp_path):
    states = many_states()
    states.save(tmp_path / "states.npz")
    with np.load(tmp_path / "states.npz") as archive:
        assert archive["format_version"] == 1
        np.testing.assert_array_equal(archive["va_deg"], states.va_deg)


def test_a_file_names_its_format_and_a_later_one_is_refused(tmp_path):
    assessed().save(tmp_path / "states.npz", packed=True)
    with np.load(tmp_path / "states.npz") as archive:
        assert archive["format_version"] == 2
    np.savez(tmp_path / "later.npz", format_version=3)
    with pytest.raises(InputError, match="Upgrade gridpact"):
        States.load(tmp_path / "later.npz")


def test_a_damaged_file_is_refused_or_reads_as_it_was(tmp_path):
    path, states, refused = tmp_path / "states.npz", many_states(), 0
    states.save(path, packed=True)
    content = path.read_bytes()
    with zipfile.ZipFile(path) as archive:
        start = archive.getinfo("va_deg.0.npy").header_offset
    for place in range(start, start + 400, 7):
        path.write_bytes(content[:place] + bytes([content[place] ^ 0x55]) + content[place + 1 :])
        try:
            np.testing.assert_array_equal(States.load(path).va_deg, states.va_deg)
        except InputError:
            refused += 1
    assert refused > 40


@pytest.mark.parametrize("least_x_pu", [0.0576, 1e-5])
def test_rounding_stays_far_below_the_audits_tolerance(least_x_pu):
    x_pu = CASE.network.grid.branches.x_pu.copy()
    x_pu[0] = least_x_pu
    case = with_columns(CASE, "branches", x_pu=x_pu)
    exact = assessed(case)
    near = rounded(case.network.grid, exact)
    assert ((near.vm_pu != exact.vm_pu).any(axis=1) == (exact.outage >= 0)).all()
    assert 0 < verify_tso(case, near).margins["balance"].excess_pu < 3e-6
    # A resumed run rounds again what it has loaded.
    np.testing.assert_array_equal(rounded(case.network.grid, near).va_deg, near.va_deg)


def test_a_checker_counts_all_and_lists_only_the_worst_of_all_its_parts():
    states, values = assessed(), np.random.default_rng(1).permutation(108).reshape(12, 9) + 0.5
    checker = LimitChecker(CASE.network.grid, CASE.horizon, keep=5)
    for rows in np.split(np.arange(12), 6):
        measure = Measure("voltage", "p.u.", CASE.network.grid.buses.labels)
        checker.within(measure, states.take(rows), values[rows], high=8.0)
    verdict = checker.verdict()
    assert verdict.counts == {"voltage": 100}
    assert [each.value for each in verdict.violations] == [107.5, 106.5, 105.5, 104.5, 103.5]
    assert verdict.margins["voltage"].value == 107.5
