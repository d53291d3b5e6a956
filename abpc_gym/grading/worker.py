"""The process in which one submission runs.

It never has the scored environment or its seed: it gets a copy with no scenario to build the agent on, and then the
observations.
"""

import sys
import types
from pathlib import Path
from typing import Any

import numpy as np
from gymnasium.envs.registration import EnvSpec

from abpc_gym import _checks
from abpc_gym._lifetime import end_with_parent
from abpc_gym.agents.base import Asker
from abpc_gym.agents.entry.factories import factory_entrant
from abpc_gym.isolation.serving import serve

CLASS_NAME = "Agent"


class Student:
    """The agent of one episode. Its file is run anew, so that its globals carry nothing over from the last."""

    def __init__(self, file: Path, spec: EnvSpec, seed: int) -> None:
        module = sys.modules["submission"] = types.ModuleType("submission")
        module.__file__ = str(file)
        np.random.seed(seed)  # for a submission that uses NumPy's global generator
        exec(compile(file.read_bytes(), file, "exec"), vars(module))
        if not callable(factory := getattr(module, CLASS_NAME, None)):
            raise ValueError(f"The file must define a class called {CLASS_NAME}, as the template does.")
        env = spec.make()
        agent = factory_entrant(factory).build(env, seed)
        if not callable(getattr(agent, "predict", None)):
            raise TypeError(f"{CLASS_NAME} must have a method predict(observation), as in the template.")
        self._ask, self._n_inputs = Asker(agent), env.action_space.shape[0]  # type: ignore[index]

    def act(self, observation: Any) -> list[float]:
        """Return the checked action."""
        return _checks.vector("The action", self._ask(observation), self._n_inputs).tolist()


def main(file: Path) -> None:
    """Serve the grader. A tuple begins an episode, and any other request is an observation."""
    sys.path.append(str(file.parent))  # for modules of its own
    student: Student

    def respond(request: Any) -> dict[str, Any]:
        nonlocal student
        if isinstance(request, tuple):
            student = Student(file, *request)
            return {}
        return {"action": student.act(request)}

    serve(respond)


if __name__ == "__main__":
    end_with_parent(int(sys.argv[2]))
    main(Path(sys.argv[1]))
