"""Each sentence of the verdict, held against the text of the tables, on random results."""

import re
from collections import Counter

import numpy as np
import pytest
from made_up import results_of

from abpc_gym.report import verdict
from abpc_gym.report.contest import contests_of
from abpc_gym.report.front import leaderboard_tables
from abpc_gym.report.standings import pair_tables

HAD = {
    "had nothing of the plant": ("nothing", {"told": "nothing", "tuning_samples": 0}),
    "had only the nominal model": ("nominal model", {"told": "nominal model", "tuning_samples": 0}),
    "had a simulator to tune or train on": ("simulator", {"told": "nothing", "tuning_samples": 500}),
}
GROUP = f"({'|'.join(HAD)})"
SCENARIOS = ("nominal", "noise", "step", "windy")
RUNS = range(80)


def random_results(seed):
    random = np.random.default_rng(seed)
    envs = [f"P{index}" for index in range(random.choice([1, 1, 2, 3]))]
    scenarios = random.permutation(SCENARIOS)[: random.choice([1, 1, 2, 3])].tolist()
    agents = list("ABCDE"[: random.integers(2, 6)])
    n = random.choice([4, 12, 12, 21])
    spread, interaction, noise = random.choice([0.1, 1.0]), random.choice([0.0, 1.0]), random.choice([0.02, 0.3])
    base = random.choice([1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 12.0])
    training_seeds = {agent: random.choice([1, 1, 1, 1, 1, 3, 3, 2]) for agent in agents}
    costs = {}
    for agent in agents:
        level, failing = base + spread * random.normal(), random.choice([0, 0, 0, 0, 0, 0.15, 0.4, 0.9])
        effects = noise * random.normal(size=training_seeds[agent])[np.arange(n) % training_seeds[agent]]
        for scenario in scenarios:
            own = level + interaction * random.normal()
            for env in envs:
                logs = own + 0.3 * interaction * random.normal() + effects + noise * random.normal(size=n)
                costs[env, scenario, agent] = np.where(random.random(n) < failing, np.inf, np.exp(logs))
    has_twins, has_oracle = random.random() < 0.15, random.random() < 0.75
    for env, scenario in dict.fromkeys(key[:2] for key in costs):
        costs |= {(env, scenario, "B"): costs[env, scenario, "A"]} if has_twins else {}
        costs |= {(env, scenario, "oracle"): random.uniform(0.4, 0.5, n)} if has_oracle else {}
    entrants = {agent: list(HAD.values())[random.integers(len(HAD))][1] for agent in agents}
    return results_of(costs, entrants, training_seeds)


def numbers(text):
    """Return the value and the ends of ``1.2 [1.1, 1.3]``."""
    found = [float(each.replace(",", "").replace("∞", "inf")) for each in re.findall(r"∞|\d[\d,.e+-]*\d|\d", text)]
    return [*found, np.nan, np.nan, np.nan][:3]


def names(text):
    return re.split(", | and ", text)


class Sheet:
    """One table as a reader has it, and the rule of the page's glossary applied to its text."""

    def __init__(self, table, pairs=None, group=None):
        rows = {row[0]: dict(zip(table.header, row, strict=True)) for row in table.rows if row[0] != "oracle"}
        self.rows = {agent: row for agent, row in rows.items() if group in (None, row.get("had"))}
        self.table, self.pairs = table, pairs
        self.column = next(name for name in ("score", "relative cost", "median cost") if name in table.header)

    def value(self, agent, column=None):
        return numbers(self.rows[agent].get(column or self.column, ""))[0]

    def paired(self, place, agent, rival):
        table = self.pairs[place]
        return numbers(next(row for row in table.rows if row[0] == agent)[table.header.index(rival)])

    def is_least(self, agent, column=None):
        return not any(self.value(rival, column) < self.value(agent, column) for rival in self.rows)

    def close_rivals(self, agent):
        def is_sure(rival):
            if self.pairs:
                return self.paired(0, agent, rival)[2] < 1
            return numbers(self.rows[agent][self.column])[2] < numbers(self.rows[rival][self.column])[1]

        return {rival for rival in self.rows if rival != agent and not is_sure(rival)}

    def wins(self, agent):
        fails_often = any(self.value(agent, "diverged %") - self.value(each, "diverged %") >= 10 for each in self.rows)
        agrees = all(self.is_least(agent, column) for column in (None, "worst tenth", "mean rank"))
        return agrees and not fails_often and not self.close_rivals(agent) and self.value(agent) < np.inf

    @property
    def winner(self):
        return next(filter(self.wins, self.rows), None)

    @property
    def leader(self):
        return min(self.rows, key=self.value)


