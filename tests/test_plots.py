import io
import subprocess
import sys

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from scipy import stats

import feasopt as fo

pytestmark = pytest.mark.filterwarnings("error")
QUADRANT = fo.Box(upper=[0, 0])


@pytest.fixture
def ax():
    return Figure().subplots()


def run(means, region, sigma=1, n=30, names=None):
    systems = fo.Normal(means, sigma, names=names)
    return fo.classify(systems, region, fo.FiniteBudget(n), max_per_system=n, rng=1)


def marked(ax):
    return {line.get_label(): line for line in ax.lines if not line.get_label().startswith("_")}


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def shaded(ax, points):
    """Say which points have the region's colour in the rendered picture."""
    ax.get_legend().set_visible(False)
    canvas = FigureCanvasAgg(ax.figure)
    canvas.draw()
    pixels = np.asarray(canvas.buffer_rgba())[::-1] / 255
    places = ax.transData.transform(points).astype(int)
    return [to_hex(pixels[y, x]) == "#dce9f2" for x, y in places]


def edge(ax, label):
    found = next(each for each in ax.collections if each.get_label() == label)
    return np.vstack([path.vertices for path in found.get_paths()])


def test_means_rectangles_and_verdicts_in_the_plane(ax):
    result = run([[-2, -2], [2, -1], [0, -3]], QUADRANT)
    assert result.plot(ax) is ax
    lines = marked(ax)
    assert len({line.get_marker() for line in lines.values()}) == 3
    for verdict, mean in zip(result.verdicts, result.means, strict=True):
        assert lines[verdict].get_xydata().tolist() == [mean.tolist()]
    half = stats.t.ppf((1 + 0.95**0.5) / 2, 29) * result.stderr[0]
    corners = ax.collections[-1].get_paths()[0].vertices
    assert corners.max(axis=0) == pytest.approx(result.means[0] + half)


@pytest.mark.parametrize("units", [np.ones(2), np.array([1e-12, 1e12])])
@pytest.mark.parametrize("kind", ["box", "ellipse", "callable"])
def test_the_region_is_shaded_in_any_units(ax, kind, units):
    region = {
        "box": lambda: fo.Box(upper=2 * units),
        "ellipse": lambda: fo.Ellipsoid(units, np.diag(units**2)),
        "callable": lambda: fo.Convex(lambda x: -np.log(3 - x / units).sum(), 2, inside=units),
    }[kind]()
    run(np.array([[0.5, 0.5], [4, 4]]) * units, region, 0.1 * units).plot(ax)
    assert shaded(ax, np.array([[1.2, 1.5], [2.7, 1.5], [1.2, 3.5]]) * units) == [
        True,
        False,
        False,
    ]


@pytest.mark.parametrize("means", [[[-50, -90], [-51, -91]], [[50, -9], [51, -9]], [[-50], [-51]]])
def test_the_boundary_is_in_view_when_all_systems_are_far_from_it(ax, means):
    run(means, fo.Box(upper=[0, 1000][: len(means[0])]), [1, 0.01][: len(means[0])]).plot(ax)
    assert ax.get_xlim()[0] < 0 < ax.get_xlim()[1]


def test_one_output_is_ranked_in_its_own_units(ax):
    result = run([5, 1, 3], fo.Box(lower=2, upper=4), 0.1, names=["high", "low", "middle"])
    result.plot(ax)
    assert [label.get_text() for label in ax.get_yticklabels()] == ["low", "middle", "high"]
    assert marked(ax)["feasible"].get_xydata().tolist() == [[result.means[2, 0], 2]]
    assert shaded(ax, [[1.5, 1.5], [2.5, 1.5], [4.5, 1.5]]) == [False, True, False]


def test_margins_are_in_standard_deviations_of_the_tightest_constraint(ax):
    region = fo.parse_region(["a + b <= 0", "c <= 1e12"])
    result = run([[-1, -3, 0], [-9, 0, 2e12]], region, [1, 2, 1e11 * 2])
    result.plot(ax)
    mean, sd = result.means, result.stderr * np.sqrt(30)
    lines = marked(ax)
    assert lines["feasible"].get_xdata() == pytest.approx(-mean[0, :2].sum() / np.hypot(*sd[0, :2]))
    assert lines["infeasible"].get_xdata() == pytest.approx((1e12 - mean[1, 2]) / sd[1, 2])
    tightest = [label.get_text() for label in ax.child_axes[0].get_yticklabels()]
    assert tightest == list(region.constraints[::-1])


