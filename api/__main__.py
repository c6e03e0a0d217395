"""`python -m gridpact` is the `gridpact` command."""

import importlib

if __name__ == "__main__":
    importlib.import_module("gridpact.api.cli.app").main()
