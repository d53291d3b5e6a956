"""The agent: an experiment on each input in turn, and then one PID loop for each."""

import numpy as np

from abpc_gym._checks import Array
from abpc_gym.agents.base import interface_of
from abpc_gym.agents.baselines.autotune.experiment import StepTest
from abpc_gym.agents.baselines.autotune.rule import Gains, fit, simc
from abpc_gym.agents.baselines.pid import PID
from abpc_gym.agents.order import check_order
from abpc_gym.envs.interface import Interface
from abpc_gym.envs.types import AnyEnv

_FIRST_AMPLITUDE = 0.001
"""As a share of the input's range."""
_LEAST_EXPLAINED = 0.8
"""If the input explains less of the output than this, the output has only drifted, and the experiment is repeated."""
_MOST_ATTEMPTS = 3


class AutotunePID(PID):
    """Tune a PID in each episode, from nothing. Call ``predict`` on every observation of an episode, in order."""

    def __init__(self, env: AnyEnv) -> None:
        layout = interface_of(env).layout
        no_gain = np.zeros((layout.n_inputs, layout.n_outputs))
        super().__init__(env, no_gain, no_gain, no_gain, weight=1.0, smoothing=0.0, lead=0)
        self._tuners: list[_Tuner] = []
        self._steps = np.zeros(0)

    def _inputs(self, observations: Array) -> Array:
        layout = self._face.layout
        lanes = len(observations)
        if lanes != len(self._tuners):
            self._tuners = [_Tuner(self._face) for _ in observations]
            self._steps = np.full(lanes, np.nan)
            self._gains = np.zeros((lanes, layout.n_inputs, 3 * layout.n_outputs))
            self._smoothing = np.zeros((lanes, 1))
        steps = observations[:, 0].copy()
        is_repeated = steps == self._steps
        check_order(steps, self._steps, is_repeated, "Its experiment needs every sample")
        self._steps = steps
        inputs = super()._inputs(observations).copy()
        for lane, y in enumerate(observations[:, layout.outputs][:, : layout.n_outputs]):
            if steps[lane] == 0:
                self._tuners[lane] = _Tuner(self._face)
            tuner = self._tuners[lane]
            if tuner.is_done:
                continue
            if steps[lane] == 0 or not is_repeated[lane]:
                tuner.step(y.copy())
            inputs[lane] = tuner.u
            if tuner.is_done:
                self._close_loops(lane, tuner)
        return inputs

    def _close_loops(self, lane: int, tuner: "_Tuner") -> None:
        """Give a lane its gains. Its next input is that at rest, plus the whole of the proportional term."""
        self._gains[lane] = 0.0
        self._smoothing[lane] = max((gains.smoothing for gains in tuner.loops.values()), default=0.0)
        for (a, output), gains in tuner.loops.items():
            self._gains[lane, a, output :: self._face.layout.n_outputs] = gains.kp, gains.ki, gains.kd
        _, u, proportional, slope = self._last
        u[lane] = tuner.u
        proportional[lane] = slope[lane] = 0.0


class _Tuner:
    """The experiments of one episode. Each input is paired with the first free output that answers it.

    Attributes
    ----------
    u
        The next input.
    loops
        The gains for each pair of an input and an output.
    """

    def __init__(self, face: Interface) -> None:
        self._face = face
        self._test: StepTest | None = None
        self._attempts = 0
        self._input = 0  # the one that is being tuned
        self._is_free = face.output_weight > 0
        self.u = face.initial_input
        self.loops: dict[tuple[int, int], Gains] = {}

    @property
    def is_done(self) -> bool:
        return self._input == self._face.layout.n_inputs or not self._is_free.any()

    def step(self, y: Array) -> None:
        self.u = self._face.initial_input.copy()
        test = self._test = self._test or self._new_test(_FIRST_AMPLITUDE)
        self.u[self._input] += self._input_range * test.next_input(y)
        if test.is_over:
            self._conclude(test)

    @property
    def _input_range(self) -> float:
        return 2.0 * self._face.usual_limits.half_width[self._input]

    def _new_test(self, amplitude: float) -> StepTest:
        face = self._face
        down, up = ((end - face.initial_input)[self._input] / self._input_range for end in face.usual_limits)
        return StepTest(np.where(self._is_free, face.output_span, np.inf), (down, up), amplitude)

    def _conclude(self, test: StepTest) -> None:
        """Tune the loop, or repeat its experiment. An input that has no effect stays at rest."""
        self._attempts += 1
        if test.output is not None:
            model = fit(self._input_range * np.array(test.inputs), np.array(test.outputs)[:, test.output])
            if model.explained >= _LEAST_EXPLAINED:
                self.loops[self._input, test.output] = simc(model)
                self._is_free[test.output] = False
            elif self._attempts < _MOST_ATTEMPTS:
                self._test = self._new_test(test.amplitude)
                return
        self._input += 1
        self._attempts = 0
        self._test = None
