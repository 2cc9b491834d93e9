"""`relayveil.sweep` and `relayveil.figures`: the experiments, with their plots saved."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from ...flowgraphs.experiments.folder import PLOT
from ...flowgraphs.experiments.outputs import write_new
from ...flowgraphs.experiments.plan import load_plan
from ...flowgraphs.experiments.sweep import Progress, SweepResult, run_sweep
from ...flowgraphs.experiments.workers import WorkerSettings
from ...flowgraphs.run import PathName
from ...flowgraphs.scenario import ScenarioSource
from .drawing import render
from .style import styled
from .sweep import sweep_figure


def sweep(
    scenario: ScenarioSource = None,
    *,
    out: PathName,
    workers: int | None = None,
    scheduler: str | None = None,
    transmit: bool = False,
    on_progress: Callable[[Progress], None] | None = None,
    **settings: Any,
) -> SweepResult:
    """Run a grid into the folder `out`, or resume it there.

    Other keyword arguments are `target_errors`, `target_width`, `stop_on` and the scenario keys,
    each of which may be a sequence, or text such as "0:20:2".
    """
    where = WorkerSettings.parse({"workers": workers, "scheduler": scheduler})
    plan = load_plan(scenario, **settings)
    return run_sweep(plan, Path(out), where, transmit, on_progress, _save_plot)


def _save_plot(result: SweepResult) -> None:
    if not (result.folder / PLOT).exists():
        with styled():
            write_new(result.folder / PLOT, render(sweep_figure(result.swept, result.rows), "png"))
