"""The answer to a heal problem."""

from dataclasses import asdict

from beamwright.model.heal.healing import Healing
from beamwright.model.heal.judge import Figures, measure
from beamwright.model.heal.problem import HealProblem, Objective
from beamwright.model.units import to_db
from beamwright.v1 import array_pb2, problem_pb2
from beamwright.v1 import heal_pb2 as pb
from beamwright.wire.array.design import write_design
from beamwright.wire.array.metrics import write_margin, write_widths


def write_result(
    problem: HealProblem, healing: Healing, intact: Figures | None = None
) -> problem_pb2.Result:
    """Puts the three arrays side by side. The intact one is measured unless it is given."""
    verdict, intact = healing.verdict, intact or measure(problem, problem.weights)
    report = pb.HealReport(
        intact=_write_figures(intact, intact),
        damaged=_write_figures(healing.damaged, intact),
        healed=_write_figures(verdict.figures, intact),
        objective=pb.Objective.Value(f"OBJECTIVE_{problem.goal.name}"),
        changed_elements=verdict.changed.tolist(),
        violations=verdict.violations,
    )
    report.MergeFrom(remarks(healing).heal)
    return problem_pb2.Result(
        meets_spec=verdict.meets_spec,
        margin_db=verdict.margin_db,
        design=problem_pb2.Design(array=write_design(healing.design)),
        metrics=problem_pb2.Metrics(heal=report),
    )


def remarks(healing: object) -> problem_pb2.Metrics:
    """The part of the report that only the search knows."""
    report = pb.HealReport()
    if isinstance(healing, Healing):
        report.relaxations.extend(pb.Relaxation(**asdict(one)) for one in healing.relaxations)
        verdict, bound = healing.verdict, healing.continuous
        if bound is not None:
            sign = -1 if verdict.objective is Objective.HIGHEST_GAIN else 1
            report.quantization.continuous = sign * bound
            report.quantization.quantized = sign * verdict.size
            report.quantization.cost = verdict.size - bound
    return problem_pb2.Metrics(heal=report)


def _write_figures(figures: Figures, intact: Figures) -> pb.PatternFigures:
    lobes = figures.lobes
    return pb.PatternFigures(
        margin_db=figures.margin_db,
        sidelobe_db=figures.sidelobe_db,
        regions=map(write_margin, figures.regions),
        peak=array_pb2.Direction(theta_deg=lobes.peak.theta_deg, phi_deg=lobes.peak.phi_deg),
        pointing_error_deg=figures.pointing_error_deg,
        widths=write_widths(lobes.widths),
        cross_widths=write_widths(lobes.cross_widths),
        taper_gain_db=figures.taper_gain_db,
        peak_change_db=float(to_db(lobes.peak.level / (intact.lobes.peak.level or 1.0))),
    )
