"""Seven set-ups on third-party packages, on which nothing in the library is tuned.

Their ranges were fixed before any model was fitted to them. To keep them a fair test, do not
change a range, and do not choose a method or a constant by its error here.
"""

import os
from functools import cache

import numpy as np
from simulators import each


def power_grid(*inputs):
    """PYPOWER: losses of the IEEE 14-bus system by AC power flow, in MW.

    The inputs are four generators' outputs, three voltage set points, the loads of three areas
    as multiples of the standard case's, a transformer's tap ratio and a capacitor bank's size.
    """
    from pypower import idx_brch, idx_bus, idx_gen
    from pypower.api import case14, ppoption, runpf

    case = case14()
    bus, generators = case["bus"], case["gen"]
    generators[1:, idx_gen.PG], generators[:3, idx_gen.VG] = inputs[:4], inputs[4:7]
    bus[:, [idx_bus.PD, idx_bus.QD]] *= np.repeat(inputs[7:10], [3, 2, 9])[:, None]
    case["branch"][9, idx_brch.TAP], bus[8, idx_bus.BS] = inputs[10:]
    result, converged = runpf(case, ppoption(VERBOSE=0, OUT_ALL=0))
    if not converged:
        raise RuntimeError("The power flow did not converge.")
    return result["gen"][:, idx_gen.PG].sum() - bus[:, idx_bus.PD].sum()


def frame(span, first, second, lower, upper, floor, roof, footing, wind, weight):
    """anaStruct: largest bending stress in a two-storey steel frame on flexible footings, in MPa.

    `first` and `second` are storey heights, and the next four are depths of square tubes.
    """
    from anastruct import SystemElements

    top, system = first + second, SystemElements(mesh=11)
    members = [
        ((0, 0), (0, first), lower),
        ((0, first), (0, top), upper),
        ((0, top), (span, top), roof),
        ((span, top), (span, first), upper),
        ((span, first), (span, 0), lower),
        ((0, first), (span, first), floor),
    ]
    moduli = {}
    for start, end, depth in members:
        bore = depth - 0.02
        area, inertia = depth**2 - bore**2, (depth**4 - bore**4) / 12
        member = system.add_element([start, end], EA=2.1e8 * area, EI=2.1e8 * inertia)
        moduli[member] = 2 * inertia / depth
    for foot in (1, 6):
        system.add_support_hinged(foot)
        system.add_support_spring(foot, translation=3, k=footing, roll=True)
    system.point_load([2, 3], Fx=[wind, wind / 2])
    system.q_load(-weight, 6)
    system.q_load(-weight / 2, 3)
    system.solve()
    moments = {member: system.element_map[member].bending_moment for member in moduli}
    return max(np.abs(moments[member]).max() / moduli[member] for member in moduli) / 1000


def water_network(main, north, south, cross, roughness, demand, hydrant, tower):
    """EPANET: lowest pressure in a network of two loops while a hydrant is open, in m of head.

    The first four inputs are pipe diameters in mm, and flows are in litres a second.
    """
    from epanet import toolkit as en

    project = en.createproject()
    en.init(project, os.devnull, "", en.LPS, en.HW)
    en.setoption(project, en.ACCURACY, 1e-8)
    junctions = {
        "a": (10, 10), "b": (20, 10), "c": (15, 12), "d": (10, 27), "e": (25, 33), "f": (20, 20),
    }  # fmt: skip
    for name, (elevation, use) in junctions.items():
        node = en.addnode(project, name, en.JUNCTION)
        en.setjuncdata(project, node, elevation, demand * use + hydrant * (name == "f"), "")
    en.setnodevalue(project, en.addnode(project, "t", en.RESERVOIR), en.ELEVATION, tower)
    pipes = {"ta": main, "ab": north, "bd": north, "df": north, "ac": south, "ce": south}
    for name, bore in (pipes | {"cd": cross, "ef": cross}).items():
        en.setpipedata(project, en.addlink(project, name, en.PIPE, *name), 600, bore, roughness, 0)
    en.openH(project)
    en.initH(project, en.NOSAVE)
    en.runH(project)
    lowest = min(en.getnodevalue(project, k + 1, en.PRESSURE) for k in range(len(junctions)))
    en.closeH(project)
    en.deleteproject(project)
    return lowest


def wing(aspect, taper, sweep, twist, dihedral, attack, sideslip):
    """AeroSandbox: induced drag coefficient of a wing, by the vortex lattice method."""
    import aerosandbox as asb

    half, airfoil = aspect * (1 + taper) / 4, _airfoil()
    tip = half * np.array([np.tan(np.radians(sweep)), 1, np.tan(np.radians(dihedral))])
    sections = [
        asb.WingXSec([0, 0, 0], chord=1, airfoil=airfoil),
        asb.WingXSec(tip, chord=taper, twist=twist, airfoil=airfoil),
    ]
    airplane = asb.Airplane(wings=[asb.Wing(xsecs=sections, symmetric=True)])
    flight = asb.OperatingPoint(velocity=30, alpha=attack, beta=sideslip)
    lattice = asb.VortexLatticeMethod(
        airplane, flight, spanwise_resolution=6, chordwise_resolution=1
    )
    return lattice.run()["CD"]


