"""Three days from 13 June 2024 as portals lay them out, with made-up values."""

from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import datetime, timedelta

H = timedelta(hours=1)


def value(start):
    """Tells when its interval starts: 362.3 on the 14th at 12:30."""
    return round(25 * start.day + start.hour + start.minute / 100, 2)


@dataclass(frozen=True)
class Portal:
    """`row` writes an interval from its start and its value, which is in the last column."""

    header: str
    row: Callable
    minutes: int = 60
    keys: dict = field(default_factory=dict)
    footer: str = ""

    def starts(self):
        return [datetime(2024, 6, 13) + timedelta(minutes=n) for n in range(0, 4320, self.minutes)]

    def text(self):
        return "\n".join(
            [self.header, *(self.row(t, value(t)) for t in self.starts()), self.footer]
        )


PORTALS = {
    "ENTSO-E": Portal(
        '"MTU (CET/CEST)","Area","Production Type","Generation (MW)"',
        lambda t, v: "\n".join(
            f"{t:%d/%m/%Y %X} - {t + H:%d/%m/%Y %X},BZN|SE3,{kind},{mw}"
            for kind, mw in (("Solar", v), ("Nuclear", "n/e"))
        ),
        keys={"where": {"Production Type": "solar"}},
    ),
    "SMARD": Portal(
        "Datum;Anfang;Ende;Photovoltaik [MWh] Originalauflösungen",
        lambda t, v: f"{t:%d.%m.%Y;%H:%M};{t + H:%H:%M};" + f"{v:.2f}".replace(".", ","),
    ),
    "NESO": Portal(
        "SETTLEMENT_DATE,SETTLEMENT_PERIOD,ND",
        lambda t, v: f"{t:%d-%b-%Y},{2 * t.hour + t.minute // 30 + 1},{v}",
        30,
    ),
    "RTE": Portal(
        "Périmètre;Date;Heures;Solaire",
        lambda t, v: f"France;{t:%F;%R};{v}\nFrance;{t + H / 4:%F;%R};",
        30,
        footer="RTE ne pourra être tenu responsable",
    ),
    "Energinet": Portal(
        "HourUTC;HourDK;PriceArea;SolarPower",
        lambda t, v: f"{t - 2 * H:%F %R};{t:%F %R};DK1;{v}",
        keys={"time_column": "HourDK"},
    ),
    "ERCOT": Portal(
        "DeliveryDate,DeliveryHour,DeliveryInterval,Wind",
        lambda t, v: f"{t:%m/%d/%Y},{t.hour + 1},{t.minute // 15 + 1},{v}",
        15,
    ),
    "EIA": Portal(
        "Local Time at End of Hour,UTC Time at End of Hour,Demand (MW)",
        lambda t, v: f"{t + H:%m/%d/%Y %I:%M:%S %p},{t + 6 * H:%m/%d/%Y %I:%M:%S %p},{v}",
    ),
    "AEMO": Portal(
        "REGION,SETTLEMENTDATE,TOTALDEMAND",
        lambda t, v: f"SA1,{t + H / 2:%Y/%m/%d %X},{v}",
        30,
        {"stamps": "end"},
    ),
    "a meter whose date closes with 00:00": Portal(
        "Datum;Uhrzeit;Wert", lambda t, v: f"{t:%d.%m.%Y};{t + H:%R};{v}"
    ),
    "NASA POWER": Portal(
        "-BEGIN HEADER-\nP     Power (kW)\n-END HEADER-\nYEAR,MO,DY,HR,P",
        lambda t, v: f"{t.year},{t.month},{t.day},{t.hour},{v}",
    ),
    "PVGIS": Portal(
        "Slope: 35 deg.\ntime,P", lambda t, v: f"{t:%Y%m%d:%H}10,{v}", footer="\nP: Power (W)"
    ),
    "DWD": Portal("STATIONS_ID;MESS_DATUM;QN_3;F", lambda t, v: f"  427;{t:%Y%m%d%H};  10; {v}"),
    "KNMI": Portal(
        "# Q = straling (in J/cm2)\n# STN,YYYYMMDD,   HH,    Q\n#",
        lambda t, v: f"  260,{t:%Y%m%d},{t.hour + 1:5},{v}",
    ),
    "NSRDB": Portal(
        "Source,Location ID,City,State,Latitude,Longitude,Time Zone\nNSRDB,1,-,-,40,-105,-7\n"
        "Year,Month,Day,Hour,Minute,GHI",
        lambda t, v: f"{t.year},{t.month},{t.day},{t.hour},30,{v}",
    ),
    "PVWatts, with no year": Portal(
        "Month,Day,Hour,AC System Output (W)", lambda t, v: f"{t.month},{t.day},{t.hour},{v}"
    ),
    "a row per day": Portal(
        "Meter,Date," + ",".join(f"HE{hour}" for hour in range(1, 25)),
        lambda t, v: "" if t.hour else f"M1,{t:%F}," + ",".join(str(v + n) for n in range(24)),
    ),
}
