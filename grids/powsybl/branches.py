"""Lines, transformers, and the lines to a model's boundary."""

import math
from collections import defaultdict

from ..records import Branch
from .buses import Topology
from .files import Model, Row

BASE_MVA = 100.0
_SIDES = {"ONE": "1", "TWO": "2", "THREE": "3"}


class BranchReader:
    """`boundaries` has the bus at the far end of each boundary line that is tied to no other."""

    def __init__(self, model: Model, topology: Topology) -> None:
        self._model, self._topology = model, topology
        self.branches: list[Branch] = []
        self.boundaries: list[tuple[Row, int]] = []
        self._limits: dict[tuple[str, str], list[Row]] = defaultdict(list)
        self._read_limits()
        for row in model.rows("lines"):
            self._add_line(row)
        for row in model.rows("2_windings_transformers"):
            self._add_transformer(row)
        for row in model.rows("3_windings_transformers"):
            self._add_three_winding_transformer(row)
        self._add_boundary_lines()

    def _read_limits(self) -> None:
        in_mw, temporary = {}, {}
        for row in self._model.rows("operational_limits"):
            element = row["element_id"]
            if row["acceptable_duration"] != -1:
                temporary[element.strip()] = None
            elif 0 < row["value"] < 1e9:
                self._limits[element, _SIDES.get(row["side"], "")].append(row)
                if row["type"] == "ACTIVE_POWER":
                    in_mw[element.strip()] = None
        self._model.note("A limit in MW counts as one in MVA", list(in_mw))
        self._model.note("Only the permanent limit is used, not temporary ones", list(temporary))

    def _rating_mva(self, row: Row, *sides: str, nameplate_mva: float = math.nan) -> float:
        """The lowest permanent limit, with a current at nominal voltage."""
        ratings = []
        for side in sides:
            mva_per_ampere = math.sqrt(3) * self._topology.nominal_kv(row, side) / 1000
            for limit in self._limits[row["key"], side]:
                ratings.append(
                    limit["value"] * (mva_per_ampere if limit["type"] == "CURRENT" else 1)
                )
        # A RAW file's winding MVA is only the base of its impedances.
        has_nameplate = nameplate_mva > 0 and self._model.format != "PSS/E RAW"
        return min(ratings, default=nameplate_mva if has_nameplate else math.inf)

    def _ends(self, row: Row, *sides: str) -> tuple[list[int], bool]:
        """The buses, and whether any is connected. An open end is charged from the others."""
        topology = self._topology
        ends = [topology.connected(row, side) for side in sides]
        if all(end is None for end in ends):
            return [topology.connectable(row, side) for side in sides], False
        pairs = zip(ends, sides, strict=True)
        return [topology.open_end(row, side) if end is None else end for end, side in pairs], True

    def _add_line(self, row: Row) -> None:
        ends, in_service = self._ends(row, "1", "2")
        shunts = complex(row["g1"], row["b1"]), complex(row["g2"], row["b2"])
        ohms, rating = complex(row["r"], row["x"]), self._rating_mva(row, "1", "2")
        self._add(row["id"], row["name"], ends, in_service, rating, ohms, shunts)

    def _add_transformer(self, row: Row) -> None:
        ends, in_service = self._ends(row, "1", "2")
        rating = self._rating_mva(row, "1", "2", nameplate_mva=row["rated_s"])
        self._add(row["id"], row["name"], ends, in_service, rating, *_winding(row, ""))

    def _add_three_winding_transformer(self, row: Row) -> None:
        ends, in_service = self._ends(row, "1", "2", "3")
        star = self._topology.auxiliary(f"{row['id']} star point", row["rated_u0"])
        for side, end in zip("123", ends, strict=True):
            own, name = (text and f"{text} winding {side}" for text in (row["id"], row["name"]))
            rating = self._rating_mva(row, side, nameplate_mva=row[f"rated_s{side}"])
            self._add(own, name, [end, star], in_service, rating, *_winding(row, side))

    def _add_boundary_lines(self) -> None:
        """The two halves of a tie line keep their own ids and ratings, and meet at its X-node."""
        topology, nodes = self._topology, {}
        rows = self._model.rows("boundary_lines")
        live_ties = {row["tie_line_id"] for row in rows if row["connected"] and row["paired"]}
        for row in rows:
            tie = row["tie_line_id"] if row["paired"] else row["key"]
            if tie not in nodes:
                name = row["pairing_key"].strip() or f"{row['id']} boundary"
                nodes[tie] = topology.auxiliary(name, topology.nominal_kv(row))
            (start,), in_service = self._ends(row, "")
            if not in_service and tie in live_ties:
                start, in_service = topology.open_end(row, ""), True
            ohms, shunts = complex(row["r"], row["x"]), (complex(row["g"], row["b"]), 0j)
            rating = self._rating_mva(row, "")
            self._add(row["id"], row["name"], [start, nodes[tie]], in_service, rating, ohms, shunts)
            if not row["paired"]:
                self.boundaries.append((row, nodes[tie]))
        ties = [row["id"] for row in self._model.rows("tie_lines")]
        self._model.note("A tie line is two branches, under the ids of its halves", ties)

    def _add(
        self,
        own: str,
        name: str,
        ends: list[int],
        in_service: bool,
        rating_mva: float,
        ohms: complex,
        siemens: tuple[complex, complex],
        tap: tuple[float, float] | None = None,
    ) -> None:
        """`tap` multiplies the from side's voltage, in kV, and advances it by so many degrees."""
        from_kv, to_kv = (self._topology.buses[end].base_kv for end in ends)
        base_ohm, (factor, advance_deg) = to_kv**2 / BASE_MVA, tap or (1.0, 0.0)
        impedance, at_from, at_to = ohms / base_ohm, siemens[0] * base_ohm, siemens[1] * base_ohm
        branch = Branch(
            *(own, name, ends[0], ends[1], in_service, impedance.real, impedance.imag),
            g_pu=(at_from + at_to).real,
            b_pu=(at_from + at_to).imag,
            asymmetry_pu=(at_from - at_to) / 2,
            ratio=to_kv / (factor * from_kv),
            shift_deg=-advance_deg,
            rating_mva=rating_mva,
            is_transformer=tap is not None,
        )
        self.branches.append(branch)


def _winding(row: Row, side: str) -> tuple[complex, tuple[complex, complex], tuple[float, float]]:
    """Impedance, shunts and tap, at the present position of its ratio and phase tap changers."""
    r, x, g, b = (row[f"{part}{side}_at_current_tap"] for part in "rxgb")
    return complex(r, x), (complex(g, b), 0j), (row[f"rho{side}"], row[f"alpha{side}"])
