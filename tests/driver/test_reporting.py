import logging
import sys

import numpy as np
import pytest

from qiskit_aequo.__main__ import main
from qiskit_aequo.driver import progress
from tests.support import bell, estimate, ground

CIRCUIT, HAMILTONIAN, ENERGY = ground("h2_sto3g")


def test_the_report_adds_up_and_prints_short():
    result = estimate(CIRCUIT, HAMILTONIAN, precision=2e-3)
    (report,) = result.reports
    by_round = np.sum([clique.shots for clique in report.cliques], axis=0)
    assert np.cumsum(by_round).tolist() == [step.shots for step in report.history]
    assert report.history[-1].evs == report.evs == result.data.evs
    assert sum(clique.variance for clique in report.cliques) == pytest.approx(
        report.stds**2, rel=0.05
    )
    lines = str(report).splitlines()
    assert len(lines) == 4
    assert lines[0] == f"estimate  {report.evs[0]:.4f} ± {report.stds[0]:.4f}"
    assert f"{report.shots:,}" in lines[2]


def test_the_callback_and_the_log_hear_of_each_round(caplog):
    seen = []
    with caplog.at_level(logging.INFO, logger="qiskit_aequo"):
        report = estimate(CIRCUIT, HAMILTONIAN, default_shots=2000, callback=seen.append).reports[0]
    assert [(step.round, step.shots) for step in seen] == [
        (s.round, s.shots) for s in report.history
    ]
    assert len(caplog.records) == report.rounds == 4


@pytest.mark.parametrize(
    ("wanted", "terminal", "long", "shown"),
    [
        (None, True, True, True),
        (None, True, False, False),
        (None, False, True, False),
        (False, True, True, False),
        (True, False, False, True),
    ],
)
def test_the_bar_shows_on_long_interactive_runs(wanted, terminal, long, shown, capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0 if long else 1e9)
    estimate(bell(), "ZI", default_shots=2000, progress=wanted)
    written = capsys.readouterr().err
    assert ("2,000/2,000 shots, round 4" in written and "±" in written) if shown else not written


def test_the_main_command(capsys):
    main(["h2_sto3g", "--seed", "0"])
    lines = capsys.readouterr().out.splitlines()
    value, error, exact = (float(line.split()[1]) for line in lines[1:4])
    assert exact == pytest.approx(ENERGY, abs=1e-5)
    assert abs(value - exact) < 4 * error < 4 * 1.8e-3
    # Qiskit's five groups have the cost 0.195 on this state.
    assert int(lines[-1].split()[2].replace(",", "")) == pytest.approx(0.195 / error**2, rel=0.02)
    with pytest.raises(SystemExit):
        main(["water"])
    assert "h2_sto3g" in capsys.readouterr().err
