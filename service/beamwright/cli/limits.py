"""The command that finds how many failures an array can take."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, Any

import typer
from rich.console import RenderableType

from beamwright.cli.console import table, verdict
from beamwright.cli.directions import read_heal_spec
from beamwright.cli.follow import require_success, run_job
from beamwright.cli.options import Output, Service, SpecFile, from_flags
from beamwright.v1.job_pb2 import Task
from beamwright.v1.limits_pb2 import Endurance, FailureOrder, FailureStep, LimitsReport, LimitsTask

_CRITICAL_SHOWN = 10
_HEADER = ["element", "restored", "sidelobe (dB)", "half power (deg)", "width (deg)", "gain (dB)"]


def _flag(name: str, metavar: str | None, help: str) -> Any:
    return typer.Option(name, metavar=metavar, help=help, rich_help_panel="Study")


@dataclass(frozen=True)
class Study:
    """Fields of LimitsTask."""

    width_allowance: Annotated[
        float | None,
        _flag("--width-allowance", "SHARE", "How much the beam may widen. Default: 0.5."),
    ] = None
    random_orders: Annotated[
        int | None, _flag("--random-orders", "N", "Random orders of failure. Default: 20.")
    ] = None
    max_failures: Annotated[
        int | None, _flag("--max-failures", "N", "Follow no random or worst order further.")
    ] = None
    single_failure_weights: Annotated[
        bool, _flag("--weights", None, "Put healed weights for every single failure in the JSON.")
    ] = False
    seed: Annotated[int, _flag("--seed", "N", "The same seed gives the same orders.")] = 0
    time_limit_seconds: Annotated[
        float | None, _flag("--time-limit", "SECONDS", "End then, with what has been found.")
    ] = None


def limits(
    spec: SpecFile,
    study: Study,
    output: Output,
    service: Service,
    order: Annotated[
        list[str] | None,
        _flag("--order", "I,J,...", "Elements in the order in which they die. May be repeated."),
    ] = None,
) -> None:
    """Find how many failures an array can take, and which elements are most critical."""
    task = from_flags(LimitsTask, study)
    task.problem.CopyFrom(read_heal_spec(spec))
    task.given.extend(map(_read_order, order or ()))
    with service.connect() as client:
        job = run_job(client, Task(limits=task))
    if job.outcome.HasField("limits"):
        output.show(job.outcome.limits, *summary(job.outcome.limits))
    require_success(job)
    verdict(job.outcome.limits.restorable)


def _read_order(text: str) -> FailureOrder:
    words = text.replace(",", " ").split()
    if not words or not all(re.fullmatch(r"-?[0-9]{1,9}", word) for word in words):
        message = f"{text!r} is no list of elements such as 1,2,3"
        raise typer.BadParameter(message, param_hint="--order")
    return FailureOrder(elements=map(int, words))


def summary(report: LimitsReport) -> Iterator[RenderableType]:
    """A study as people read it."""
    spec = (
        f"sidelobes of {report.sidelobe_db:g} dB" if report.HasField("sidelobe_db") else "the mask"
    )
    yield (
        f"Restored means {spec}, with a beam of at most {report.allowed_half_power_deg:.2f} "
        f"degrees at half power and {report.allowed_width_deg:.2f} at the sidelobe level."
    )
    for number, course in enumerate(report.given):
        yield from _course(f"Given order {number}", course)
    if report.HasField("worst_found"):
        yield from _course("Worst order found", report.worst_found)
    if report.random:
        yield f"\n{len(report.random)} random orders"
        shares = enumerate(report.random_share_restored, 1)
        yield table(["failures", "still restored"], [[k, f"{share:.0%}"] for k, share in shares])
    if report.critical:
        yield "\nSingle failures, the most critical first"
        yield table(_HEADER, [_row(one.healed) for one in report.critical[:_CRITICAL_SHOWN]])
    if report.time_limit_reached:
        yield "\nThe time limit ended the study early."
    elif not report.restorable:
        yield "The array cannot be restored even before any further failure."


def _course(title: str, course: Endurance) -> Iterator[RenderableType]:
    more = " or more" if course.tolerated == len(course.steps) else ""
    yield f"\n{title}: failures tolerated: {course.tolerated}{more}"
    yield table(_HEADER, map(_row, course.steps))


def _row(step: FailureStep) -> list[object]:
    return [
        step.element,
        "yes" if step.restored else "no",
        f"{step.sidelobe_db:.2f}",
        f"{step.half_power_deg:.2f}",
        f"{step.width_deg:.2f}",
        f"{step.taper_gain_db:.2f}",
    ]
