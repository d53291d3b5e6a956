"""Who won a comparison, where, and how surely, in sentences. Each follows from a figure in the report's tables."""

import math
from collections import Counter
from collections.abc import Iterable

from abpc_gym.benchmark import groups
from abpc_gym.benchmark.results import Results
from abpc_gym.benchmark.score import CAP
from abpc_gym.benchmark.statistics import LEAST_EPISODES_SHARING_SEEDS, LEAST_TRAINING_SEEDS
from abpc_gym.report.contest import Contest, Contests, Dissent, contests_of, cost_ratio, printed
from abpc_gym.report.pages import figure_text
from abpc_gym.report.tables import interval, percent

_OF_THE_PLANT = ("order", "nominal model")
"""What built-in agents are told. A user's agent says it in words of its own."""
_HAD = {
    groups.NOTHING: "had nothing of the plant",
    groups.NOMINAL_MODEL: "had only the nominal model",
    groups.SIMULATOR: "had a simulator to tune or train on",
    groups.UNKNOWN: "had unknown or other knowledge of the plant",
}
_CONDITIONS = {
    "nominal": "with no disturbance",
    "unseen": "on random references",
    "sine": "under a sinusoid",
    "step": "under a load",
    "shift": "on a changed plant",
    "fault": "when the plant changes",
}
"""The standard scenarios whose names need a gloss. No scenario of a user's may take those names."""


def listed(names: Iterable[str]) -> str:
    """Return ``a, b and c``."""
    *first, last = names
    return f"{', '.join(first)} and {last}" if first else last


def sentences(results: Results) -> list[str]:
    """Return the `answer`, and then the `reservations`."""
    return answer(results) + reservations(results)


def answer(results: Results) -> list[str]:
    """Return who won, with the most important sentence first."""
    contests = contests_of(results)
    if not contests.overall.whole:
        return ["There is no verdict yet, since some episodes have not finished."]
    if sum(had != groups.TRUE_PLANT for had in contests.had.values()) < 2:
        return ["There is no contest, since fewer than two agents ran, not counting the oracle."]
    said = _on_the_whole(results, contests)
    if contests.scores and (n_scored := len(contests.scores[0].cells)) < len(contests.by_cell):
        covered = f"counting the {n_scored} of the {len(contests.by_cell)} cases that can be scored"
        said[0] = f"{said[0].removesuffix('.')}, {covered}."
    by_scenario = _on_the_scenarios(contests)
    n_winners = len({each.winner for each in contests.by_scenario.values()} - {None})
    is_split = contests.overall.winner is None and n_winners > 1
    said = by_scenario + said if is_split else said + by_scenario
    return said + _on_the_worst_place(contests) + _on_the_groups(contests) + _on_the_cells(results, contests)


def reservations(results: Results) -> list[str]:
    """Return what the medians hide: who diverged, and who was told more than the others."""
    return _on_divergence(results) + _on_what_they_were_told(results)


def _measure(contests: Contests) -> str:
    """Return the name of the figure that orders the agents."""
    if len(contests.standings) > 1:
        return "score" if contests.has_oracle else "relative cost"
    (standings,) = contests.standings.values()
    return "median ratio to the oracle's cost" if standings[0].by_ratio else "median cost"


def _on_the_whole(results: Results, contests: Contests) -> list[str]:
    contest, measure = contests.overall, _measure(contests)
    if len(contest.contenders) < 2:
        return ["There is no overall ranking, since no case that every agent has finished can be scored."]
    first, second, *_ = contest.contenders
    if not contest.leaders:
        return [_on_no_leader(contests)]
    if len(contest.leaders) > 1:
        return [f"{listed(contest.leaders)} tie, with a {measure} of {figure_text(first.figure.value, 3)}."]
    figures = f"{first.agent} has a {measure} of {interval(first.figure)}, and {second.agent} is next"
    figures += ", at ∞." if math.isinf(second.figure.value) else f", with {interval(second.figure)}."
    if contest.winner:
        return [f"{first.agent} wins overall." if contests.scores else f"{first.agent} wins.", figures, _why(contest)]
    if contest.dissent:
        reasons = "; ".join(_on_dissent(contest, each) for each in contest.dissent)
        return ["No agent wins overall: the order depends on the measure.", figures, f"But {reasons}."]
    close = listed(each.agent for each in contest.close_rivals)
    headline = f"No agent wins overall: {first.agent} is ahead, but not surely ahead of {close}."
    return [headline, figures, _what_to_raise(results, contest)]