@pytest.mark.parametrize("m", [1, 2, 3])
def test_constant_outputs_stay_in_view(ax, m):
    run([[0] * m, [2] * m], fo.Box(upper=[1] * m), 0).plot(ax)
    x = {verdict: line.get_xdata()[0] for verdict, line in marked(ax).items()}
    assert ax.get_xlim()[0] < min(x.values()) < max(x.values()) < ax.get_xlim()[1]
    assert shaded(ax, [[0.8 * x["feasible"] + 0.2 * x["infeasible"], 0.7]]) == [True]


@pytest.mark.parametrize(("m", "told", "missing"), [(1, 1, 2), (2, 0, 3), (2, 1, 2), (3, 1, 3)])
def test_systems_without_a_mean_or_an_error_are_counted(ax, m, told, missing):
    study = fo.Study(["a", "b", "c"], fo.Box(upper=[1] * m))
    study.tell("a", np.zeros((told, m)))
    study.result().plot(ax).figure.savefig(io.BytesIO())
    assert ax.get_legend().get_title().get_text().startswith(f"{missing} not drawn")


@pytest.mark.parametrize("m", [1, 2, 3])
def test_many_systems_add_no_artists(ax, m):
    means = np.random.default_rng(1).normal(size=(100_000, m))
    run(means, fo.Box(upper=[0] * m), n=5).plot(ax)
    assert sum(len(line.get_xdata()) for line in marked(ax).values()) == len(means)
    assert len(ax.get_children()) < 25
    assert sum(len(each.get_paths()) for each in ax.collections) < 5


@pytest.mark.parametrize("m", [1, 2, 3])
def test_names_are_not_read_as_mathematics(ax, m):
    region = fo.Box(upper={f"$ in ^{j}^ $": 0 for j in range(m)})
    run(np.ones((2, m)), region, names=["$5^ to_$", "_b"]).plot(ax).figure.savefig(io.BytesIO())
    texts = [text.get_text() for text in (*ax.texts, *ax.get_yticklabels())]
    assert {r"\$5^ to_\$", "_b"} <= set(texts)


def test_decision_edges_match_the_closed_forms(ax):
    sigma, z = np.array([1e-12, 1e12]), stats.norm.ppf
    rules = ["exact", "rectangles", "best-hyperplane"]
    assert fo.plots.decision_map(QUADRANT, sigma, rules, confidence=0.9, ax=ax) is ax
    assert set(rules) < set(legend(ax))
    p = stats.norm.cdf(-edge(ax, "exact") / sigma).prod(axis=1)
    assert np.abs(p - 0.5) == pytest.approx(0.4, abs=1e-3)
    assert p.min() < 0.5 < p.max()
    reach = np.abs((edge(ax, "rectangles") / sigma).max(axis=1))
    assert reach == pytest.approx(z((1 + 0.9**0.5) / 2), abs=0.03)
    u = edge(ax, "best-hyperplane") / sigma
    distance = np.linalg.norm(np.maximum(u[u.max(axis=1) > 0], 0), axis=1)
    assert distance == pytest.approx(z(0.9), abs=0.01)
    assert (edge(ax, "feasible") < 0).all() and (edge(ax, "infeasible").max(axis=1) > 0).all()


def test_decision_map_with_a_covariance_and_limits(ax):
    half, limits = fo.Polyhedron([[1, 1]], [0]), [(-5, 6), (-7, 8)]
    fo.plots.decision_map(half, cov=[[1, 0.5], [0.5, 2]], ax=ax, limits=limits)
    assert np.abs(edge(ax, "best-hyperplane").sum(axis=1)) == pytest.approx(2 * 1.645, abs=0.01)
    assert [ax.get_xlim(), ax.get_ylim()] == limits


def test_decision_map_of_one_output(ax):
    fo.plots.decision_map(fo.Box(lower=100, upper=110), 1, "rectangles", ax=ax)
    edges = np.unique(edge(ax, "rectangles")[:, 0].round(2))
    assert edges.tolist() == [98.04, 101.96, 108.04, 111.96]


def test_decision_map_frames_a_far_region_with_no_feasible_zone(ax):
    fo.plots.decision_map(fo.Ball([1000, -50], 1), 1, "exact", ax=ax)
    assert not len(edge(ax, "feasible"))
    assert 990 < ax.get_xlim()[0] < 998 and -48 < ax.get_ylim()[1] < -40


def test_decision_map_refusals(ax):
    with pytest.raises(fo.InputError, match="one or two outputs"):
        fo.plots.decision_map(fo.Box(upper=[0, 0, 0]), 1, ax=ax)
    with pytest.raises(fo.InputError, match="stderr"):
        fo.plots.decision_map(QUADRANT, ax=ax)
    with pytest.raises(fo.InputError, match="limits"):
        fo.plots.decision_map(QUADRANT, 1, limits=[0, 1], ax=ax)


