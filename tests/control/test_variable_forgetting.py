"""PCAC's forgetting, whose rate follows the prediction error."""

import numpy as np
import pytest
from literal import LiteralController

from abpc_gym import Controller


def switching(seed, p=1, m=1, noise=0.01, steps=160):
    """Yield (u_k, y_k) of a first-order plant whose input matrix changes its sign half way."""
    random = np.random.default_rng(seed)
    y, b = np.zeros(p), random.uniform(0.5, 1.5, (p, m))
    for k in range(steps):
        u = random.normal(size=m)
        y = 0.6 * y + (1 if k < steps // 2 else -1) * b @ u + noise * random.normal(size=p)
        yield u, y, b


@pytest.mark.parametrize("seed", range(8))
def test_it_matches_the_covariance_form(seed):
    random = np.random.default_rng(seed)
    p, m, short = (int(n) for n in random.integers(1, 4, 3))
    rate, forgetting = (short, 4 * short, random.uniform(0.1, 1.0), 0.1 * (seed % 2)), random.choice([1.0, 0.99])
    ours = Controller(p, m, lag=1, forgetting=forgetting, variable_forgetting=rate, ridge=0.1, warmup=0)
    theirs = LiteralController(p, m, lambda s: np.ones(1), 1, 1, np.eye(p), np.eye(m), forgetting, 0.1, rate)
    for k, (u, y, _) in enumerate(switching(seed, p, m, noise=0.2)):
        measured = None if k in (30, 31, 100) else y
        ours.step(measured, np.zeros(p), applied=u)
        theirs.learn(measured, u)
        if theirs.theta is not None:
            np.testing.assert_allclose(ours.parameters, theirs.theta, atol=1e-8)
    np.testing.assert_allclose(*map(np.linalg.eigvalsh, (ours.covariance, theirs.covariance)), rtol=1e-6)
    assert min(theirs.factors) < 0.97 * forgetting


def test_it_follows_a_jump_and_is_as_calm_as_no_forgetting_before_it():
    def errors(**forgetting):
        controller = Controller(1, 1, lag=1, warmup=0, **forgetting)
        found = []
        for u, y, b in switching(0, steps=400):
            controller.step(y, 0.0, applied=u)
            found.append(controller.coefficients.b[0, 0, 0] / b[0, 0])
        return np.abs(np.array(found[100:200]) - 1).mean(), abs(found[-1] + 1)

    variable, none = errors(variable_forgetting=(5, 40, 0.9, 0.6)), errors(forgetting=1.0)
    assert variable[0] == pytest.approx(none[0], rel=0.05)
    assert variable[1] < 0.05 and none[1] > 0.5


def test_a_saved_controller_keeps_its_recent_errors(tmp_path):
    first, samples = Controller(1, 1, variable_forgetting=(5, 20, 0.9), seed=0), list(switching(1))
    for u, y, _ in samples[:82]:
        first.step(y, 0.0, applied=u)
    first.save(tmp_path / "pcac.npz")
    second = Controller.load(tmp_path / "pcac.npz")
    for u, y, _ in samples[82:]:
        assert first.step(y, 1.0, applied=u) == second.step(y, 1.0, applied=u)


@pytest.mark.parametrize(
    ("rate", "said"),
    [
        (0.9, "short window"),
        ((20, 5, 0.9), "long window"),
        ((5, 20, -1), "gain"),
        ((5, 20, 1, 1), "never forget"),
    ],
)
def test_a_bad_rate_is_refused(rate, said):
    with pytest.raises(ValueError, match=said):
        Controller(1, 1, variable_forgetting=rate)
