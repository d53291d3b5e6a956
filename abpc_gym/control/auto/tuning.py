"""The one set of constants that serves every plant. None has a unit, so the controller does not depend on the scale."""

from typing import NamedTuple


class Tuning(NamedTuple):
    """agents/auto-abpc.md says what each group does, and ``scripts/ablate.py`` measures it."""

    # The prior, as variances of a term's effect relative to the output's size.
    linear_prior: float = 1.5
    older_prior: float = 0.013
    nonlinear_prior: float = 0.015
    most_older: float = 1.8
    most_nonlinear: float = 0.2
    least_relevance: float = 1e-6
    inertia: float = 0.6
    pooling: float = 0.02
    term_price: float = 2.5
    # The residual's variance, relative to the output's size: its floor, which starts high and falls with each sample.
    least_variance: float = 1e-12
    first_variance: float = 1e-3
    variance_fall: float = 0.01
    # Learning.
    first_pole: float = 0.55
    last_pole: float = 0.75
    long_dwell: int = 12
    offset_gain: float = 0.1
    least_novelty: float = 0.05
    surprise: float = 200.0
    change: float = 0.2
    least_change: float = 1e-5
    # Planning.
    iterations: int = 3
    care: float = 250.0
    trust: float = 5e-4
    most_growth: float = 1.5
    exact: float = 1e-6
    alarm_growth: float = 0.4
    reach: float = 0.9
    # Probing, in shares of the input's range.
    least_probe: float = 0.001
    most_probe: float = 0.045
    urgency: float = 0.15
    faint: float = 0.01
    certainty: float = 25.0
    youth: float = 8.0
    patience: float = 5.0
    accuracy: float = 0.01
    escape: float = 0.05