def _on_no_leader(contests: Contests) -> str:
    if not contests.scores:
        return "Nobody wins: every agent diverged in half or more of its episodes."
    best = min(contests.overall.contenders, key=lambda each: each.mean_rank)
    rank = figure_text(best.mean_rank, 3)
    return (
        f"Nobody wins: every agent's {_measure(contests)} is at the cap of {CAP:g}. "
        f"No mean rank is better than {best.agent}'s, which is {rank}."
    )


def _all_failed(contest: Contest) -> str:
    return "all are at the cap" if contest.pairs is None else "all diverged in half or more of their episodes"


def _why(contest: Contest) -> str:
    if contest.pairs is None:
        return "No rival's interval reaches the winner's, and none has a better worst tenth or mean rank."
    return "It surely costs less than each rival on the same seed, and none has a better worst tenth."


def _on_dissent(contest: Contest, dissent: Dissent) -> str:
    first, (measure, rival) = contest.contenders[0], dissent
    if measure == "pairs":
        return f"{rival.agent} surely costs less on the same seed"
    if measure == "diverged":
        return f"{rival.agent} diverges less often, at {percent(rival.diverged)} % against {percent(first.diverged)} %"
    theirs, ours = (figure_text(getattr(each, measure), 3) for each in (rival, first))
    return f"{rival.agent} has the better {measure.replace('_', ' ')}, at {theirs} against {ours}"


def _training_seeds(results: Results, agent: str) -> int:
    return max(map(len, results.run["agents"][agent].values()))


def _has_swept(contest: Contest) -> bool:
    """Say whether the leader of a cell beat its close rivals on every seed, and by enough to show in a table."""
    assert contest.pairs is not None
    pairs = [contest.pairs.get((contest.contenders[0].agent, each.agent)) for each in contest.close_rivals]
    return bool(pairs) and all(pair and pair.beats.value == 1 and printed(cost_ratio(pair).value) < 1 for pair in pairs)


def _what_to_raise(results: Results, contest: Contest) -> str:
    """Return what would settle the order of the leader and its close rivals."""
    seeds = {
        each.agent: _training_seeds(results, each.agent) for each in (contest.contenders[0], *contest.close_rivals)
    }
    trained = [agent for agent, count in seeds.items() if count > 1]
    if few := [agent for agent in trained if seeds[agent] < LEAST_TRAINING_SEEDS]:
        return f"An interval needs {LEAST_TRAINING_SEEDS} training seeds, so train more for {listed(few)}."
    if len(results.run["seeds"]) < LEAST_EPISODES_SHARING_SEEDS:
        return f"There are too few episodes to be sure. Run {LEAST_EPISODES_SHARING_SEEDS} or more."
    if not trained:
        return "More episodes may settle it."
    if contest.pairs is not None and _has_swept(contest):
        return (
            f"It beat them on every seed, but another training seed might not. Train more seeds of {listed(trained)}."
        )
    return f"More episodes may settle it, or more training seeds of {listed(trained)}."


def _under(scenario: str) -> str:
    if scenario not in _CONDITIONS:
        return f"under {scenario}"
    return f"{_CONDITIONS[scenario]} ({scenario})"


def _on_the_scenarios(contests: Contests) -> list[str]:
    if len(contests.by_scenario) < 2:
        return []
    won: dict[str, list[str]] = {}
    for scenario, contest in contests.by_scenario.items():
        if contest.winner:
            won.setdefault(contest.winner, []).append(scenario)
    if not won:
        return ["No scenario has a sure winner."]
    (first, own), *others = sorted(won.items(), key=lambda each: -len(each[1]))
    if len(own) == len(contests.by_scenario):
        return [f"{first} wins in every scenario."]
    parts = [f"{first} wins {listed(map(_under, own))}"]
    parts += [f"{agent} {listed(map(_under, scenarios))}" for agent, scenarios in others]
    return [(", and " if len(parts) == 2 else "; ").join(parts) + "."]


