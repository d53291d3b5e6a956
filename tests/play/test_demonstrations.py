"""Each demonstration shows what its story says, on its own seed and on at least eight of ten."""

from dataclasses import replace

import numpy as np
import pytest

from abpc_gym.play import beliefs
from abpc_gym.play.demonstrations import DEMONSTRATIONS
from abpc_gym.play.match import Match
from abpc_gym.play.menu import Menu
from abpc_gym.play.setup import AgentChoice
from abpc_gym.play.tab import FRAME_SECONDS, Tab

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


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
        truth = beliefs.true_response(env, env.scene().moment.input, 0)[:, 0]
        errors.append(np.abs(np.array(player.view(0)["believed"])[:, 0] - truth).max() / truth.max())
    return errors


def modes(match):
    return [player.view(0).get("status", {}).get("mode") for player in match.players]


def wind_up(match):
    early = costs_until(match, 200)
    before = [player.agent.covariance() for player in match.players]
    forgets, remembers = early + costs_until(match, 399)
    growth = np.divide([player.agent.covariance() for player in match.players], before)
    yield growth[0] > 1e6 and growth[1] <= 1
    yield forgets == pytest.approx(remembers, rel=0.1)
    yield max(model_errors(match)) < 0.01
    forgets, remembers = costs_until(match, match.setup.steps)
    yield forgets > 10 * remembers
    wound_up, steady = model_errors(match)
    yield wound_up > max(0.5, 5 * steady)


def excitation(match):
    warm_up = costs_until(match, 30)
    idle = Match(replace(match.setup, agents=(AgentChoice("zero"),) * 2), match.script)
    costs_until(idle, 30)
    at_rest = np.array(idle.players[0].rows)
    noise = (at_rest[1:, 2:4] - at_rest[1:, :2]).std()
    timid, bold = (np.abs(np.array(player.rows) - at_rest)[:, :2].max() for player in match.players)
    yield timid < noise and bold > 10 * noise
    timid, bold = warm_up + costs_until(match, match.setup.steps)
    yield timid > 2 * bold


def fault(match):
    before = costs_until(match, 199)
    after = costs_until(match, match.setup.steps)
    yield before[1] < before[0]
    yield (before + after)[0] < (before + after)[1]
    yield np.abs(np.array(match.players[1].rows)[200:, 1]).max() > 1.2 * match.face.output_bounds.high[1]


def delay(match):
    mpc, pid = costs_until(match, 129)
    yield mpc < pid
    mpc, pid = costs_until(match, match.setup.steps)
    yield mpc > 100 * pid
    yield np.ptp(np.array(match.players[0].rows)[-30:, 2]) == pytest.approx(2 * match.face.input_limits.half_width[0])


def prior(match):
    first = costs_until(match, 1)
    yield modes(match) == ["learning", "controlling"]
    fresh, told = first + costs_until(match, 80)
    later = costs_until(match, match.setup.steps)
    yield fresh > told and fresh - told > later[0] - later[1]
    yield later[0] == pytest.approx(later[1], rel=0.2)


def frozen(match):
    costs_until(match, 70)
    yield modes(match) == [None, "fallback"]
    costs_until(match, match.setup.steps)
    pid, adaptive = (np.array(player.rows)[:, 0].max() - match.reference[:, 0].max() for player in match.players)
    yield pid > 20 and adaptive < 2
    yield modes(match)[1] == "controlling"


def points(name, seed):
    shown = DEMONSTRATIONS[name]
    return list(globals()[name.replace("-", "_")](Match(replace(shown.setup, seed=seed), shown.script)))


@pytest.mark.slow
@pytest.mark.parametrize("name", DEMONSTRATIONS)
def test_it_makes_each_point_on_its_own_seed(name):
    assert all(points(name, DEMONSTRATIONS[name].setup.seed))


@pytest.mark.slow
@pytest.mark.parametrize("name", DEMONSTRATIONS)
def test_it_makes_them_all_on_eight_seeds_of_ten(name):
    made = sum(all(points(name, seed)) for seed in range(1000, 1010))
    print(f"{name}: {made} of 10")
    assert made >= 8


def test_the_push_of_the_wind_up_is_on_view_for_seconds_at_any_speed():
    tab = Tab(Menu())
    tab.turn([{"do": "speed", "speed": 300}, {"do": "demonstrate", "name": "wind-up"}])
    frames = 0
    while tab.running:
        answers = tab.turn([])
        frames += frames > 0 or any(each.get("k", 0) >= 400 for each in answers)
    assert frames * FRAME_SECONDS > 2.5
