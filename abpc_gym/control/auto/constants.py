"""The constants of `AutoController`'s method, and the limits on its model's size. None has a unit.

The chances with which the search draws its rivals are in `search.chances`. A number that only one module needs, such as
a tolerance, is named at the top of that module.
"""

import math
from typing import NamedTuple


class Constants(NamedTuple):
    """The constants of the prior and of the control law. ``scripts/sensitivity.py`` measures what each is worth.

    A price is the negative logarithm of a prior probability, in nats.

    Attributes
    ----------
    term_price
        Of a nonlinear function, a curve, another output, or an order below two.
    jump_price
        Of a step in the load. A change of the plant costs one term more.
    usual_drift
        The load's random walk is a priori likely up to this variance, as a share of the sensor's.
    change_size
        A change of the plant moves each weight by about this share of itself.
    misfit_share
        No model is believed to fit better than this share of the errors that its predecessors made.
    caution
        For how many steps a move is charged the variance of its effect.
    response_steps
        The length of the step response by which an input's effect is judged.
    reach
        An input may leave the range that has been tried by at least this share of half that range,
    trust
        or by (trust / δN)^¼ if that is more, where δ is the doubt after N samples.
    margin
        The plan keeps this many standard deviations away from an output bound.
    probe_share
        Probing may cost this share of what the doubt puts at stake.
    first_probe, probe_growth
        The first probe, as a share of the input's range, and the factor by which it may grow in a step.
    curiosity
        At first, an error of this many noise variances counts as being at stake even if there is no error.
    enough
        Probing ends when the relative variance of the step response is below this.
    untested_doubt
        The relative variance that is added for a model from before the episode, until a move has confirmed it.
    """

    term_price: float = 3.5
    jump_price: float = 7.0
    usual_drift: float = 1e-3
    change_size: float = 0.15
    misfit_share: float = 0.05
    caution: float = 5.0
    response_steps: float = 12.0
    reach: float = 0.5
    trust: float = 0.01
    margin: float = 2.0
    probe_share: float = 0.15
    first_probe: float = 0.0015
    probe_growth: float = 1.17
    curiosity: float = 30.0
    enough: float = 0.004
    untested_doubt: float = 0.003


LAG_PRICE = math.log(2.0)
"""Each further lag or factor is a priori half as likely."""
COUPLED_DIFFERENCE_PRICE = 3.0
"""The last difference of another output costs this many times ``term_price``."""

# The size of the model. A longer ``lag`` raises the first two.
LONGEST_DEAD_TIME = 15
USUAL_HIGHEST_ORDER = 5
HIGHEST_ORDER = 8
SIMPLEST_ORDER = 2
"""A lower order has a price, unless ``lag`` is 1 or the equation has a linear term in another output."""
MOST_TAPS = 6
"""The consecutive lags at which one input acts."""
MOST_FACTORS = 3
MOST_NONLINEAR = 6
MOST_CURVES = 4
MOST_JUMPS = 4
MOST_TERMS = 48
MOST_CANDIDATES = 112
"""The terms of a model together with those that it is choosing among."""
KEPT_SAMPLES = 1024

# The arithmetic.
RESOLUTION = 1e-6
"""No sensor is taken to be better than this share of its output's range."""
LEAST_DRIFT = 1e-8
MOST_DRIFT = 1e4
"""The range of the load's variance and of the process noise's, as shares of the sensor's."""
UNKNOWN = 1e8
"""The variance of a state that is not known at all, as a multiple of the noises'."""
TINY = 1e-300
"""It keeps a divisor from being zero."""
