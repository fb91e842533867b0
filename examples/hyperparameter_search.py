"""Tune a support vector machine on the wine data, through GridSearchCV. Needs pandas."""

from scipy.stats import loguniform
from sklearn.datasets import load_wine
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

from lattice_sampler import Categorical, make_design

BOUNDS = {
    "svc__C": loguniform(1e-2, 1e3),
    "svc__gamma": loguniform(1e-4, 1),
    "svc__kernel": ["rbf", "sigmoid"],
    "svc__class_weight": Categorical([None, "balanced"]),
}


def main():
    design = make_design(24, BOUNDS, as_frame=True, rng=0)
    # GridSearchCV takes a list of grids: here each holds one run of the design.
    grids = [{name: [value] for name, value in run.items()} for run in design.to_dict("records")]
    search = GridSearchCV(make_pipeline(StandardScaler(), SVC()), grids)
    search.fit(*load_wine(return_X_y=True))
    print(f"Best of {len(grids)}: accuracy {search.best_score_:.3f} with {search.best_params_}")
    return search


if __name__ == "__main__":
    main()
