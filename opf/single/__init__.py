"""One AC optimal power flow of one grid file, as `gridpact opf` solves it."""

from .problem import OpfResult, solve_opf

__all__ = ["OpfResult", "solve_opf"]