class Reader:
    """Each method's docstring is the pattern of a sentence, and the method checks what that sentence says."""

    def __init__(self, results):
        self.results, contests = results, contests_of(results)
        tables = {table.title.partition(":")[0]: table for table in leaderboard_tables(results)}
        self.cells = {key: Sheet(tables[", ".join(key)], pair_tables(contests, key)) for key in contests.standings}
        first = next(iter(self.cells.values()))
        scores = [Sheet(table) for title, table in tables.items() if " over " in title]
        self.whole = first if len(self.cells) == 1 else next(iter(scores), None)
        several = len(results.run["envs"]) > 1
        self.scenarios = {key[1]: Sheet(tables[key[1]]) if several else sheet for key, sheet in self.cells.items()}

    def check(self, sentence):
        """Return which kind of sentence it is."""
        if found := re.fullmatch(r"(.*), counting the (\d+ of the \d+) cases that can be scored\.", sentence):
            assert f"over {found[2]} cells" in self.whole.table.title
            sentence = f"{found[1]}."
        for name in (name for name in dir(self) if name.startswith("_says")):
            if found := re.fullmatch(getattr(self, name).__doc__, sentence):
                getattr(self, name)(*found.groups())
                return name
        pytest.fail(f"No check is known for: {sentence}")

    def group(self, had):
        return Sheet(self.whole.table, self.whole.pairs, HAD[had][0])

    def _says_wins(self, agent):
        r"""(\w+) wins(?: overall)?\."""
        assert self.whole.wins(agent) and self.whole.table.winner == agent

    def _says_why(self):
        r"""(?:No rival's interval reaches|It surely costs less than each rival).*"""
        assert self.whole.winner

    def _says_figures(self, first, measure, ours, second, theirs):
        r"""(\w+) has a (.*) of (.*), and (\w+) is next, (?:with|at) (.*)\."""
        rows = self.whole.rows
        assert rows[first][measure] == ours and rows[second][measure].startswith(theirs)
        assert sorted(map(self.whole.value, rows))[:2] == [self.whole.value(first), self.whole.value(second)]

    def _says_tie(self, agents, value):
        r"""([\w, ]+) tie, with a .* of (.*)\."""
        assert all(self.whole.is_least(each) and self.whole.value(each) == numbers(value)[0] for each in names(agents))

    def _says_all_diverged(self):
        r"""Nobody wins: every agent diverged in half or more of its episodes\."""
        assert all(self.whole.value(agent, "diverged %") >= 50 for agent in self.whole.rows)

    def _says_all_capped(self, agent, rank):
        r"""Nobody wins: every agent's .* is at the cap of 100\. No mean rank is better than (\w+)'s, which is (.*)\."""
        assert self.whole.value(self.whole.leader) == 100
        assert self.whole.is_least(agent, "mean rank") and self.whole.rows[agent]["mean rank"] == rank

    def _says_no_ranking(self):
        r"""There is no overall ranking.*"""
        assert self.whole is None

    def _says_measures_differ(self):
        r"""No agent wins overall: the order depends on the measure\."""
        assert self.whole.winner is None

    def _says_but(self, reasons, sheet=None):
        r"""But (.*)\."""
        sheet = sheet or self.whole
        for reason in reasons.split("; "):
            if reason.endswith(" surely costs less on the same seed"):
                assert sheet.paired(0, reason[0], sheet.leader)[2] < 1
                continue
            pattern = r"(\w+) (?:has the better (.*)|diverges less often), at (\S+)(?: %)? against (\S+)(?: %)?"
            rival, column, theirs, ours = re.fullmatch(pattern, reason).groups("diverged %")
            assert sheet.value(rival, column) == numbers(theirs)[0] < numbers(ours)[0]
            assert any(sheet.is_least(each) and sheet.value(each, column) == numbers(ours)[0] for each in sheet.rows)

    def _says_not_sure(self, agent, rivals, sheet=None):
        r"""No agent wins overall: (\w+) is ahead, but not surely ahead of (.*)\."""
        sheet = sheet or self.whole
        assert sheet.is_least(agent) and set(names(rivals)) == sheet.close_rivals(agent)

    def training_seeds(self, agents):
        return {len(self.results.run["agents"][agent]["P0"]) for agent in names(agents)}

    def _says_two_training_seeds(self, agents):
        r"""An interval needs 3 training seeds, so train more for (.*)\."""
        assert self.training_seeds(agents) == {2}

    def _says_few_episodes(self):
        r"""There are too few episodes to be sure\. Run 10 or more\."""
        assert len(self.results.run["seeds"]) < 10

    def _says_more(self, agents):
        r"""More episodes may settle it(?:, or more training seeds of (.*))?\."""
        assert self.whole.winner is None and (agents is None or self.training_seeds(agents) == {3})

    def has_swept(self, sheet):
        rivals = sheet.close_rivals(sheet.leader)
        beats = {(sheet.paired(1, sheet.leader, b)[0], sheet.paired(0, sheet.leader, b)[0] < 1) for b in rivals}
        return sheet.value(sheet.leader) < np.inf and beats == {(100, True)}

    def _says_sweep(self, agents):
        r"""It beat them on every seed, but another training seed might not\. Train more seeds of (.*)\."""
        assert self.has_swept(self.whole) and self.training_seeds(agents) == {3}

    def _says_sweeps(self, count, total, agents):
        r"""In (\d+) of the (\d+) cases the leader beat its close rivals .* training seeds of (.*), and not more.*"""
        assert (sum(map(self.has_swept, self.cells.values())), len(self.cells)) == (int(count), int(total))
        assert 1 not in self.training_seeds(agents)

    def scenario_winners(self):
        return {name: sheet.table.winner for name, sheet in self.scenarios.items() if sheet.table.winner}

    def _says_scenarios(self, text):
        r"""(\w+ wins (?:under|with|on|when) .*)\."""
        parts = re.split(r"; |, and ", text)
        said = {name: part[0] for part in parts for name in SCENARIOS if re.search(rf"\b{name}\b", part)}
        assert said == self.scenario_winners()
        assert all(self.scenarios[name].wins(agent) for name, agent in said.items())

    def _says_every_scenario(self, agent):
        r"""(\w+) wins in every scenario\."""
        assert all(sheet.wins(agent) for sheet in self.scenarios.values())

    def _says_no_scenario(self):
        r"""No scenario has a sure winner\."""
        assert not self.scenario_winners()

    def _says_behind(self, agent, count, condition):
        r"""(\w+) is behind (\d+) other agents (.*)\."""
        (sheet,) = (sheet for name, sheet in self.scenarios.items() if re.search(rf"\b{name}\b", condition))
        assert self.whole.is_least(agent)
        assert sum(sheet.value(rival) < sheet.value(agent) for rival in sheet.rows) == int(count)

    def _says_alone(self, agent, had):
        assert list(self.group(had).rows) == [agent]

    _says_alone.__doc__ = rf"(\w+) alone {GROUP}\."

    def _says_group(self, had, outcome):
        sheet = self.group(had)
        if found := re.fullmatch(r"(\w+) is ahead, but not surely ahead of (.*)", outcome):
            self._says_not_sure(*found.groups(), sheet)
        elif found := re.fullmatch(r"(\w+) is ahead, but (.*)", outcome):
            assert sheet.is_least(found[1])
            self._says_but(found[2], sheet)
        elif outcome.endswith(" tie"):
            assert all(map(sheet.is_least, names(outcome.removesuffix(" tie"))))
        elif outcome.startswith("none wins"):
            assert sheet.value(sheet.leader) >= 100
        else:
            assert outcome == f"{sheet.winner} wins" and sheet.winner in sheet.table.group_winners

    _says_group.__doc__ = rf"Of the agents that {GROUP}, (.*)\."

    def _says_cases(self, agent, count, total, others):
        r"""(\w+) wins (\d+) of the (\d+) cases(.*)\."""
        said = {name: int(wins) for name, wins in [(agent, count), *re.findall(r"([A-E]) (\d+)", others)]}
        assert said == Counter(sheet.winner for sheet in self.cells.values() if sheet.winner)
        assert int(total) == len(self.cells)

    def _says_no_case(self, total):
        r"""None of the (\d+) cases has a sure winner\."""
        assert int(total) == len(self.cells) and not any(sheet.winner for sheet in self.cells.values())

    def _says_diverged(self, shares):
        r"""(?:No episode diverged|Some episodes diverged or failed, for (.*))\."""
        said = {agent: float(share) for agent, share in re.findall(r"(\w+) \((\S+) %\)", shares or "")}
        agents = next(iter(self.cells.values())).rows
        means = {a: np.mean([sheet.value(a, "diverged %") for sheet in self.cells.values()]) for a in agents}
        assert said == pytest.approx({agent: mean for agent, mean in means.items() if mean}, abs=1)

    def _says_told(self, agents):
        r"""Keep in mind that (.*) (?:was|were) told the plant's nominal model\."""
        rows = next(iter(self.cells.values())).rows
        assert set(names(agents)) == {agent for agent, row in rows.items() if row["told"] == "nominal model"}


