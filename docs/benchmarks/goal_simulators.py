"""The simulators behind the problems of goal_problems.py. Each makes one run."""

import warnings

import numpy as np
import simulators
import unseen_simulators
from scipy.integrate import odeint


def coating(outer, middle, inner, index):
    """tmm: mean reflectance of three layers on glass at 20°, in per cent. Depths are in nm."""
    return 100 * simulators.coating(outer, middle, inner, index, degrees=20)


def solar_farm(east_size, east_tilt, east_azimuth, west_size, west_tilt, west_azimuth):
    """pvlib: yearly profit of two arrays that share an inverter of 1 kW, in kWh."""
    import pvlib

    *sky, air, wind = simulators._weather()
    arrays = [(east_size, east_tilt, east_azimuth), (west_size, west_tilt, west_azimuth)]
    direct = 0
    for size, tilt, azimuth in arrays:
        light = pvlib.irradiance.get_total_irradiance(tilt, azimuth, *sky)["poa_global"]
        cell = pvlib.temperature.faiman(light, air, wind)
        direct = direct + pvlib.pvsystem.pvwatts_dc(light, cell, size, -0.0035)
    panel_cost = 450 * (east_size + west_size)
    return pvlib.inverter.pvwatts(direct, 1.0).sum() - panel_cost


def dispatch(second, third, sixth, eighth, voltage, tap, capacitor):
    """PYPOWER: fuel cost of the IEEE 14-bus system, in dollars an hour.

    The first four inputs are the outputs of the generators at those buses, in MW. The generator
    at the first bus makes up the rest of the load, and the losses.
    """
    outputs, voltages, loads = [second, third, sixth, eighth], [1.06, voltage, 1.01], [1, 1, 1]
    losses = unseen_simulators.power_grid(*outputs, *voltages, *loads, tap, capacitor)
    power = np.array([259 + losses - sum(outputs), *outputs])
    return power**2 @ [0.043, 0.25, 0.01, 0.01, 0.01] + power @ [20, 20, 40, 40, 40]


# Conductivity in W/(m K), roughness in m, fouling in m² K/W, and the price of a m² in kW.
METALS = {
    "steel": (50, 4.5e-5, 4e-4, 2.6),
    "stainless": (16, 1.5e-5, 1.5e-4, 4.0),
    "copper": (380, 1.5e-6, 1e-4, 4.2),
    "titanium": (22, 5e-6, 2e-5, 6.5),
}


def tube_bundle(metal, tubes, bore, length, flow, shell_flow):
    """ht and fluids: heat passed by a bundle of tubes, less the prices of its parts, in kW."""
    import fluids
    import ht

    conductivity, roughness, fouling, price = METALS[metal]
    viscosity, wall = 6e-4, 0.002
    reynolds = 4 * flow / (tubes * np.pi * bore * viscosity)
    prandtl = 4180 * viscosity / 0.6
    friction = fluids.friction_factor(reynolds, roughness / bore)
    film = ht.Nu_conv_internal(reynolds, prandtl, roughness / bore, bore, length) * 0.6 / bore
    shell_film = 2500 * (shell_flow / tubes**0.5) ** 0.6
    area = tubes * np.pi * bore * length
    conductance = area / (1 / film + 1 / shell_film + wall / conductivity + fouling)
    heat = ht.effectiveness_NTU_method(
        flow, shell_flow, 4180, 2200, "counterflow", Thi=360, Tci=290, UA=conductance
    )["Q"]
    speed = 4 * flow / (1000 * tubes * np.pi * bore**2)
    pumping = 60 * flow * friction * length / bore * speed**2 / 2
    supply = 6 * flow + 9 * shell_flow**2
    return (heat - pumping) / 1000 - price * area - 0.8 * tubes - supply


def film_stack(outer, middle, inner, middle_index, inner_index):
    """tmm: reflectance of three films on glass at 30 wavelengths, in per cent."""
    import tmm

    indices = [1, 1.46, middle_index, inner_index, 1.52]
    depths = [np.inf, outer, middle, inner, np.inf]
    colours = np.linspace(400, 900, 30)
    return np.array([100 * tmm.coh_tmm("s", indices, depths, 0, colour)["R"] for colour in colours])


