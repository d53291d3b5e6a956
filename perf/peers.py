"""Other packages' controllers behind ``predict``, on the same plant, horizon and cost as ours."""

import contextlib
import io
import warnings
from typing import Any

import numpy as np

with warnings.catch_warnings():
    warnings.simplefilter("ignore")
    import do_mpc
from deepctools import deepctools

_QUIET = {"ipopt.print_level": 0, "print_time": 0, "ipopt.sb": "yes"}


class _Peer:
    def __init__(self, env: Any) -> None:
        self.layout, self.limit = env.unwrapped.layout, float(env.unwrapped.input_limit[0])

    def parts(self, observation: np.ndarray, horizon: int) -> tuple[np.ndarray, ...]:
        references = observation[self.layout.references]
        held = references[np.minimum(np.arange(horizon), len(references) - 1)]
        return observation[self.layout.outputs], observation[self.layout.inputs], held


class DeePCTools(_Peer):
    """deepctools' robust DeePC, with its SVD reduction, on a plant that is stable in open loop."""

    def __init__(self, env: Any, horizon: int) -> None:
        super().__init__(env)
        env.reset(seed=0)
        infos = [env.step(action)[4] for action in np.random.default_rng(0).uniform(-0.1, 0.1, (120, 1))]
        u, y = (np.array([info[name] for info in infos]) for name in ("input", "output"))
        self.horizon, rank = horizon, 2 + horizon + 2
        with contextlib.redirect_stdout(io.StringIO()):
            self.solver = deepctools(
                1, 1, len(u), 2, horizon, u, y, np.eye(horizon), env.unwrapped.move_weight * np.eye(horizon),
                lambda_g=1e-6 * np.eye(rank), lambda_y=1e5 * np.eye(2), sp_change=True, svd=True,
                ineqconidx={"u": [0]}, ineqconbd={"lbu": [-self.limit], "ubu": [self.limit]},
            )  # fmt: skip
            self.solver.init_RDeePCsolver("du", _QUIET)

    def predict(self, observation: np.ndarray, deterministic: bool = True) -> tuple[np.ndarray, None]:
        y, u, r = (part[:, None] for part in self.parts(observation, self.horizon))
        return self.solver.solver_step(u[1::-1], y[1::-1], 0 * r, r)[0][:1] / self.limit, None


class DoMPC(_Peer):
    """do-mpc on the true Hammerstein model."""

    def __init__(self, env: Any, horizon: int) -> None:
        super().__init__(env)
        model = do_mpc.model.Model("discrete")
        y1, y2, w1, w2 = (model.set_variable("_x", name) for name in ("y1", "y2", "w1", "w2"))
        u, r = model.set_variable("_u", "u"), model.set_variable("_tvp", "r")
        y = 2 * y1 - 1.01 * y2 + 0.5 * w1 - 0.65 * w2
        for name, value in {"y1": y, "y2": y1, "w1": self.curve(u), "w2": w1}.items():
            model.set_rhs(name, value)
        model.set_expression("cost", (y - r) ** 2)
        model.setup()
        self.mpc, self.horizon = do_mpc.controller.MPC(model), horizon
        self.mpc.set_param(n_horizon=horizon, t_step=1, store_full_solution=False, nlpsol_opts=_QUIET)
        self.mpc.set_objective(lterm=model.aux["cost"], mterm=0 * model.x["y1"])
        self.mpc.set_rterm(u=env.unwrapped.move_weight)
        self.mpc.bounds["lower", "_u", "u"], self.mpc.bounds["upper", "_u", "u"] = -self.limit, self.limit
        self.preview = self.mpc.get_tvp_template()
        self.mpc.set_tvp_fun(lambda _: self.preview)
        self.mpc.setup()
        self.mpc.set_initial_guess()

    @staticmethod
    def curve(u: Any) -> Any:
        return u + 1.6 * u**2 + 1.1 * u**3

    def predict(self, observation: np.ndarray, deterministic: bool = True) -> tuple[np.ndarray, None]:
        y, u, r = self.parts(observation, self.horizon + 1)
        self.preview.master[:] = r
        return self.mpc.make_step(np.r_[y[:2], self.curve(u[:2])][:, None])[0] / self.limit, None
