"""Size limits: above what real studies bring, and checked before any work is done."""

MAX_TOML_BYTES = 8 * 2**20
MAX_TABLE_BYTES = 64 * 2**20
MAX_UNPACKED_WORKBOOK_BYTES = 512 * 2**20
MAX_TABLE_CELLS = 5_000_000
MAX_TABLE_ROWS = 2_000_000
MAX_TABLE_COLUMNS = 20_000
MAX_PERIODS = 3_000
MAX_SCENARIOS = 1_000
# Periods times scenarios: a delivery has three tables of these, and must fit into one message.
MAX_DELIVERED_FLOWS = 150_000
MAX_DSOS = 2_000
MAX_DEVICES = 20_000
MAX_BUS_STATES = 2_000_000_000
MAX_DEVICE_VALUES = 100_000_000
MAX_CARRIED_BYTES = 2**30
MAX_FORECAST_HOURS = 336