@cache
def _airfoil():
    import aerosandbox as asb

    return asb.Airfoil("naca0012")


def orbit(perigee, eccentricity, inclination, argument, drag, days):
    """sgp4: how far drag moves a low satellite from where it would be without it, in km."""
    from sgp4.api import WGS72, Satrec

    axis = (6378.135 + perigee) / (1 - eccentricity)
    motion, positions = 60 * np.sqrt(398_600.8 / axis**3), []
    elements = eccentricity, np.radians(argument), np.radians(inclination), 0, motion, 0
    for coefficient in (0, drag):
        satellite = Satrec()
        satellite.sgp4init(WGS72, "i", 1, 25_000, coefficient, 0, 0, *elements)
        error, position, _ = satellite.sgp4_tsince(1440 * days)
        if error:
            raise RuntimeError(f"SGP4 gave error {error}.")
        positions.append(position)
    return np.linalg.norm(np.subtract(*positions))


DRUG_PARAMETERS = ("absorption", "volume", "tissue_volume", "exchange", "renal", "vmax", "km")


@cache
def _body():
    import roadrunner

    body = roadrunner.RoadRunner()
    body.addCompartment("body", 1, False)
    for name in ("gut", "plasma", "tissue"):
        body.addSpeciesConcentration(name, "body", 0, False, False, "", False)
    for name in DRUG_PARAMETERS:
        body.addParameter(name, 1, False)
    flows = {
        "uptake": (["gut"], ["plasma"], "absorption * gut"),
        "spread": (["plasma"], ["tissue"], "exchange * (plasma / volume - tissue / tissue_volume)"),
        "kidney": (["plasma"], [], "renal * plasma / volume"),
        "liver": (["plasma"], [], "vmax * plasma / (km * volume + plasma)"),
    }
    for name, flow in flows.items():
        body.addReaction(name, *flow, False)
    body.regenerateModel()
    body.integrator.relative_tolerance = 1e-9
    return body


def drug(dose, hours, *parameters):
    """libRoadRunner: plasma level before the seventh dose of a drug taken by mouth, in mg/l.

    The model has two compartments, and a liver that saturates. Units are mg, litres and hours.
    """
    body = _body()
    body.reset()
    for name, value in zip(DRUG_PARAMETERS, parameters, strict=True):
        body[name] = value
    for _ in range(6):
        body["gut"] += dose
        body.simulate(0, hours, 2)
    return body["plasma"] / body["volume"]


def seabed(sea, burial, thickness, sediment, reservoir, frequency, offset):
    """empymod: how much a buried oil reservoir raises the electric field on the seabed, in dB."""
    import empymod

    source, receiver = [0, 0, sea - 30], [offset, 0, sea]
    depths = np.cumsum([0, sea, burial, thickness])
    with_oil, without = (
        empymod.dipole(
            source, receiver, depths, [2e14, 0.3, sediment, layer, sediment], frequency, verb=0
        )
        for layer in (reservoir, sediment)
    )
    return 20 * np.log10(abs(complex(with_oil) / complex(without)))


UNSEEN_SIMULATORS = {
    "power grid": (each(power_grid), [
        (0, 100), (0, 80), (0, 50), (0, 50), (1.02, 1.06), (1.01, 1.05), (0.99, 1.03),
        (0.6, 1.4), (0.6, 1.4), (0.6, 1.4), (0.9, 1.05), (0, 30),
    ]),
    "frame": (each(frame), [
        (5, 9), (3, 5), (2.7, 4), (0.2, 0.35), (0.18, 0.3), (0.25, 0.4), (0.2, 0.35),
        (2000, 50_000), (10, 50), (10, 30),
    ]),
    "water network": (each(water_network), [
        (350, 500), (250, 350), (250, 350), (150, 250), (90, 140), (0.5, 1.3), (0, 40), (70, 85),
    ]),
    "wing": (each(wing), [(5, 14), (0.25, 1), (0, 35), (-5, 0), (0, 8), (1, 10), (0, 8)]),
    "orbit": (each(orbit), [(350, 700), (0.001, 0.03), (20, 100), (0, 180), (2e-5, 5e-4), (1, 7)]),
    "drug": (each(drug), [
        (100, 400), (8, 24), (0.3, 2), (20, 60), (30, 150), (2, 15), (0.5, 3), (10, 30), (2, 10),
    ]),
    "seabed": (each(seabed), [
        (500, 2000), (600, 2000), (20, 150), (0.8, 2.5), (20, 100), (0.1, 1), (2000, 7000),
    ]),
}  # fmt: skip
