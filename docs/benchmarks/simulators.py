"""Five set-ups on third-party packages, on which the library is tuned. Each makes one run."""

from functools import cache

import numpy as np


@cache
def _gas():
    import cantera

    return cantera.Solution("gri30.yaml")


def flame(ratio, inlet, bar, hydrogen, exhaust, oxygen):
    """Cantera: adiabatic temperature of a methane and hydrogen flame, in K."""
    gas = _gas()
    gas.TP = inlet, bar * 1e5
    air = {"O2": oxygen, "N2": 1 - oxygen - exhaust, "CO2": exhaust}
    gas.set_equivalence_ratio(ratio, {"CH4": 1 - hydrogen, "H2": hydrogen}, air)
    gas.equilibrate("HP")
    return gas.T


@cache
def _weather():
    from pathlib import Path

    import pvlib

    path = Path(pvlib.__file__).parent / "data" / "723170TYA.CSV"
    hours, site = pvlib.iotools.read_tmy3(path, coerce_year=1990, map_variables=True)
    sun = pvlib.solarposition.get_solarposition(
        hours.index - np.timedelta64(30, "m"), site["latitude"], site["longitude"]
    )
    day = hours["ghi"].to_numpy() > 0
    sky = [hours[name].to_numpy()[day] for name in ("dni", "ghi", "dhi", "temp_air", "wind_speed")]
    return sun["apparent_zenith"].to_numpy()[day], sun["azimuth"].to_numpy()[day], *sky


def solar(tilt, azimuth, albedo, derating, oversize, cooling):
    """pvlib: yearly yield of a fixed array behind an inverter that clips, in kWh/kW."""
    import pvlib

    *sky, air, wind = _weather()
    light = pvlib.irradiance.get_total_irradiance(tilt, azimuth, *sky, albedo=albedo)["poa_global"]
    cell = pvlib.temperature.faiman(light, air, wind, u0=cooling)
    direct = pvlib.pvsystem.pvwatts_dc(light, cell, 1.0, derating)
    return pvlib.inverter.pvwatts(direct, 1 / oversize).sum()


@cache
def _water():
    import CoolProp

    return CoolProp.AbstractState("HEOS", "Water")


def steam(bar, live, reheat_share, reheat, condenser, turbine):
    """CoolProp: efficiency of a Rankine cycle with reheat."""
    import CoolProp

    water = _water()

    def expand(pressure, temperature, outlet):
        water.update(CoolProp.PT_INPUTS, pressure, temperature)
        before = water.hmass()
        water.update(CoolProp.PSmass_INPUTS, outlet, water.smass())
        return before, turbine * (before - water.hmass())

    water.update(CoolProp.QT_INPUTS, 0, condenser)
    low, high, liquid = water.p(), bar * 1e5, water.hmass()
    pump = (high - low) / water.rhomass() / 0.8
    first, first_work = expand(high, live, high * reheat_share)
    second, second_work = expand(high * reheat_share, reheat, low)
    heat = (first - liquid - pump) + (second - (first - first_work))
    return (first_work + second_work - pump) / heat


def coating(outer, middle, inner, index, degrees):
    """tmm: mean reflectance of three layers on glass, over the visible band."""
    import tmm

    indices, depths = [1, 1.38, index, 1.63, 1.52], [np.inf, outer, middle, inner, np.inf]
    colours = np.linspace(420, 680, 5)
    return np.mean(
        [tmm.coh_tmm("s", indices, depths, np.radians(degrees), c)["R"] for c in colours]
    )


def exchanger(flow, other_flow, bore, length, viscosity, outer_film, fouling):
    """ht and fluids: heat passed by a counterflow pipe, less a price on pumping, in kW."""
    import fluids
    import ht

    reynolds = 4 * flow / (np.pi * bore * viscosity)
    friction = fluids.friction_factor(reynolds, 4.5e-5 / bore)
    film = ht.turbulent_Gnielinski(reynolds, 4180 * viscosity / 0.6, friction) * 0.6 / bore
    conductance = np.pi * bore * length / (1 / film + 1 / outer_film + fouling)
    heat = ht.effectiveness_NTU_method(
        flow, other_flow, 4180, 2200, "counterflow", Thi=360, Tci=290, UA=conductance
    )["Q"]
    speed = 4 * flow / (1000 * np.pi * bore**2)
    return (heat - 20 * flow * friction * length / bore * speed**2 / 2) / 1000


def each(run):
    """Return a function that makes a run for each element of its arguments."""
    return np.vectorize(run, otypes=[float])


SIMULATORS = {
    "flame": (each(flame), [(0.5, 1.6), (300, 800), (1, 30), (0, 0.8), (0, 0.2), (0.17, 0.3)]),
    "solar": (each(solar), [
        (0, 70), (90, 270), (0.1, 0.6), (-0.005, -0.002), (1, 1.8), (15, 35),
    ]),
    "steam": (each(steam), [
        (40, 180), (700, 870), (0.1, 0.5), (700, 870), (300, 340), (0.75, 0.92),
    ]),
    "coating": (each(coating), [(60, 130), (60, 150), (40, 110), (1.9, 2.4), (0, 45)]),
    "exchanger": (each(exchanger), [
        (0.3, 1.5), (0.2, 2), (0.02, 0.05), (5, 40), (4e-4, 1.2e-3), (500, 4000), (0, 6e-4),
    ]),
}  # fmt: skip
