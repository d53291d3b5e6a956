"""Each demonstration shows what its story says, on its own seed and on others."""

from dataclasses import replace

import numpy as np
import pytest

from abpc_gym.play import beliefs
from abpc_gym.play.demonstrations import DEMONSTRATIONS
from abpc_gym.play.match import Match

pytestmark = [
    pytest.mark.parametrize("seed", [1000, 1001, 1002]),
    pytest.mark.filterwarnings("ignore:The warm-up of 30 steps showed no response"),
]


def begun(name, seed):
    shown = DEMONSTRATIONS[name]
    return Match(replace(shown.setup, seed=seed), shown.script)


def costs_until(match, k):
    """Go on to step k, and return what each agent paid on the way."""
    before = np.array([player.cost for player in match.players])
    while match.k < k:
        match.step()
    return np.array([player.cost for player in match.players]) - before


def model_errors(match):
    """Return how far each believed step response is from the true one, as a share of that."""
    errors = []
    for player in match.players:
        env = player.env.unwrapped
        u = env.scene().moment.input
        truth = beliefs.true_response(env, u, 0)[:, 0]
        errors.append(np.abs(beliefs.believed_response(player.agent, 0)[:, 0] - truth).max() / truth.max())
    return errors


def test_wind_up(seed):
    match = begun("wind-up", seed)
    forgets, remembers = costs_until(match, 399)
    assert forgets == pytest.approx(remembers, rel=0.1)
    assert max(model_errors(match)) < 0.01
    early = costs_until(match, 402)
    wound_up, steady = model_errors(match)
    assert wound_up > max(0.5, 5 * steady)
    forgets, remembers = early + costs_until(match, 480)
    assert forgets > 10 * remembers


def test_too_little_excitation(seed):
    match = begun("excitation", seed)
    warm_up = costs_until(match, 30)
    timid, bold = model_errors(match)
    assert bold < 0.5 < timid
    timid, bold = costs_until(match, 240)
    assert timid - bold > warm_up[1] - warm_up[0] > 0


def test_a_fault_that_rl_has_never_met(seed):
    match = begun("fault", seed)
    before = costs_until(match, 199)
    after = costs_until(match, 600)
    assert before[1] < before[0]
    assert (before + after)[0] < (before + after)[1]
    assert np.abs(np.array(match.players[1].rows)[200:, 1]).max() > 1.2 * match.face.output_bounds.high[1]
