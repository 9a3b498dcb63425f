"""Draw the figures and the report. summary.json comes last, so it marks a finished run."""

from waldmap.base.errors import InputError
from waldmap.base.files import json_bytes, plain, read_json, write_json
from waldmap.figures.drawing import draw_figures
from waldmap.report.document import render_report
from waldmap.report.verdicts import headlines
from waldmap.results import names
from waldmap.results.description import dataset_description
from waldmap.results.folder import OutputFolder
from waldmap.results.reader import results_in
from waldmap.results.summary import Outcome, summarise
from waldmap.workflow.jobs import Reported, ReportJob
from waldmap.workflow.paths import SUPERSEDED, Work, checksum


def run(work: Work, threads: int, key: str) -> str:
    job = work.read_job("report", key, ReportJob)
    if not work.marker("maps", job.maps).exists():
        raise InputError(SUPERSEDED)
    summary = plain(summarise(read_json(work.analysis, Outcome), job.config, job.inputs))
    results = results_in(work.output, summary)

    folder = OutputFolder(work.output)
    work.unmark("report")
    folder.withdraw("report")
    settings = job.config.figures
    for name, content in draw_figures(results, settings, job.config.background, n_jobs=threads):
        folder.write("report", name, content)
    page = render_report(results, work.output, settings, n_jobs=threads)
    folder.write("report", names.REPORT, page)
    findings = headlines(results)
    folder.write("report", names.DESCRIPTION, json_bytes(dataset_description(job.config)))
    folder.write("report", names.SUMMARY, json_bytes(summary))
    folder.withdraw("plan")
    write_json(
        work.marker("report", key), Reported(checksum(work.output / names.SUMMARY), findings)
    )
    return "Drew the figures and the report"