@pytest.mark.parametrize("truth", [[-0.1, 0.1], None])
def test_comparison_places_each_method(ax, truth):
    systems = [lambda rng, mean=mean: rng.normal(mean) for mean in (-0.1, 0.1)]
    methods = {"_few": fo.EqualAllocation(), "$^$": fo.FiniteBudget()}
    budget = {"_few": 4, "$^$": 200}
    found = fo.compare(systems, fo.Box(upper=0), methods, 10, truth, rng=1, budget=budget)
    found.plot(ax).figure.savefig(io.BytesIO())
    table = found.summary
    errors = table["any_wrong"] if truth else 1 - table["agreement"]
    points = [bars.lines[0].get_xydata()[0].tolist() for bars in ax.containers]
    assert points == np.column_stack([table["mean_replications"], errors]).tolist()
    assert legend(ax) == ["_few", r"\$^\$", *["wrong or undecided"] * bool(truth)]


def test_matplotlib_and_pyplot_load_only_when_needed():
    script = """
import sys, feasopt as fo
result = fo.classify(fo.Normal([-1, 1]), fo.Box(upper=0), rng=1)
assert "matplotlib" not in sys.modules
from matplotlib.figure import Figure
result.plot(Figure().subplots())
assert "matplotlib.pyplot" not in sys.modules
assert result.plot().figure is sys.modules["matplotlib.pyplot"].gcf()
"""
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.parametrize(("count", "named"), [(12, 12), (40, 15)])
def test_names_in_the_plane_do_not_overprint(count, named):
    means = np.random.default_rng(0).normal(size=(count, 2))
    systems = fo.Normal(means, 0.1, names=[f"design {k}" for k in range(count)])
    ax = fo.classify(systems, fo.Box(upper=[0, 0]), max_per_system=20, rng=0).plot()
    ax.figure.draw_without_rendering()
    boxes = [text.get_window_extent() for text in ax.texts]
    assert len(boxes) == named and all(box.count_overlaps(boxes) == 1 for box in boxes)


@pytest.mark.parametrize(
    ("more", "panels"), [({}, 1), ({"b": [0, 9]}, 1), ({"b": [0, 9], "c": "x", "d": [1, 2, 3]}, 3)]
)
def test_a_design_map_shows_each_verdict_and_reason_in_words(more, panels):
    systems = fo.grid(lambda rng, a, b=0, **_: rng.normal([a, b]), a=[0, 5, 9], **more)
    result = fo.classify(systems, ["x <= 5", "y <= 5"], max_per_system=30, rng=0)
    figure = fo.plots.design_map(result).figure
    texts = [text.get_text() for ax in figure.axes for text in ax.texts]
    assert len(figure.axes) == panels and len(texts) == len(systems)
    assert (
        texts.count("✓") == len(result.feasible) > 0
        and texts.count("A?") == len(result.undecided) > 0
    )
    assert texts.count("B") == sum((result.reasons == "y <= 5") & (result.verdicts == "infeasible"))


@pytest.mark.parametrize("objective", [0, [3, 1, 2], None])
def test_the_pick_is_drawn_at_its_margin_and_objective(ax, objective):
    systems = fo.Normal([[3, -4], [1, 2], [2, -1]], 0.01)
    found = fo.select(systems, fo.Box(upper=[None, 0]), minimize=objective, rng=1)
    (star,) = (line for line in found.plot(ax).lines if line.get_marker() == "*")
    expected = [4, found.n[0]] if objective is None else [1, 2]
    np.testing.assert_allclose(star.get_xydata()[0], expected, atol=0.02)


@pytest.mark.parametrize("region", [None, fo.Ball([0, 0], 3), fo.Box(upper=[-9, -9])])
def test_a_selection_with_no_region_or_no_pick(ax, region):
    found = fo.select(fo.Normal([[0, 0], [0, 0]]), region, minimize=0, budget=99, rng=1)
    assert found.plot(ax).get_title() == str(found).partition("\n\n")[2].partition("\n")[0]


def test_the_survivors_of_a_sweep(ax):
    found = fo.sweep(fo.Normal([2.5, 0.5, 1.5], 0.01, names=list("abc")), [[1, 2, 3]], rng=1)
    drawn = found.plot(ax)
    assert [label.get_text() for label in drawn.get_yticklabels()] == ["b", "c", "a"]
    assert (drawn.images[0].get_array()[..., 0] < 0.5).sum(axis=1).tolist() == [3, 2, 1]
