import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from qiskit.quantum_info import SparsePauliOp

from qiskit_aequo import visualization
from tests.support import bell, depolarizing, estimate, generic_circuit, ground

REPORT = estimate(*ground("h2_631g")[:2], precision=0.01).reports[0]
EXTRAPOLATED = estimate(
    bell(),
    SparsePauliOp(["XX", "ZZ"]),
    mode=depolarizing(0.03),
    default_shots=4000,
    resilience_level=2,
).reports[0]


def axes():
    return Figure().subplots()


def test_plots_show_the_reports_numbers():
    line = visualization.plot_error(REPORT, axes=axes()).lines[0]
    assert line.get_xydata().tolist() == [[step.shots, step.stds[0]] for step in REPORT.history]
    bars = visualization.plot_shots(REPORT, limit=1000, axes=axes()).patches
    assert sum(bar.get_height() for bar in bars) == REPORT.shots
    bars = visualization.plot_contributions(REPORT, axes=axes()).patches
    assert sum(bar.get_width() for bar in bars) == pytest.approx(100)


def test_the_extrapolation_shows_each_factor_and_the_result():
    found = EXTRAPOLATED.extrapolation
    measured, result = visualization.plot_extrapolation(EXTRAPOLATED, ax=axes()).containers
    assert measured.lines[0].get_xydata().T.tolist() == [list(found.factors), [*found.evs[:, 0]]]
    assert result.lines[0].get_xydata().tolist() == [[0, EXTRAPOLATED.evs[0]]]
    with pytest.raises(ValueError, match="resilience_level=2"):
        visualization.plot_extrapolation(REPORT)


def test_the_graph_joins_the_terms_that_commute():
    report = estimate(generic_circuit(2), SparsePauliOp(["XX", "ZZ", "ZI"], [1, 2, 3])).reports[0]
    drawn = visualization.plot_graph(report, max_cliques=0, axes=axes())

    def label_at(point):
        return min(
            drawn.texts, key=lambda text: np.linalg.norm(text.get_position() - point)
        ).get_text()

    edges = {frozenset(map(label_at, line.get_xydata())) for line in drawn.lines}
    assert edges == {frozenset({"XX", "ZZ"}), frozenset({"ZZ", "ZI"})}


@pytest.mark.parametrize("name", visualization.__all__)
def test_titles_stay_text_and_empty_reports_are_refused(name):
    plot, title = getattr(visualization, name), r"$5 for \oops{ and $6"
    drawn = plot(EXTRAPOLATED, title=title)
    drawn.figure.canvas.draw()
    pyplot.close(drawn.figure)
    assert drawn.get_title() == title
    with pytest.raises(ValueError, match="no shots"):
        plot(estimate(bell(), "II").reports[0])


@pytest.mark.parametrize("name", visualization.__all__)
def test_plots_draw_on_ax_as_qiskits_do(name):
    plot, mine = getattr(visualization, name), axes()
    assert plot(EXTRAPOLATED, ax=mine) is mine
    assert mine.has_data()
    with pytest.raises(TypeError, match="not both"):
        plot(EXTRAPOLATED, ax=mine, axes=axes())