def _on_the_worst_place(contests: Contests) -> list[str]:
    """Return the scenario in which the overall leader has the most agents ahead of it, if it has several."""
    if len(contests.overall.leaders) != 1 or len(contests.by_scenario) < 2:
        return []
    (leader,) = contests.overall.leaders
    ahead: Counter[str] = Counter()
    for scenario, contest in contests.by_scenario.items():
        figures = {each.agent: printed(each.figure.value) for each in contest.contenders}
        ahead[scenario] = sum(figure < figures.get(leader, 0.0) for figure in figures.values())
    ((scenario, count),) = ahead.most_common(1)
    return [f"{leader} is behind {count} other agents {_under(scenario)}."] if count > 1 else []


def _on_the_groups(contests: Contests) -> list[str]:
    if len(contests.overall.groups) < 2:
        return []
    return [_on_a_group(contests.overall.within(group), group) for group in contests.overall.groups]


def _on_a_group(contest: Contest, group: str) -> str:
    first = contest.contenders[0].agent
    if len(contest.contenders) == 1:
        return f"{first} alone {_HAD[group]}."
    if contest.winner:
        outcome = f"{first} wins"
    elif len(contest.leaders) != 1:
        outcome = f"{listed(contest.leaders)} tie" if contest.leaders else f"none wins, since {_all_failed(contest)}"
    elif contest.dissent:
        outcome = f"{first} is ahead, but {_on_dissent(contest, contest.dissent[0])}"
    else:
        outcome = f"{first} is ahead, but not surely ahead of {listed(each.agent for each in contest.close_rivals)}"
    return f"Of the agents that {_HAD[group]}, {outcome}."


def _on_the_cells(results: Results, contests: Contests) -> list[str]:
    total = len(contests.by_cell)
    if total == 1:
        return []
    said = []
    if len(results.run["envs"]) > 1:  # otherwise the cases are the scenarios
        wins = Counter(each.winner for each in contests.by_cell.values() if each.winner).most_common()
        counts = [f"{agent} wins {count} of the {total} cases" for agent, count in wins[:1]]
        counts += [f"{agent} {count}" for agent, count in wins[1:]]
        said.append(f"{listed(counts)}." if counts else f"None of the {total} cases has a sure winner.")
    swept = [each for each in contests.by_cell.values() if len(each.leaders) == 1 and _has_swept(each)]
    if swept and len(results.run["seeds"]) >= LEAST_EPISODES_SHARING_SEEDS:
        involved = (each.agent for contest in swept for each in (contest.contenders[0], *contest.close_rivals))
        if trained := [agent for agent in dict.fromkeys(involved) if _training_seeds(results, agent) > 1]:
            said.append(
                f"In {len(swept)} of the {total} cases the leader beat its close rivals on every seed, and is still "
                f"not sure. That needs more training seeds of {listed(trained)}, and not more episodes."
            )
    return said


def _on_divergence(results: Results) -> list[str]:
    ran = Counter(row["agent"] for row in results.episodes)
    diverged = Counter(row["agent"] for row in results.episodes if row["diverged"])
    shares = [f"{agent} ({percent(count / ran[agent])} %)" for agent, count in diverged.most_common()]
    return [f"Some episodes diverged or failed, for {listed(shares)}." if shares else "No episode diverged."]


def _on_what_they_were_told(results: Results) -> list[str]:
    rivals = (each for each in results.leaderboard if each.had != groups.TRUE_PLANT)
    by_what: dict[str, list[str]] = {}
    for agent, what in {each.agent: each.told for each in rivals}.items():
        if what not in (None, groups.NOTHING):
            by_what.setdefault(f" the plant's {what}" if what in _OF_THE_PLANT else f": {what}", []).append(agent)
    parts = [f"{listed(agents)} {'were' if agents[1:] else 'was'} told{what}" for what, agents in by_what.items()]
    return [f"Keep in mind that {'; '.join(parts)}."] if parts else []
