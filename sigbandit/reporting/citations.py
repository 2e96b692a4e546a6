"""The sources of the public data behind each environment, for those who publish results on it."""

from collections.abc import Iterable

from sigbandit.storing.records import EnvRecord
from sigbandit_envs.archive.sets import zenodo_records
from sigbandit_envs.series.public_series import MARKETS, public_records

PHYSIONET = "Goldberger et al. (2000), PhysioBank, PhysioToolkit, and PhysioNet."
INTEL = "Bodik, Hong, Guestrin, Madden, Paskin and Thibaux (2004), Intel Lab Data."
ARCHIVES = (
    "Dau et al. (2018), The UCR Time Series Archive.",
    "Bagnall et al. (2018), The UEA multivariate time series classification archive.",
)
MONASH = "Godahewa et al. (2021), Monash Time Series Forecasting Archive."
DAY_AHEAD = "Lago, Marcjasz, De Schutter and Weron (2021), Forecasting day-ahead electricity prices."
BY_ID = {
    "MITBIH-v0": ("Moody and Mark (2001), The impact of the MIT-BIH Arrhythmia Database.", PHYSIONET),
    "SleepEDF-v0": ("Kemp et al. (2000), Analysis of a sleep-dependent neuronal feedback loop.", PHYSIONET),
    "IntelLabMean-v0": (INTEL,),
    "IntelLabMax-v0": (INTEL,),
    "NYCNewsvendor-v0": ("New York City Department of Health and Mental Hygiene, EpiQuery.",),
}


def citations_for(environments: Iterable[EnvRecord]) -> list[str]:
    """Each source once. Users' own files have none."""
    found: list[str] = []
    sets: list[str] = []
    for about in environments:
        name = about.arguments.get("name")
        if about.id == "TimeSeriesArchive-v0" and (name or "GunPoint") in zenodo_records():
            found += ARCHIVES
            sets.append(name or "GunPoint")
        elif about.id in ("Newsvendor-v0", "CensoredNewsvendor-v0", "BestChannel-v0") and name in public_records():
            found.append(DAY_AHEAD if name in MARKETS else MONASH)
            sets += [name] * (name not in MARKETS)
        elif "psg" not in about.arguments:
            found += BY_ID.get(about.id, ())
    donors = [f"The archives name the donors of each set: {', '.join(dict.fromkeys(sets))}."] * bool(sets)
    return [*dict.fromkeys(found), *donors]
