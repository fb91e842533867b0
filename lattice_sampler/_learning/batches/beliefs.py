"""What a model believes of the responses, as a goal needs it: values that they may well take."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from sklearn.gaussian_process import GaussianProcessRegressor

from lattice_sampler._common.typing import Array
from lattice_sampler._common.validation import draw_entropy
from lattice_sampler._learning.batches.user_model import UserModel
from lattice_sampler._learning.models.assembly import Observations, fit_model
from lattice_sampler._learning.models.foreign import foreign_predictions
from lattice_sampler._learning.models.inputs import Encoder
from lattice_sampler._learning.responses import spreads, varies

# A response is noisy if the model misses its median run by this share of its spread. Less may be
# a misfit at a kink, and matters little.
NOISY_SHARE = 0.005
# It keeps the most extreme errors finite.
LARGEST_EXPONENT = 20.0


class Beliefs(NamedTuple):
    """Predictions of scores whose errors are independent, and the responses that scores give.

    Attributes
    ----------
    predict : callable
        From a column of values for each factor to the scores' means and deviations.
    responses : callable
        From scores to all responses, both along the last axis.
    asymptotes : ndarray or None
        What each score levels off toward, if its errors are skewed.
    """

    predict: Callable[[list[Array]], tuple[Array, Array]]
    responses: Callable[[Array], Array]
    asymptotes: Array | None = None

    def erring(self, means: Array, deviations: Array, errors: Array) -> Array:
        """Return the responses if the scores err by so many deviations. The arrays broadcast.

        A skewed score is taken to be log-normal about its asymptote. Under a normal law, the
        highest predictions would have the widest errors, and so promise the lowest values too.
        """
        if self.asymptotes is None:
            return self.responses(means + deviations * errors)
        heights = means - self.asymptotes
        heights = np.where(heights == 0, 1e-30, heights)
        exponents = (np.arcsinh(deviations / heights) * errors).clip(max=LARGEST_EXPONENT)
        return self.responses(means + heights * np.expm1(exponents))

    def completed(self, y: Array, modelled: Array) -> "Beliefs":
        """Turn beliefs in some responses into beliefs in all. Others are constant, or unknown."""
        seen = np.where(varies(y), np.nan, np.ma.masked_invalid(y).max(axis=0).filled(np.nan))

        def responses(scores: Array) -> Array:
            whole = np.tile(seen, (*scores.shape[:-1], 1))
            whole[..., modelled] = self.responses(scores)
            return whole

        return self._replace(responses=responses)

    def means(self, values: list[Array]) -> Array:
        """Return the predicted responses, given a column of values for each factor."""
        return self.responses(self.predict(values)[0])


def is_noisy(y: Array, means: Array) -> Array:
    """Tell which entries of y say less than the model's means at the same runs do."""
    misses = np.ma.median(np.ma.masked_invalid(np.abs(y - means)), axis=0).filled(0)
    return np.asarray((misses > NOISY_SHARE * spreads(y)) & ~np.isnan(y))


def own_beliefs(encoder: Encoder, values: list[Array], y: Array, wanted: Array) -> Beliefs:
    """Fit a model to those of the wanted responses that vary.

    A goal fits again after every run or so, and its picks vary their own optimism, so the fit
    is a quick one.
    """
    modelled = wanted & varies(y)
    data = Observations.of(encoder.of_values(values), y[:, modelled])
    model = fit_model(data, draw_entropy(0), quick=True)[0]

    def predict(new: list[Array]) -> tuple[Array, Array]:
        return model.predict_scores(encoder.of_values(new).values)

    return Beliefs(predict, model.responses, model.asymptotes).completed(y, modelled)


def _process_beliefs(user: UserModel, modelled: Array) -> Beliefs:
    process = user.process
    if isinstance(process, GaussianProcessRegressor):
        return Beliefs(
            lambda new: foreign_predictions(process, modelled, user.encode(new)),
            lambda scores: scores,
        )
    model = process._learnt().model.only(modelled)
    return Beliefs(
        lambda new: model.predict_scores(user.encode(new)),
        model.responses,
        model.asymptotes,
    )


def user_beliefs(user: UserModel, y: Array, wanted: Array) -> Beliefs:
    """Consult the user's model, and undo what its wrappers do to the responses."""
    seen = user.transformed(y, None)[0]
    if user.response_count != seen.shape[1]:
        raise ValueError(
            f"model was fitted to {user.response_count} responses, but y has {seen.shape[1]}."
        )
    if not user.target_transformers:
        modelled = wanted & varies(y)
        return _process_beliefs(user, modelled).completed(y, modelled)
    # A transformer may mix the responses, so all of them are needed.
    inner = _process_beliefs(user, np.ones(seen.shape[1], dtype=bool))
    return inner._replace(responses=lambda scores: user.untransformed(inner.responses(scores)))