def fermenter(growth, saturation, cell_yield, product_yield, inhibition, death):
    """SciPy: cells, sugar and product in a batch with Monod growth, at ten times each, in g/l."""

    def rates(state, _):
        cells, sugar, product = np.maximum(state, 0)
        new_cells = cells * growth * sugar / (saturation + sugar) / (1 + product / inhibition)
        return new_cells - death * cells, -new_cells / cell_yield, product_yield * new_cells

    hours = np.linspace(0, 30, 11)
    return odeint(rates, [0.3, 30, 0], hours, rtol=1e-9, atol=1e-9)[1:].T.ravel()


def drug_curve(**parameters):
    """libRoadRunner: hourly plasma level of a drug in the day after a dose of 400 mg, in mg/l."""
    body = unseen_simulators._body()
    body.reset()
    for name, value in parameters.items():
        body[name] = value
    body["gut"] = 400
    plasma = body.simulate(0, 24, 25, ["plasma"])
    return np.array(plasma)[1:, 0] / parameters["volume"]


def sounding(burial, thickness, overburden, reservoir, basement, cover=None):
    """empymod: electric field on the seabed at twelve offsets and two frequencies, in dB.

    The last four inputs are resistivities. `cover` is that of the top 200 m, where it differs.
    """
    import empymod

    depths = [0, 1000, 1200, 1000 + burial, 1000 + burial + thickness]
    resistivities = [2e14, 0.3, cover or overburden, overburden, reservoir, basement]
    receivers = [np.linspace(1000, 8000, 12), np.zeros(12), 1000]
    field = empymod.dipole([0, 0, 970], receivers, depths, resistivities, [0.25, 0.75], verb=0)
    return 20 * np.log10(np.abs(np.asarray(field))).ravel()


def truss(root_depth, tip_depth, top, bottom, diagonal, post, each_bar=False):
    """anaStruct: a steel cantilever of three bays, 9 m long, with 100 kN at its tip.

    Depths are in m, and the areas of the four kinds of bar in cm². It returns the mass in kg,
    the tip's deflection in mm, and the largest stress in MPa, or that in each of the twelve bars.
    """
    from anastruct import SystemElements

    depths = np.linspace(root_depth, tip_depth, 4)
    upper = [(3.0 * k, 0.0) for k in range(4)]
    lower = [(3.0 * k, -depths[k]) for k in range(4)]
    system, areas, mass = SystemElements(mesh=11), {}, 0
    for k in range(3):
        bars = [
            (upper[k], upper[k + 1], top),
            (lower[k], lower[k + 1], bottom),
            (upper[k], lower[k + 1], diagonal),
            (upper[k + 1], lower[k + 1], post),
        ]
        for start, end, area in bars:
            areas[system.add_truss_element([start, end], EA=2.1e4 * area)] = area
            mass += 0.785 * area * np.linalg.norm(np.subtract(end, start))
    system.add_support_hinged([system.find_node_id(upper[0]), system.find_node_id(lower[0])])
    tip = system.find_node_id(upper[-1])
    system.point_load(tip, Fy=-100)
    system.solve()
    stresses = {f"bar {k}": 10 * abs(system.element_map[k].N_1) / area for k, area in areas.items()}
    stresses = stresses if each_bar else {"stress": float(max(stresses.values()))}
    deflection = 1000 * abs(system.get_node_displacements(tip)["uy"])
    return {"mass": float(mass), **stresses, "deflection": float(deflection)}


def water_mains(main, north, south, cross, tower):
    """EPANET: the cost of a network, and its lowest pressure in a fire and at peak demand, in m."""
    bores = np.array([main, north, south, cross])
    cost = [1, 3, 2, 2] @ (bores / 100) ** 1.5 + 0.01 * (tower - 40) ** 2
    # EPANET warns of a negative pressure, which here is only a limit that is not met.
    with warnings.catch_warnings(action="ignore"):
        fire = unseen_simulators.water_network(*bores, 120, 0.7, 90, tower)
        peak = unseen_simulators.water_network(*bores, 120, 1.5, 0, tower)
    return {"cost": float(cost), "fire": fire, "peak": peak}
