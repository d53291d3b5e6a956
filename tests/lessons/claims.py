"""What each lesson's text says of its numbers and its plots.

A function has its lesson's name, and gets the lesson's variables as ``v``. ``says`` checks that the words are in the
lesson and that they are true, so neither can change without the other.
"""

import control
import numpy as np


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def falling(values):
    return bool((np.diff(values) < 0).all())


def feedback(v, says):
    open_loop, p, pi = (each.outputs[:, 0] for each in v.episodes.values())
    says("works well for as long as its assumption", abs(open_loop[198] - 45) < 0.1)
    says("the full 8 °C too cold", abs(open_loop[-1] - 37) < 0.1)
    says("heats up faster, and ends about 2 °C too cold", p[20] > open_loop[20] + 5 and abs(p[-1] - 43) < 0.3)
    says("The integral removes the offset", abs(pi[-1] - 45) < 0.05)
    says("overshoots by more than 5 °C", pi.max() > 50)
    low, middle, high = (each.outputs[300:, 0] for each in v.by_gain.values())
    says("is calm, but leaves the largest offset", np.ptp(low) < 0.05 and low.mean() < min(middle.mean(), high.mean()))
    says("oscillates for ever", min(np.ptp(high[:50]), np.ptp(high[50:])) > 10)


def least_squares(v, says):
    says("within 0.02 of the truth", np.abs(v.estimate - v.TRUTH).max() < 0.02)
    says("gives the same answer as the fit above", np.allclose(v.your_estimate(1.0, 1e-6), v.estimate, atol=1e-5))
    says("The first estimates are far off", np.abs(v.history[5] - v.TRUTH).max() > 0.3)
    says("From step 40 on, every estimate stays within 0.1", np.abs(v.history[39:] - v.TRUTH).max() < 0.1)
    estimates = list(v.b0.values())
    roughness = [np.diff(each[100:290]).std() for each in estimates]
    says("the smoothest, but it ends about halfway", np.argmin(roughness) == 0 and abs(estimates[0][-1] - 0.375) < 0.03)
    says(
        "follows the change soonest, and is the noisiest",
        falling([e[320] for e in estimates]) and falling(roughness[::-1]),
    )
    says("moves over about 4 cm", round(np.ptp(v.level)) == 4)
    says("error is below 0.1 cm", rms(v.simulated - v.level[200:]) < 0.1)


def excitation(v, says):
    errors = [np.abs(v.step_response(fit) - v.step_response(v.TRUTH)).max() for fit in v.fits.values()]
    says("fit their own data perfectly", max(v.misfits.values()) < 1e-5)
    says("only the last one is right", errors[2] < 1e-6 and min(errors[:2]) > 1)
    says("excites one direction. A sine excites two more", list(v.ranks.values()) == [1, 3, 6])
    best = v.amplitudes.index(20)
    says("lowest at 20 V, and higher on both sides", np.argmin(np.median(v.costs, axis=1)) == best)
    says("the dots spread out", (np.ptp(v.costs[:best], axis=1) > 5 * np.ptp(v.costs[best])).all())
    violent = v.rollout(v.servo, v.ABPC(v.servo, 0, warmup=30, amplitude=220), 0)
    says("overloads the shaft", np.abs(violent.outputs[:30, 1]).max() > 78.54)
    forgets, remembers = v.by_forgetting.values()
    says("stays at zero from step 200 on", not forgets.references[200:].any())
    says("lie on top of each other", np.abs(forgets.outputs - remembers.outputs)[:399].max() < 0.05)
    says("more than 100 times", forgets.costs[399:].sum() > 100 * remembers.costs[399:].sum())


def predictive_control(v, says):
    says("a third of the way up at step 9", abs((v.S + v.G @ v.plan)[8] - 1 / 3) < 0.03 and v.r[8] == 0)
    short, long = v.by_horizon.values()
    says("driven down until it stops", short.inputs[:, 1].min() < 1e-9)
    says("the level is lost", abs(short.outputs[-1, 0] - short.references[-1, 0]) > 3)
    says("less than a hundredth as much", long.cost < short.cost / 100)
    figures = [each.metrics() for each in v.by_weight.values()]
    says("the error grows", falling([-each["rmse"] for each in figures]))
    says("the input calms down", falling([each["tv"] for each in figures]))


