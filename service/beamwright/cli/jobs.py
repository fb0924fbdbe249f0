"""The commands that list, cancel and delete jobs."""

from typing import Annotated

import typer

from beamwright.cli.console import table
from beamwright.cli.options import JobId, Output, Service, enum_option
from beamwright.client.files.messages import enum_name
from beamwright.v1.design_service_pb2 import ListJobsResponse
from beamwright.v1.job_pb2 import Job, JobState


def jobs(
    output: Output,
    service: Service,
    state: Annotated[int | None, enum_option(JobState, "Only jobs in this state")] = None,
    limit: Annotated[int, typer.Option(min=1, metavar="N", help="The most jobs to list.")] = 50,
) -> None:
    """List a service's jobs, the newest first."""
    found = ListJobsResponse()
    with service.connect(embedded=False) as client:
        while True:
            page = client.list_jobs(
                state=JobState.ValueType(state or 0),
                page_size=min(limit - len(found.jobs), 1000),
                page_token=found.next_page_token,
            )
            found.jobs.extend(page.jobs)
            found.next_page_token = page.next_page_token
            if not page.next_page_token or len(found.jobs) >= limit:
                break
    listing = table(["id", "kind", "state", "created (UTC)"], map(_row, found.jobs), text=4)
    listing.columns[0].no_wrap = True
    more = ["There are older jobs: raise --limit."] if found.next_page_token else []
    output.show(found, listing if found.jobs else "No jobs.", *more)


def _row(job: Job) -> list[str]:
    created = f"{job.create_time.ToDatetime():%Y-%m-%d %H:%M}"
    return [job.id, job.kind, enum_name(JobState, job.state), created]


def cancel(job_id: JobId, output: Output, service: Service) -> None:
    """Stop a job. A search keeps the best design that it had found."""
    with service.connect(embedded=False) as client:
        job = client.cancel_job(job_id)
    output.show(job, f"{job.id}: {enum_name(JobState, job.state)}")


def delete(job_id: JobId, output: Output, service: Service) -> None:
    """Remove a job that has ended."""
    with service.connect(embedded=False) as client:
        output.show(client.delete_job(job_id), f"{job_id}: deleted")