def kinds_of_sentence(seed):
    results = random_results(seed)
    reader = Reader(results)
    kinds = {reader.check(sentence) for sentence in verdict.sentences(results)}
    if reader.whole:
        assert ("_says_wins" in kinds) == (reader.whole.winner is not None)
    return kinds


def test_every_sentence_follows_from_the_tables():
    seen = set().union(*map(kinds_of_sentence, RUNS))
    assert len(seen) >= 20, "The random results no longer reach most kinds of sentence."


def test_an_agent_that_fails_four_episodes_in_ten_does_not_win():
    costs = {"flaky": [np.inf] * 8 + [1.1] * 12, "steady": [3.0] * 20, "oracle": [1.0] * 20}
    for scenarios in (["nominal"], ["nominal", "step"]):
        results = results_of({("P0", name, agent): own for name in scenarios for agent, own in costs.items()})
        assert verdict.answer(results)[0] == "No agent wins overall: the order depends on the measure."


def test_a_lead_must_hold_against_the_third_agent_too():
    wide = np.geomspace(0.5, 40.0, 12)
    costs = {"first": [2.0] * 12, "second": [3.0] * 12, "third": wide, "oracle": [1.0] * 12}
    results = results_of({("P0", name, agent): own for name in ("nominal", "step") for agent, own in costs.items()})
    assert verdict.answer(results)[0] == "No agent wins overall: first is ahead, but not surely ahead of third."


