"""The model that a rule consults: the user's, or one that is fitted to the history."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lattice_sampler._common.typing import Array
from lattice_sampler._common.validation import draw_entropy
from lattice_sampler._learning.acquisition.history import History, least_to_fit
from lattice_sampler._learning.models.fitting.all_responses import Observations, fit_model
from lattice_sampler._learning.models.foreign import Regressor
from lattice_sampler._learning.models.smearing import LARGEST_EXPONENT
from lattice_sampler._learning.responses import medians, spreads, varies

# A response is noisy if the model misses its median run by this share of its spread. Less may be
# a misfit at a kink, and matters little.
NOISY_SHARE = 0.005


class Predictor(NamedTuple):
    """A fitted model, with the maps from the user's runs and back to the user's responses.

    Attributes
    ----------
    model : Regressor
    encode : callable
        From a column of values for each factor to the model's inputs.
    decode : callable
        From the model's responses to all of the user's, both along the last axis.
    left_out : ndarray or None
        The responses of each ended run, predicted without it. A user's model has none.
    """

    model: Regressor
    encode: Callable[[list[Array]], Array]
    decode: Callable[[Array], Array]
    left_out: Array | None = None

    def scores(self, values: list[Array]) -> tuple[Array, Array]:
        """Return the means and standard deviations of the model's independent scores."""
        return self.model.predict_scores(self.encode(values))

    def means(self, values: list[Array]) -> Array:
        """Return the predicted responses, given a column of values for each factor."""
        return self.decode(self.model.predict(self.encode(values), with_std=False)[0])

    def perturbed(self, means: Array, stds: Array, errors: Array) -> Array:
        """Return the responses if the scores err by so many standard deviations.

        The arrays broadcast. A skewed score is taken to be log-normal about its asymptote. If it
        were normal, the highest predictions would have the widest errors, and so would promise
        the lowest values too.
        """
        shifts = stds * errors
        if (asymptotes := self.model.asymptotes) is not None:
            heights = np.where(means == asymptotes, 1e-30, means - asymptotes)
            exponents = (np.arcsinh(stds / heights) * errors).clip(max=LARGEST_EXPONENT)
            shifts = heights * np.expm1(exponents)
        return self.decode(self.model.responses(means + shifts))


def predictor_of(history: History, modelled: Array, quick: bool = False) -> Predictor:
    """Return a predictor of the responses that a mask marks. Others are constant, or unknown."""
    y, user = history.y, history.user
    if user is not None and user.target_transformers:
        return Predictor(user.model.only(modelled), user.encode, user.untransformed)
    constants = np.where(varies(y), np.nan, np.ma.masked_invalid(y).max(axis=0).filled(np.nan))

    def decode(responses: Array) -> Array:
        whole = np.tile(constants, (*responses.shape[:-1], 1))
        whole[..., modelled] = responses
        return whole

    if user is not None:
        return Predictor(user.model.only(modelled), user.encode, decode)
    # Unless it is quick, this is the fit of a default `Surrogate`, so passing one changes nothing.
    data = Observations.of(history.inputs, y[:, modelled])
    model, estimates = fit_model(data, draw_entropy(0), quick=quick)
    return Predictor(model, history.encode, decode, decode(estimates.left_out))


def goal_predictor(history: History) -> Predictor | None:
    """Return a predictor of the responses in the goal, or None if the runs say too little.

    A goal fits again after every run or so, and varies its own exploration, so the fit is quick.
    """
    y, goal, user = history.y, history.goal, history.user
    has_value = ~history.has_failed
    if goal is None or not varies(y[has_value])[goal.wanted].any():
        return None
    modelled = goal.wanted & varies(y)
    if user is not None:
        user.check_count(user.transformed(y, None)[0])
        if user.target_transformers:  # They may mix the responses, so all are needed.
            modelled = np.ones(user.response_count, dtype=bool)
    elif history.count_distinct(has_value[:, None])[0] < least_to_fit(history.study.cube.d):
        return None
    return predictor_of(history, modelled, quick=True)


def is_noisy(runs: Array, y: Array, means: Array) -> Array:
    """Tell which entries of y say less than the model's means at the same runs do.

    The model also misses a response with steps. So replicates decide, if they all agree exactly.
    """
    misses = medians(np.abs(y - means))
    has_noise = misses > NOISY_SHARE * spreads(y)
    rows = np.unique(runs, axis=0, return_inverse=True)[1].ravel()
    for k in np.flatnonzero(has_noise):
        outcomes = np.column_stack([rows, y[:, k]])[~np.isnan(y[:, k])]
        settings = len(np.unique(outcomes[:, 0]))
        has_noise[k] = settings == len(outcomes) or len(np.unique(outcomes, axis=0)) > settings
    return np.asarray(has_noise & ~np.isnan(y))
