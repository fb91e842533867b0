"""Derive the catalogue: ``python -m lattice_sampler.lattices._search [d ...]``.

Each dimension has its own seed, so may be redone alone.
"""

import argparse
import json
import math
from collections.abc import Iterable

import numpy as np

from lattice_sampler._common.pairs import log_maxpro
from lattice_sampler._common.validation import MAX_LATTICE_DIMENSION
from lattice_sampler.lattices._catalogue import CATALOGUE_FILE, Entry
from lattice_sampler.lattices._enumeration import (
    coefficients_in_ball,
    points_in_box,
    shortest_length,
)
from lattice_sampler.lattices._generators import densest_packing, thinnest_covering
from lattice_sampler.lattices._reduction import unit_volume
from lattice_sampler.lattices._search import fields
from lattice_sampler.lattices._search.stretch import as_entry, local_optima

SEED = 2020
# Up to this dimension annealing finds usable operators, so entries are the densest packing itself.
MAX_EXACT_DIMENSION = 8
# Above it, an entry needs this fraction of the densest known packing's separation.
MIN_RELATIVE_SEPARATION = 0.871
# Smaller differences in log ψ count as ties. Scalings of one field differ by less.
SAME_MAXPRO = 0.02
ANNEALING_STEPS = 6000
LOCAL_SEARCHES = 400
# Entries scored per field: this many from the whole ring, and as many from its sublattices.
SHORTLIST = 6


def _typical_log_maxpro(entry: Entry, rng: np.random.Generator) -> float:
    """Return the mean log ψ of randomly shifted designs of about 10d and 50d points."""
    basis = entry.basis()
    d = len(basis)
    scores = []
    for size in (10 * d, 50 * d):
        for _ in range(30 if d <= MAX_EXACT_DIMENSION else 4):
            scaled = basis / size ** (1 / d)
            points = points_in_box(scaled, rng.random(d) @ scaled)
            scores.append(log_maxpro(points))
    return float(np.mean(scores))


def _distinct(found: Iterable[Entry]) -> list[Entry]:
    """Drop entries that differ from an earlier one only in the order of the axes."""
    kept: dict[float, Entry] = {}
    for entry in found:
        basis = entry.basis()
        vectors = coefficients_in_ball(basis, 1.0001 * shortest_length(basis)) @ basis
        # Low even powers would not do: on E₈ they are the same for every rotation.
        kept.setdefault(round(float(np.abs(vectors).sum()), 6), entry)
    return list(kept.values())


def _lowest_maxpro(found: list[Entry], count: int, rng: np.random.Generator) -> list[Entry]:
    scores = [_typical_log_maxpro(entry, rng) for entry in found]
    return [found[i] for i in np.argsort(scores)[:count]]


def _pareto_front(found: list[Entry], rng: np.random.Generator) -> list[Entry]:
    """Return the entries, lowest ψ first, whose ψ is lower than that of every denser one."""
    kept: list[Entry] = []
    lowest = math.inf
    for entry in sorted(found, key=lambda entry: -round(shortest_length(entry.basis()), 9)):
        if (score := _typical_log_maxpro(entry, rng)) < lowest - SAME_MAXPRO:
            kept, lowest = [entry, *kept], score
    return kept


def _rotations(generator: np.ndarray, rng: np.random.Generator, dual: bool = False) -> list[Entry]:
    """Return annealed rotations of an integral lattice, or of its dual."""
    d = len(generator)
    found = []
    for module in fields.annealed_modules(generator, ANNEALING_STEPS, 12, rng):
        if dual:
            module = module._replace(basis=np.linalg.inv(module.basis).T)
        found.append(as_entry(module, np.zeros(d), np.zeros(d, dtype=np.int64)))
    return found


def _root_lattice(generator: np.ndarray) -> np.ndarray:
    """Scale a root lattice so that its shortest vectors have length √2, making it integral."""
    return generator * math.sqrt(2) / shortest_length(generator)


def densest_entries(d: int, rng: np.random.Generator) -> list[Entry]:
    """Return the dense lattices with the lowest ψ."""
    exact = d <= MAX_EXACT_DIMENSION
    best_known = shortest_length(unit_volume(densest_packing(d)))
    threshold = best_known * (1 - 1e-11 if exact else MIN_RELATIVE_SEPARATION)
    modules = fields.cyclotomic_modules(d, rng)
    if not modules and not exact:
        modules = fields.polynomial_modules(d, 3, rng)
    found = _rotations(_root_lattice(densest_packing(d)), rng) if exact else []
    for module in modules:
        optima = sorted(local_optima(module, LOCAL_SEARCHES, rng), key=lambda pair: -pair[0])
        print(f"  {module.source}: relative separation {optima[0][0] / best_known:.4f}", flush=True)
        dense = _distinct(entry for constant, entry in optima if constant >= threshold)
        for is_sublattice in (False, True):
            found += [entry for entry in dense if entry.parity.any() == is_sublattice][:SHORTLIST]
    return (
        _lowest_maxpro(_distinct(found), 12, rng) if exact else _pareto_front(_distinct(found), rng)
    )


def search(d: int) -> dict[str, list[Entry]]:
    """Return the entries of every named lattice in one dimension."""
    rng = np.random.default_rng([SEED, d])
    found = {"densest": densest_entries(d, rng)}
    if d <= MAX_EXACT_DIMENSION:
        roots = _root_lattice(np.linalg.inv(thinnest_covering(d)).T)
        found["covering"] = _lowest_maxpro(_rotations(roots, rng, dual=True), 3, rng)
        found["integer"] = _lowest_maxpro(_rotations(np.eye(d), rng), 3, rng)
    return found


def _store(d: int, found: dict[str, list[Entry]]) -> None:
    """Replace one dimension in the catalogue file, which holds an entry per line."""
    items = json.loads(CATALOGUE_FILE.read_text()) if CATALOGUE_FILE.exists() else []
    items = [item for item in items if len(item["parity"]) != d]
    items += [{"lattice": name, **entry.to_json()} for name in found for entry in found[name]]
    items.sort(key=lambda item: len(item["parity"]))
    lines = ",\n".join(json.dumps(item, separators=(",", ":")) for item in items)
    CATALOGUE_FILE.write_text(f"[\n{lines}\n]\n")


def main() -> None:
    """Search the dimensions named on the command line, or all of them."""
    every = range(2, MAX_LATTICE_DIMENSION + 1)
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("d", type=int, nargs="*", default=every)
    dimensions = parser.parse_args().d
    if not set(dimensions) <= set(every):
        parser.error(f"d must be from {every[0]} to {every[-1]}")
    for d in dimensions:
        print(f"d={d}", flush=True)
        _store(d, search(d))


if __name__ == "__main__":
    main()