def test_a_rival_that_is_cheaper_seed_by_seed_is_named():
    ours = np.array([1.0] * 10 + [2.0] + [100.0] * 10)
    theirs = np.where(ours == 2.0, 5.0, 0.8 * ours)
    said = verdict.answer(results_of({("P0", "nominal", "A"): ours, ("P0", "nominal", "B"): theirs}))
    assert "B surely costs less on the same seed" in said[2]


def test_large_figures_are_compared_to_the_digit_that_is_printed():
    costs = {"A": [100.0] * 9 + [1234.0], "B": [500.0] * 9 + [1226.0]}
    said = verdict.answer(results_of({("P0", "nominal", agent): own for agent, own in costs.items()}))
    assert said[2] == "But B has the better worst tenth, at 1,226 against 1,234."


def test_no_one_wins_what_was_not_run_or_cannot_be_scored():
    costs = {"A": [2.0] * 12, "B": [3.0] * 12, "oracle": [1.0] * 12}
    costs = {(env, name, a): own for env in ("P0", "P1") for name in ("noise", "step") for a, own in costs.items()}
    lost = {("P1", "noise", agent): [np.inf] * 12 for agent in ("A", "oracle")}
    said = verdict.answer(results_of(costs | lost))
    assert said[0] == "A wins overall, counting the 3 of the 4 cases that can be scored."
    assert "A wins under a load (step)." in said
    stopped = results_of(costs | {("P1", "step", "B"): [3.0] * 5})
    assert verdict.answer(stopped) == ["There is no verdict yet, since some episodes have not finished."]
    assert not any(table.winner for table in leaderboard_tables(stopped))


def test_scenarios_with_other_winners_are_the_headline():
    costs = {("nominal", "ppo"): 1.0, ("nominal", "robust"): 2.0, ("step", "ppo"): 4.1, ("step", "robust"): 2.0}
    spread = np.random.default_rng(0).uniform(1.0, 1.3, (len(costs), 12))
    results = results_of({("P0", *key): cost * own for (key, cost), own in zip(costs.items(), spread, strict=True)})
    assert verdict.answer(results)[0] == "ppo wins with no disturbance (nominal), and robust under a load (step)."


@pytest.mark.parametrize(
    ("rival", "said"), [((5.0, 6.0, 7.0), "A wins."), ((1.2, 10.0, 100.0), "Train more seeds of B.")]
)
def test_a_sweep_is_sure_unless_the_training_seeds_differ_as_much_as_the_lead(rival, said):
    noise = np.random.default_rng(0).uniform(1.0, 1.1, 21)
    results = results_of(
        {("P0", "nominal", "A"): [1.0] * 21, ("P0", "nominal", "B"): np.tile(rival, 7) * noise}, None, {"B": 3}
    )
    assert said in " ".join(verdict.answer(results))
    assert all(map(Reader(results).check, verdict.sentences(results)))


def test_the_other_measures_have_their_closed_forms():
    costs = {"A": [2.0] * 18 + [10.0, np.inf], "B": [300.0] * 20, "C": [5000.0] * 20, "oracle": [1.0] * 20}
    results = results_of({("P0", name, agent): own for name in ("nominal", "step") for agent, own in costs.items()})
    _, a, b, c = results.scores
    assert (a.score.value, a.worst_tenth) == pytest.approx((2.0, (10 + 100) / 2))
    assert (a.early, a.late) == pytest.approx((0.81 / 0.41, 1.21 / 0.61))
    assert b.score.value == c.score.value == pytest.approx(100)
    assert (a.mean_rank, b.mean_rank, c.mean_rank) == pytest.approx((22 / 20, 39 / 20, 59 / 20))
