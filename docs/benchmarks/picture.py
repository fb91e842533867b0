"""Draw the README's picture."""

from designs import latin_hypercube, ours, random_cd, sobol
from matplotlib import pyplot
from pages import save_figure

from lattice_sampler import DensestPackingSampler
from lattice_sampler.plot import plot_separation


def main():
    figure, (left, middle, right) = pyplot.subplots(
        1, 3, figsize=(10.5, 3.4), width_ratios=(1, 1, 1.3), layout="constrained"
    )
    sampler = DensestPackingSampler(2, rng=0)
    left.scatter(*latin_hypercube(2, 60, 0).T, color="C3")
    middle.scatter(*sampler.random(60).T)
    middle.scatter(*sampler.random(20).T, facecolor="none", edgecolor="C0")
    titles = "Latin hypercube, 60 points", "Lattice: 60 points, then 20 more"
    for axes, title in zip((left, middle), titles, strict=True):
        axes.set(xlim=(0, 1), ylim=(0, 1), xticks=[0, 1], yticks=[0, 1], title=title, aspect=1)
    designs = {"lattice": ours(), "random-cd": random_cd, "Sobol": sobol}
    designs["Latin hypercube"] = latin_hypercube
    plot_separation({name: make(8, 200, 0) for name, make in designs.items()}, ax=right)
    right.set_title("200 points in 8 dimensions")
    save_figure(figure, "overview.png")


if __name__ == "__main__":
    main()
