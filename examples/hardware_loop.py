"""The controller without Gymnasium, on a heater that cannot cool and whose driver rounds each command."""

from abpc_gym import Controller

controller = Controller(1, 1, lag=1, horizon=15, move_weight=5.0, input_limits=(0.0, 10.0), amplitude=1.0, seed=0)
temperature, applied = 20.0, 0.0
for _ in range(150):
    command = controller.step(temperature, reference=45.0, applied=applied)
    applied = round(command[0], 2)
    temperature += 0.05 * (20.0 - temperature) + 0.3 * applied
print(f"Temperature {temperature:.2f} with input {applied}; {controller.failures} failed solves.")