def kernels(v, says):
    says("changes more than tenfold", v.slopes.max() > 10 * v.slopes.min())
    for kernel, count in (("unitary", 6), ("linear", 31), ("polynomial", 56)):
        says(f"| {count} |", v.ABPC(v.curved, kernel=kernel, lag=2).controller.parameters.size == count)
    unitary, linear = v.by_kernel.values()
    says("about half as much", 0.4 < linear.costs[45:].sum() / unitary.costs[45:].sum() < 0.6)
    says("settles on every level", np.abs(linear.outputs - linear.references)[[120, 220, 320, 420]].max() < 0.005)
    says("overshoots the level −0.5", unitary.outputs.min() < -0.7 < linear.outputs.min())
    says("leaves an offset at the last level", unitary.outputs[-1, 0] > 0.02)
    small, middle, large = v.errors.values()
    says("the smallest model predicts best, and by far", 2 * small[0] < min(middle[0], large[0]))
    says("the polynomial kernel has the smallest error", large[-1] < min(small[-1], middle[-1]))
    says("hardly falls after the first 50 samples", small[-1] > 0.85 * small[2])


def noise_loads_constraints(v, says):
    a1, a2 = np.array(list(v.fits.values()))[:, 1:3].T
    says("the further both estimates shrink towards zero", falling(a1) and falling(-a2) and a1[-1] > 0 > a2[-1])
    response = v.step_response(v.fits[0.3])
    says("lost the plant's overshoot altogether", response.max() < 1.001 * response[-1])
    never, slowly, fast = v.by_forgetting.values()
    offsets = [7.5 - each.outputs[[200, 300], 0] for each in (never, slowly)]
    says("the offset fades slowly", offsets[0][0] > offsets[0][1] > 0.01)
    says("it fades sooner", (offsets[1] < offsets[0]).all())
    says("the cost is the lowest", slowly.costs[149:].sum() < min(never.costs[149:].sum(), fast.costs[149:].sum()))
    says("the pH leaves the plot", np.abs(fast.outputs[149:] - 7.5).max() > 0.3)
    clipped, exact = v.plans.values()
    says("arrives late", np.argmax(v.G @ clipped > 0.9) > np.argmax(v.G @ exact > 0.9) + 2)
    says("costs more than twice as much", np.divide(*v.plan_costs.values()) > 2)
    says(
        "starts to push hard a step sooner", np.argmax(exact > 0.8 * v.LIMIT) == np.argmax(clipped > 0.8 * v.LIMIT) - 1
    )
    untold, told = v.by_knowledge.values()
    says("overloads the shaft by more than half", np.abs(untold.outputs[:, 1]).max() > 1.5 * v.STRENGTH)
    says("runs right along the bound", abs(np.abs(told.outputs[:, 1]).max() / v.STRENGTH - 1) < 0.02)
    says("less than a tenth larger", 1 < told.metrics()["rmse"] / untold.metrics()["rmse"] < 1.1)


def reinforcement_learning(v, says):
    (_, slow), (w, good), (_, erratic) = v.trained.values()
    says(
        "steadily but slowly",
        falling(slow.reshape(5, 10).mean(axis=1)[:4]) and slow[-10:].mean() > 2 * good[-10:].mean(),
    )
    says("its cost is erratic", (erratic[1:] > 10 * erratic[:-1]).any())
    says("cuts the cost more than tenfold", good[-10:].mean() < good[0] / 10)
    says("raises the flow while the pH is too low", w[0] > 0.3)
    says("brakes when the pH is already rising", w[1] < -0.3)
    says("moves early", w[2] > 0.3)
    samples = v.ROUNDS * v.TANKS * v.STEPS
    says("320,000 samples", samples == 320_000)
    says("37 days", round(samples * 10 / 86_400) == 37)
    says("falls more than tenfold here too", v.curve["random"][-1] < v.curve["random"][0] / 10)
    says("PPO beats ABPC", v.medians["unseen", "PPO"] < v.medians["unseen", "ABPC"])
    says("now do best of all", v.medians["refill", "REINFORCE"] < v.medians["refill", "ABPC"])
    says("ABPC beats PPO", v.medians["refill", "ABPC"] < v.medians["refill", "PPO"])


