"""The files of a new scenario, with $names where its grids decide."""

from string import Template

SCENARIO = Template("""\
# What all operators share. Every price, profile and device in this folder is a placeholder.
# After a change, `gridpact check` lists all faults at once.
format = 1
name = $name
order = "pq"  # which flexibility the TSO buys, in turn: pq, qp, p, q or auto

[offer]
kind = "reserve"  # a band is reserved now, and `gridpact operate` activates it; or paper, envelope

[horizon]
periods = 6  # the profiles below fit any number of periods that adds up to 24 hours
period_hours = 4.0
scenarios = 2  # weather scenarios, equally likely unless there are probabilities
# probabilities = [0.7, 0.3]

[tso]
file = "tso.toml"
$dsos
[profiles.load]  # as a share of the grid file's load
table = "load.csv"
step_hours = 1.0

# For your own scenarios, give table = "wind.csv" instead, with a column per scenario.
# `gridpact weather` makes such tables from measured histories.
[profiles.wind]  # wind speed in m/s, through a power curve
arima = { seed = 1, mean = 8.0, ar = [0.9], sigma = 0.7 }
turbine = { cut_in_m_per_s = 3.0, rated_m_per_s = 12.0, cut_out_m_per_s = 25.0 }

[profiles.solar]  # a cloud factor, times a clear day
arima = { seed = 1, mean = 0.8, ar = [0.8], sigma = 0.08 }
clear_sky = { sunrise_hour = 6.0, sunset_hour = 20.0, peak = 0.9 }
""")

DSO_ENTRY = Template("""
[[dsos]]
name = "$name"
bus = $bus  # the TSO's bus where it connects
replaces_load = $replaces_load  # whether its flow takes the place of the TSO's load there
file = "$name.toml"
""")

TSO = Template("""\
# The TSO's own file, which no other operator reads.
grid = $grid
flow_limit = "power"  # ratings limit MVA at both ends; "current" limits the series current
shed_eur_per_mwh = 1000.0  # or false, if no load may be shed
# What an action after an outage counts for, such as shedding load: the chance of each outage.
# With the default of 1, such costs are summed as if every outage happened in every period.
outage_weight = 0.01

# plants = [{ name = "farm", bus = $bus, capacity_mw = 100.0, profile = "wind" }]

$loads$plants
$voltage$ratings
[generation]  # each value is one number, or a list with one per generator
$prices
# ramp_mw_per_hour = 200.0
# corrective_mw = 200.0  # the most that a generator moves after an outage
# market = "market.csv"  # MW, a row per period and a column per generator; else merit order

[outages]
branches = $outages  # heavily loaded lines whose loss the grid can bear
# rule = "corridors"  # one line per pair of buses; or "lines"
# generators = "all"  # or their ids
# groups = [{ name = "double circuit", branches = [1, 2] }]  # these fail together
# table = "outages.csv"

# Changes to single elements; also [[buses]] and [[generators]].
# [[branches]]
# id = $branch
# rating_mva = 100.0
$limits$stores""")

DSO = Template("""\
# This DSO's own file, which no other operator reads. It describes one feeder.
grid = $grid
copies = $copies  # identical feeders; as many as the TSO's load at this bus has room for
baseline = "market"  # costs count from the flow with DER at their schedule; or "load"
cost_points = 3  # more points give a finer cost curve, and take longer

$devices
[defaults.plants]
curtail_eur_per_mwh = 30.0
power_factor = 0.9

$loads$plants
$voltage$ratings
$substation
[controls]  # a control that is switched off stays at its market schedule
curtailment = true
power_factor = true
storage = true
flexible_load = true
tap_changers = true
$stores""")

EXAMPLE_DEVICES = Template("""\
# Examples, since the grid file has no plants: put your own in their place.
plants = [
    { name = "wind", bus = $first, capacity_mw = $mw, profile = "wind" },
    { name = "solar", bus = $second, capacity_mw = $mw, profile = "solar" },
]
stores = [{ name = "battery", bus = $first, power_mw = $half_mw, capacity_mwh = $mw }]
flexible_loads = [{ bus = $first, share = 0.2, eur_per_mwh = 20.0 }]
""")

OWN_DEVICES = Template("""\
# The grid file's static generators and storage are devices already. Add others like this:
# plants = [{ name = "farm", bus = $first, capacity_mw = $mw, profile = "wind" }]
flexible_loads = [{ bus = $first, share = 0.2, eur_per_mwh = 20.0 }]
""")

STORE_DEFAULTS = Template("""
[defaults.stores]  # for storage whose size the grid file leaves open
power_mw = $mw
capacity_mwh = $mw
""")

LOADS = """\
[loads]
profile = "load"
scale = 1.0
"""

LOADS_OF_A_DAY = Template("""\
[from_grid]
day = $day  # loads and plants follow the grid's own profiles on this day
""")

VOLTAGE_OF_THE_FILE = """\
# [voltage]  # for all buses, in place of the grid file's limits
# min_pu = 0.95
# max_pu = 1.05
"""

VOLTAGE_WIDENED = Template("""\
[voltage]  # widened, since a first power flow is outside the grid file's limits
min_pu = $low
max_pu = $high
""")

RATINGS_RAISED = Template("""
[ratings]  # raised, since the load alone is beyond the grid file's ratings
scale = $scale
""")

SUBSTATION = """\
[substation]  # a transformer with a tap changer, in front of the feeder
ratio_min = 0.9
ratio_max = 1.1
"""

NO_SUBSTATION = Template("""\
# The grid has its own transformer. This makes its tap a control:
# [[tap_changers]]
# branch = $branch
""")

PLANTS_IN_THE_WEATHER = """
[from_grid]  # the grid file's wind and solar plants follow the weather
profiles_multiply = "capacity"  # p_mw before the file's scaling; or "output"
"""

PRICES_OF_THE_FILE = """\
cost_scale = 1.0  # market prices are the grid file's costs times this
# up_eur_per_mwh = 60.0  # redispatch; the market price by default
# down_eur_per_mwh = 0.0  # minus the up price by default"""

PRICES_MADE_UP = """\
# The grid file lacks costs. Until you give yours, no result in EUR means anything.
energy_eur_per_mwh = 50.0  # PLACEHOLDER: the market price
up_eur_per_mwh = 60.0  # PLACEHOLDER: what raising a generator costs
down_eur_per_mwh = -40.0  # PLACEHOLDER: lowering one pays this much back"""

LIMITS_MADE_UP = """
# The grid file has no real limits for these generators. They are made up from its dispatch.
"""

GENERATOR_LIMITS = Template("""
[[generators]]
id = $id
p_min_mw = $low  # PLACEHOLDER
p_max_mw = $high  # PLACEHOLDER
""")

LOAD_SHAPE = (
    *(0.60, 0.56, 0.54, 0.54, 0.56, 0.62, 0.74, 0.85, 0.90, 0.91, 0.92, 0.92),
    *(0.90, 0.88, 0.87, 0.88, 0.93, 0.99, 1.00, 0.97, 0.91, 0.83, 0.74, 0.66),
)
