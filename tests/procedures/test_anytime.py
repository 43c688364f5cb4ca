import numpy as np
import pytest

import feasopt as fo
from margins import at_most

EACH = fo.Anytime(scope="each")


@pytest.mark.parametrize("m", [2, 6])
@pytest.mark.parametrize("kind", ["face", "corner", "ball", "ellipsoid", "cap"])
@pytest.mark.slow
def test_error_rate_a_hair_from_the_boundary(kind, m):
    count, way = 500, np.ones(m) / np.sqrt(m)
    shape = np.diag(np.linspace(1, 4, m))
    region, point = {
        "face": (fo.Polyhedron([way], [0]), 0 * way),
        "corner": (fo.Box(upper=np.zeros(m)), 0 * way),
        "ball": (fo.Ball(np.zeros(m), 2), 2 * way),
        "ellipsoid": (fo.Ellipsoid(np.zeros(m), shape), np.sqrt(shape) @ way),
        "cap": (fo.Ball(np.zeros(m), 2) & fo.Box(upper=2 * way), 2 * way),
    }[kind]
    means = point + np.repeat([-1e-9, 1e-9], count)[:, None] * way
    systems = fo.Normal(means, cov=0.6 + 0.4 * np.eye(m))
    method = fo.Anytime(n0=5, scope="each")
    verdicts = fo.classify(systems, region, method, max_per_system=400, rng=m).verdicts
    at_most(np.mean(verdicts[:count] == "infeasible"), 0.05, count)
    at_most(np.mean(verdicts[count:] == "feasible"), 0.05, count)


@pytest.mark.parametrize(
    ("draw", "mean", "bounds"),
    [
        (lambda rng, n: rng.exponential(size=n), 1, None),
        (lambda rng, n: rng.lognormal(size=n), np.exp(0.5), None),
        (lambda rng, n: rng.random(n) < 0.003, 0.003, None),
        (lambda rng, n: 1 + 99 * (rng.random(n) < 0.02) + rng.random(n), 3.48, (1, 101)),
    ],
)
@pytest.mark.parametrize("side", ["upper", "lower"])
@pytest.mark.slow
def test_error_rate_of_awkward_outputs(draw, mean, bounds, side):
    method, count = fo.Anytime(scope="each", bounds=bounds), 400
    systems = [fo.Batched(draw)] * count
    result = fo.classify(systems, fo.Box(**{side: mean}), method, max_per_system=250, rng=0)
    for verdict in ("feasible", "infeasible"):
        at_most(np.mean(result.verdicts == verdict), 0.05, count)


def test_declared_bounds_on_a_curved_region():
    def draw(rng, n):
        return np.column_stack([rng.random(n), 0.2 + 30 * (rng.random(n) < 0.02)])

    method, systems = fo.Anytime(scope="each", bounds=[(0, 1), (0, 31)]), [fo.Batched(draw)] * 100
    edge = np.hypot(0.5, 0.8)
    on_edge = fo.classify(systems, fo.Ball([0, 0], edge), method, max_per_system=300, rng=0)
    at_most(np.mean(on_edge.verdicts != "undecided"), 0.05, 100)
    for radius, verdict in ((3, "feasible"), (0.3, "infeasible")):
        assert {*fo.classify(systems[:5], fo.Ball([0, 0], radius), method, rng=0).verdicts} == {
            verdict
        }


def test_a_rare_event_within_a_sum_is_not_missed():
    def draw(rng, n):
        return np.column_stack([rng.random(n) < 0.02, rng.normal(0, 0.01, n)])

    for region in (fo.Polyhedron([[1, 1]], [0.0199]), fo.Ball([-1, 0], 1.0199)):
        result = fo.classify([fo.Batched(draw)] * 200, region, EACH, max_per_system=150, rng=0)
        at_most(np.mean(result.verdicts == "feasible"), 0.05, 200)


def test_all_systems_share_the_error():
    systems, wrong = fo.Normal(np.full(30, 1e-9)), 0
    for seed in range(60):
        wrong += bool(fo.classify(systems, fo.Box(upper=0), max_per_system=150, rng=seed).feasible)
    at_most(wrong / 60, 0.05, 60)


def test_replications_on_the_nine_systems_and_against_the_information_bound():
    nine = fo.problems.batur_kim(copies=111)
    result = fo.classify(nine.systems, nine.region, fo.Anytime(nine.tolerance), rng=0)
    assert result.n.sum() / 111 < 610
    assert (result.verdicts.reshape(111, 9)[:, :3] == "feasible").all()
    assert (result.verdicts.reshape(111, 9)[:, 6:] == "infeasible").all()
    n = fo.classify(fo.Normal([-0.3, 0.3] * 500), fo.Box(upper=0), EACH, confidence=0.9995, rng=0).n
    assert n.mean() < 1.35 * 0.999 * np.log(1999) / (np.log(1.09) / 2)


@pytest.mark.parametrize("m", [1, 3, 10])
def test_clear_cases_are_settled_within_eight(m):
    means = np.outer([50, 150] * 25, np.eye(m)[0])
    for region in (fo.Box(upper=np.full(m, 100)), fo.Ball(np.zeros(m), 100)):
        result = fo.classify(fo.Normal(means), region, fo.Anytime(n0=5), rng=0)
        assert list(result.verdicts) == ["feasible", "infeasible"] * 25
        assert result.n.max() <= 8


def test_a_mean_on_the_boundary_needs_a_tolerance():
    result = fo.classify(fo.Normal([0.0]), fo.Box(upper=0), confidence=0.999, rng=0)
    assert (result.verdicts[0], result.n[0]) == ("undecided", 100_000)
    assert "tolerance would settle it" in " ".join(result.notes)
    assert fo.classify(fo.Normal([0.0]), fo.Box(upper=0), fo.Anytime(0.1), rng=0).n[0] < 2000


