"""Wind behind one line of 50 MW, small enough to work by hand.

With wind w, the TSO's farm gives 100 w MW, and the DSO gives 20 w MW and takes 10. The store has
5 MW and 5 MWh of room each way. Power costs 20 EUR/MWh, curtailing 100 at the TSO and 30 at the
DSO, and the store 2 each way. Nothing has losses.
"""

from .small_study import SmallStudy

GRID = """\
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
  1 3 {} 0 0 0 1 1 0 20 1 1.1 0.9;
  2 1 {} 0 0 0 1 1 0 20 1 1.1 0.9;
];
mpc.gen = [1 0 0 300 -300 1 100 1 400 {}];
mpc.branch = [1 2 0 0.001 0 {} 0 0 0 0 1 -360 360];
mpc.gencost = [2 0 0 2 20 0];
"""

FILES = {
    "tso.m": GRID.format(200, 0, 0, 50),
    "town.m": GRID.format(0, 10, -400, 0),
    "scenario.toml": """\
order = "p"
offer = { kind = "reserve", reserve_eur_per_mw_h = 3.0 }
dsos = [{ name = "town", bus = 2 }]

[horizon]
periods = 4
period_hours = 1.0
scenarios = ["calm", "windy"]

[profiles]
wind = [[0.3, 0.3, 0.3, 0.3], [0.3, 0.3, 0.55, 0.3]]
""",
    "tso.toml": """\
grid = "tso.m"
flow_limit = "power"
plants = [{ bus = 2, capacity_mw = 100.0, profile = "wind", curtail_eur_per_mwh = 100.0 }]
""",
    "town.toml": """\
grid = "town.m"
plants = [{ bus = 2, capacity_mw = 20.0, profile = "wind", curtail_eur_per_mwh = 30.0 }]

[[stores]]
bus = 2
power_mw = 5.0
capacity_mwh = 10.0
charge_efficiency = 1.0
discharge_efficiency = 1.0
eur_per_mwh = 2.0
""",
}


def windy_line(folder):
    study = SmallStudy(folder)
    for name, text in FILES.items():
        study.write(name, text)
    return study


def write_wind(path, *shares):
    path.write_text("period,wind\n" + "".join(f"{n},{w}\n" for n, w in enumerate(shares, 1)))
    return path