def fair_comparison(v, says):
    finite = [each[np.isfinite(each)] for each in v.costs.values()]
    says("varies more than tenfold", all(each.max() > 10 * each.min() for each in finite))
    says("where the episodes that diverged are drawn", max(map(max, finite)) < v.TOP)
    says("All three agents diverge at least once", all(len(each) < 60 for each in finite))
    says("includes one half", v.beats.low < 0.5 < v.beats.high)
    for other in ("abpc", "pid"):
        library = v.pairs["ppo-robust", other].beats
        says("wholly above one half", library.low > 0.5)
        says("much further down", library.low < v.chance_of_beating(v.costs["ppo-robust"], v.costs[other])[1] - 0.15)
    says(
        "a little wider",
        1 < (v.beats.high - v.beats.low) / np.ptp(v.chance_of_beating(v.costs["abpc"], v.costs["pid"])) < 1.1,
    )
    had = {each.agent: each for each in v.results.leaderboard}
    says("about eight million samples", round(had["ppo-robust"].prior_samples / 1e6) == 8)
    says("ABPC from none", had["abpc"].prior_samples == 0)
    says("about four million samples", round(had["abpc"].tuning_samples / 1e6) == 4)
    widths = v.high - v.low
    says("covers most of the range", widths[0] > 0.6)
    says("halving its width takes four times as many", 0.45 < widths[-1] / widths[-3] < 0.55)
    says("falls on both sides of one half", v.p.min() < 0.5 < v.p.max())


def poles_and_margins(v, says):
    plants = [1.0, -0.8], v.A, v.coefficients
    real, ours, growing = (control.impulse_response(control.tf([1], a, 1), np.arange(42)).outputs[2:] for a in plants)
    _, radius, outside = (np.abs(control.tf([1], a, 1).poles()).max() for a in plants)
    says("gives a plain decay", falling(real))
    says("a radius of 0.84, and its oscillation dies out", round(radius, 2) == 0.84 and rms(ours[-10:]) < 0.01)
    says("just outside the circle", 1 < outside < 1.05 and rms(growing[-14:]) > rms(growing[:14]))
    for R, (phase, crossover, _) in v.margins.items():
        E, F = v.mpc_law(R)
        loop = control.tf(np.convolve(v.B, F), np.convolve(v.A, E), 1)
        _, phases, _, _, crossovers, _ = control.stability_margins(loop, returnall=True)
        says("the dots mark the crossovers", np.allclose([phase, crossover], [phases[-1], crossovers[-1]], rtol=0.01))
    E, F = v.mpc_law(0.001)
    at_the_end = v.polyval(-1, np.convolve(v.B, F)) / v.polyval(-1, np.convolve(v.A, E))
    says("meets the negative axis at about −0.6", abs(at_the_end + 0.6) < 0.02)
    phases, crossovers, delays = np.transpose(list(v.margins.values()))
    says("move weight is $R = 0.001$", v.gym.make("ABPC-LinearSISO-v0").unwrapped.interface.move_weight == 0.001)
    says("the phase margin is smaller, and the crossover is at a higher", falling(-phases) and falling(crossovers))
    says("about a third of a step", abs(delays[0] - 1 / 3) < 0.05)
    says("Only the planner with $R = 1$ has a margin of more than one step", list(delays > 1) == [False, False, True])
    *unstable, stable = v.delayed.values()
    says("their oscillations grow out of the plot, until", all(2 < rms(y[-15:]) < 10 for y in unstable))
    says("The third settles", rms(stable[-15:]) < rms(stable[:15]) / 5)
    # In the state (y_k, y_{k−1}, u_k), with the move as the input, the planner is the linear-quadratic regulator.
    a, b = np.array([[1.5, -0.7, 0.8], [1, 0, 0], [0, 0, 1]]), np.array([[0.5], [0], [1]])
    (gains,), _, _ = control.dlqr(a, b, np.diag([1.0, 0, 0]), 0.001)
    (_, e1), (_, f1, f2) = v.mpc_law(0.001)
    says("the planner of lesson 4 is a linear controller too", np.allclose(gains, [f1, f2, 1 + e1], rtol=1e-3))


def from_a_log_to_a_loop(v, says):
    says("the gain of 0.6", abs(v.model.gain.item() - 0.6) < 0.005 and not v.model.warnings)
    says("the dead time of two samples", v.model.dead_time.item() == 2)
    one_step, simulated = map(v.percent, v.useless.values())
    says("scores about 90 %", abs(one_step - 90) < 3)
    says("it scores below zero, and ours scores 99 %", simulated < 0 and round(v.validation.fit[0]) == 99)
    told, fresh = (each - 45 for each in v.first_runs.values())
    says("Both end at the set point", max(abs(told[-1]), abs(fresh[-1])) < 0.2)
    says("more than five times as large", fresh @ fresh > 5 * told @ told)
    (guarded, _, statuses), (unguarded, _, _) = v.nights.values()
    says("withholds the spike", "stands in" in statuses[60].reason)
    says("The true temperature is not upset", np.abs(guarded[60:100] - 45).max() < 0.2)
    says("the mode becomes `fallback`", [statuses[k].mode for k in (140, 200)] == ["fallback", "controlling"])
    says("overshoots by only a few degrees", guarded.max() < 52 + 5)
    says("it passes 65 °C", unguarded.max() > 65)
