"""The benchmark's plots."""

from pathlib import Path

from matplotlib.figure import Figure


def plot_error_against_shots(curves: dict[str, dict[int, float]], title: str, path: Path) -> None:
    """Draw each method's root-mean-square error, given in Hartree by shots."""
    figure = Figure(figsize=(7.5, 4.2), layout="constrained")
    axes = figure.subplots()
    for (method, errors), marker in zip(curves.items(), "osD^v<>P", strict=False):
        ours = method == "default"
        axes.loglog(
            list(errors),
            [1000 * error for error in errors.values()],
            marker=marker,
            markersize=7 if ours else 4,
            linewidth=2.5 if ours else 1,
            label="qiskit-aequo" if ours else method,
        )
    axes.axhline(1.6, color="grey", linestyle=":", label="1.6 mHa")
    axes.set(xlabel="shots", ylabel="RMSE (mHa)")
    axes.set_title(title, parse_math=False)
    axes.grid(alpha=0.3)
    figure.legend(loc="outside right center", frameon=False)
    figure.savefig(path, dpi=110)
