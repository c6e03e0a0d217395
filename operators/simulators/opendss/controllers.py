"""A circuit's own controllers. Regulators and capacitor controls act, and the others rest."""

import logging
from typing import NamedTuple

from .circuit import Circuit

_OFF, _STATIC = -1, 0
_PROTECTION = ("fuse", "relay", "recloser")
_OTHERS = (
    *("invcontrol", "expcontrol", "storagecontroller", "gendispatcher"),
    *("swtcontrol", "upfccontrol", "espvlcontrol"),
)
_BY_THE_CLOCK = ("time", "follow")

log = logging.getLogger("gridpact")


class Bank(NamedTuple):
    steps: list[int]
    is_open: bool


class Positions(NamedTuple):
    """By the name of a RegControl its tap's number, and by that of a capacitor its switches."""

    taps: dict[str, int]
    banks: dict[str, Bank]


class Controllers:
    """Each power flow starts them where the file leaves them, so none depends on an earlier one."""

    def __init__(self, circuit: Circuit) -> None:
        self._circuit, self._dss = circuit, circuit.dss
        dss = circuit.dss
        self._can_act = dss.Solution.ControlMode() != _OFF
        self._disable(list(circuit.enabled(*_PROTECTION)))
        timed = [
            name
            for name in circuit.enabled("capcontrol")
            if circuit.text("type").lower() in _BY_THE_CLOCK
        ]
        self._disable(timed)
        self._regulators = [each.Name() for each in dss.RegControls if each.MaxTapChange()]
        self._banks = [each.Capacitor() for each in dss.CapControls]
        # Power flows are not a sequence in time, so a bank need not wait to discharge.
        dss.Text.Command("batchedit capcontrol..* deadtime=0")
        self._start = self.positions()
        others = list(circuit.enabled(*_OTHERS))
        if others and self._can_act:
            self._settle()
        self._disable(others)
        if not self._can_act:
            acting = list(circuit.enabled("regcontrol", "capcontrol"))
            _warn("The file sets ControlMode=Off, so these do not act", [*acting, *timed, *others])
        else:
            _warn("These keep all day what they set at the file's own load", [*timed, *others])

    def release(self, transformer: str) -> None:
        """The scenario sets this transformer's tap."""
        regulators = self._dss.RegControls
        for name in [each.Name() for each in regulators if each.Transformer() == transformer]:
            self._disable([f"regcontrol.{name}"])
            self._start.taps.pop(name, None)
            self._regulators = [each for each in self._regulators if each != name]

    def positions(self) -> Positions:
        dss, now = self._dss, Positions({}, {})
        for name in self._regulators:
            dss.RegControls.Name(name)
            now.taps[name] = dss.RegControls.TapNumber()
        for name in self._banks:
            dss.Capacitors.Name(name)
            now.banks[name] = Bank(list(dss.Capacitors.States()), dss.CktElement.IsOpen(1, 0))
        return now

    def prepare(self, held: Positions | None) -> None:
        """For the next solution: to stay at these positions, or else to act."""
        dss, now, wanted = self._dss, self.positions(), held or self._start
        dss.Solution.ControlMode(_STATIC if self._can_act and held is None else _OFF)
        for name, number in wanted.taps.items():
            if number != now.taps[name]:
                dss.RegControls.Name(name)
                dss.RegControls.TapNumber(number)
        for name, bank in wanted.banks.items():
            if bank != now.banks[name]:
                dss.Capacitors.Name(name)
                dss.Capacitors.States(bank.steps)
                (dss.CktElement.Open if bank.is_open else dss.CktElement.Close)(1, 0)

    def reset(self) -> None:
        """Forget the moves that a failed solution left waiting."""
        self._dss.CtrlQueue.ClearQueue()
        for controllers in (self._dss.RegControls, self._dss.CapControls):
            for each in controllers:
                each.Reset()

    def _settle(self) -> None:
        self._dss.Solution.ControlMode(_STATIC)
        try:
            self._dss.Solution.Solve()
        except self._dss.DSSException as error:
            problem = f"The circuit's controllers do not come to rest: {error.args[-1]}"
            raise self._circuit.error(problem, "Mend or disable them") from error

    def _disable(self, names: list[str]) -> None:
        for name in names:
            self._dss.Circuit.SetActiveElement(name)
            self._dss.CktElement.Enabled(False)


def _warn(what: str, names: list[str]) -> None:
    if names:
        log.warning("%s: %s", what, ", ".join(names[:20]))