def test_a_budget_goes_to_the_nearest_decisions():
    means = np.tile([0.001, -0.5], 20)
    result = fo.classify(fo.Normal(means), fo.Box(upper=0), budget=4000, rng=0)
    assert result.n.sum() == 4000
    assert (result.verdicts[::2] == "undecided").all()
    even = fo.classify(fo.Normal(means), fo.Box(upper=0), max_per_system=100, rng=0)
    assert len(result.feasible) > len(even.feasible)
    assert "budget ran out" in str(result)


def test_constant_and_perfectly_correlated_outputs():
    def draw(rng):
        x = rng.normal(0.3)
        return {"x": x, "y": 3 * x, "c": 2.5}

    for text, verdict in [
        (["c <= 2.5", "x <= 1"], "feasible"),
        (["c <= 2.4999", "x <= 1"], "infeasible"),
        (["3*x - y <= 0"], "feasible"),
        (["3*x - y >= 1e-6"], "infeasible"),
        (["x^2 + y^2 + c^2 <= 16"], "feasible"),
        (["x^2 + (y - 9)^2 <= 1"], "infeasible"),
    ]:
        result = fo.classify([draw], fo.parse_region(text), rng=0)
        assert (result.verdicts[0], result.n[0] < 400) == (verdict, True)
        assert result.cautions[0] == ("c: never varied" if "c" in text[0] else "")


def test_a_run_of_zeros_is_not_zero_variance():
    never = [fo.Batched(lambda rng, n: rng.random(n) < 0)]
    result = fo.classify(never, fo.Box(upper=0.01), rng=0)
    assert result.verdicts[0] == "feasible" and result.cautions[0] == "x[0]: never varied"
    assert 0.99 ** result.n[0] < 0.05 and result.n[0] < 600
    assert fo.classify(never, fo.Box(upper=0), rng=0).verdicts[0] == "feasible"


def test_heavy_tails_are_reported():
    def notes(draw):
        systems = [fo.Batched(draw)] * 10
        return " ".join(fo.classify(systems, fo.Box(upper=40), max_per_system=2000, rng=0).notes)

    heavy = notes(lambda rng, n: rng.lognormal(0, 2, n))
    assert all(words in heavy for words in ("heavy-tailed", "average", "bounds"))
    assert not notes(lambda rng, n: rng.normal(39.5, 1, n))


@pytest.mark.parametrize(
    ("method", "message"),
    [
        (lambda: fo.Anytime(0.6), "as wide as the region"),
        (lambda: fo.Anytime(-1), "negative"),
        (lambda: fo.Anytime(step=-1), "step must be"),
        (lambda: fo.Anytime(constant="z"), "Unknown output"),
        (lambda: fo.Anytime(constant=True), "declared constant"),
        (lambda: fo.Anytime(n0=1), "at least 2"),
        (lambda: fo.Anytime(scope="every"), "Unknown scope"),
        (lambda: fo.Anytime(bounds=(1, 0)), "low < high"),
        (lambda: fo.Anytime(bounds={"z": (0, 1)}), "Unknown output"),
        (lambda: fo.Anytime(bounds=(0, 0.1)), "outside its declared bounds"),
    ],
)
def test_bad_settings(method, message):
    with pytest.raises(fo.FeasoptError, match=message):
        fo.classify(fo.Normal([0.5]), fo.Box(0, 1), method(), rng=0)


def test_nearly_collinear_outputs_keep_their_small_variance():
    def draw(rng, n):
        x = 1e7 * rng.normal(size=n)
        return {"x": x, "y": x + 1.001 + rng.normal(size=n)}

    region = fo.parse_region("(y - x)^2 <= 1")
    result = fo.classify([fo.Batched(draw)] * 100, region, EACH, max_per_system=60, rng=0)
    at_most(np.mean(result.verdicts == "feasible"), 0.05, 100)


@pytest.mark.parametrize(("limit", "verdict"), [(-1, "infeasible"), (2, "feasible")])
def test_a_limit_beyond_the_declared_bounds_needs_no_data(limit, verdict):
    systems = [lambda rng: rng.random() * 0, lambda rng: rng.random() * 0 + 1]
    result = fo.classify(systems, fo.Box(upper=limit), fo.Anytime(bounds=(0, 1)))
    assert list(result.verdicts) == [verdict] * 2 and list(result.n) == [20, 20]


@pytest.mark.filterwarnings("error")
def test_a_constant_output_in_a_callable():
    systems = fo.Normal([[6, 0], [4, 0]], sigma=[0, 1])
    result = fo.classify(systems, fo.Convex(lambda x: np.hypot(*x) - 5, 2), rng=1)
    assert list(result.verdicts) == ["infeasible", "feasible"]


@pytest.mark.slow
def test_doubling_takes_few_rounds_at_a_modest_cost():
    problem = fo.problems.inventory()
    rounds, spent = [], {0.0: 0, 1.0: 0}
    for seed in range(4):
        for step in spent:
            method = Counted(fo.Anytime(problem.tolerance, step=step))
            spent[step] += fo.classify(problem.systems, problem.region, method, rng=seed).n.sum()
        rounds.append(len(method.requests))
        for before, counts in method.requests:
            assert (counts >= before).all()
    assert np.mean(rounds) <= 12 and spent[1.0] <= 1.6 * spent[0.0]


class Counted:
    def __init__(self, method):
        self.method, self.guarantee, self.requests = method, method.guarantee, []

    def steps(self, run):
        for systems, counts in self.method.steps(run):
            self.requests.append((run.n[systems], counts))
            yield systems, counts
