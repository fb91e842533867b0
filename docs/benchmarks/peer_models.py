"""Other libraries' Gaussian processes, for runs on the unit cube.

Each is fitted to (U, y), and returns a function from points to means and standard deviations.
"""

import numpy as np


def scikit_learn(U, y, starts=5):
    from sklearn.gaussian_process import GaussianProcessRegressor
    from sklearn.gaussian_process.kernels import ConstantKernel, Matern, WhiteKernel

    # Restarts are drawn from within the limits, so the far wider default ones would waste them.
    matern = Matern(np.ones(U.shape[1]), (0.03, 300), nu=2.5)
    kernel = ConstantKernel(1, (1e-2, 1e8)) * matern + WhiteKernel(1e-4, (1e-10, 1))
    model = GaussianProcessRegressor(
        kernel, normalize_y=True, n_restarts_optimizer=starts - 1, random_state=0
    ).fit(U, y)
    return lambda points: model.predict(points, return_std=True)


def smt(U, y):
    from smt.surrogate_models import KRG

    model = KRG(print_global=False)
    model.set_training_values(U, y)
    model.train()
    return lambda points: (
        model.predict_values(points).ravel(),
        np.sqrt(model.predict_variances(points)).ravel(),
    )


def libkriging(U, y):
    from pylibkriging import Kriging

    model = Kriging(y, U, "matern5_2", normalize=True, optim="BFGS10")
    return lambda points: [part.ravel() for part in model.predict(points)[:2]]


def botorch(U, y, input_transform=None):
    import torch
    from botorch.fit import fit_gpytorch_mll
    from botorch.models import SingleTaskGP
    from gpytorch.mlls import ExactMarginalLogLikelihood

    torch.manual_seed(0)
    model = SingleTaskGP(torch.tensor(U), torch.tensor(y[:, None]), input_transform=input_transform)
    fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))

    @torch.no_grad()
    def predict(points):
        parts = [
            model.posterior(x, observation_noise=True) for x in torch.tensor(points).split(500)
        ]
        means = torch.cat([part.mean for part in parts])
        variances = torch.cat([part.variance for part in parts])
        return means.numpy().ravel(), variances.sqrt().numpy().ravel()

    return predict


def botorch_warped(U, y):
    import torch
    from botorch.models.transforms.input import Warp
    from gpytorch.priors import LogNormalPrior

    d = U.shape[1]
    priors = {f"concentration{k}_prior": LogNormalPrior(0.0, 0.75**0.5) for k in (0, 1)}
    cube = torch.tensor([[0.0] * d, [1.0] * d], dtype=torch.double)
    return botorch(U, y, Warp(d, list(range(d)), bounds=cube, **priors))


PEER_MODELS = {
    "scikit-learn": scikit_learn,
    "SMT": smt,
    "libKriging": libkriging,
    "BoTorch": botorch,
    "BoTorch, warped": botorch_warped,
}
