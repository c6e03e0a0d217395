"""Takes pairs of public grids from `gridpact init` through a run, as a new user would.

It prints a row for each pair. The exit code is 1 unless every run ends secure.
"""

import argparse
import contextlib
import re
import sys
from pathlib import Path

from harness.forking import fork_members

import gridpact
from gridpact.api.cli.commands.init import init
from gridpact.schemas.errors import GridpactError

PAIRS = [
    ("matpower:case9", "matpower:case33bw"),
    ("matpower:case5", "matpower:case22"),
    ("matpower:case6ww", "matpower:case12da"),
    ("matpower:case4gs", "matpower:case4_dist"),
    ("matpower:case14", "matpower:case18"),
    ("matpower:case24_ieee_rts", "matpower:case16ci"),
    ("matpower:case30", "matpower:case15nbr"),
    ("matpower:case39", "matpower:case28da"),
    ("matpower:case57", "matpower:case34sa"),
    ("matpower:case60nordic", "pandapower:create_cigre_network_lv"),
    ("matpower:case_RTS_GMLC", "matpower:case10ba"),
    ("matpower:case89pegase", "matpower:case17me"),
    ("matpower:case118", "matpower:case38si"),
    ("matpower:case_ACTIVSg200", "matpower:case69"),
    ("pglib:case3_lmbd", "pandapower:simple_mv_open_ring_net"),
    ("pglib:case5_pjm", "simbench:1-LV-rural1--2-sw"),
    ("pglib:case14_ieee", "pandapower:create_cigre_network_mv"),
    ("pglib:case30_as", "pandapower:create_kerber_landnetz_freileitung_1"),
    ("pglib:case39_epri", "simbench:1-MV-rural--0-sw"),
    ("pandapower:case9", "pandapower:mv_oberrhein"),
    ("pandapower:case_ieee30", "pandapower:example_simple"),
    ("pandapower:create_cigre_network_hv", "pandapower:panda_four_load_branch"),
    ("pandapower:GBreducednetwork", "matpower:case51ga"),
    ("simbench:1-HV-urban--0-no_sw", "matpower:case15da"),
]


def try_pair(tso: str, dso: str, folder: Path, overrides: list[str]) -> str:
    folder.mkdir(parents=True)
    scenario, out = folder / "scenario", folder / "run"
    try:
        with (folder / "init.log").open("w") as log, contextlib.redirect_stdout(log):
            init(scenario, tso=tso, dso=[dso])
        summary = gridpact.run(
            scenario, out, solver="casadi", jobs=1, overrides=overrides, progress=False
        )
    except GridpactError as error:
        return f"exit code {error.exit_code}: {str(error).splitlines()[0]}"
    return "secure" if summary.exit_code == 0 else f"exit code {summary.exit_code}"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, required=True, help="a new folder for runs and logs")
    parser.add_argument("--only", default="", metavar="REGEX", help="the pairs that match")
    parser.add_argument("--set", action="append", default=[], help="passed on to each run")
    options = parser.parse_args()
    fork_members()
    print("| TSO | DSO | outcome |\n|---|---|---|")
    outcomes = []
    for number, (tso, dso) in enumerate(PAIRS, 1):
        if re.search(options.only, f"{tso} {dso}"):
            outcomes.append(try_pair(tso, dso, options.out / str(number), options.set))
            print(f"| {tso} | {dso} | {outcomes[-1]} |", flush=True)
    return 0 if set(outcomes) == {"secure"} else 1


if __name__ == "__main__":
    sys.exit(main())
