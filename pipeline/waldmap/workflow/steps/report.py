"""Draw the figures and the report. summary.json comes last, so it marks a finished run."""

from waldmap.atomic import json_bytes, write_json
from waldmap.output import names
from waldmap.output.figures import draw_figures
from waldmap.output.folder import OutputFolder
from waldmap.output.report import render_report
from waldmap.output.summary import complete_summary, dataset_description
from waldmap.results import results_in
from waldmap.workflow.paths import Work, checksum, read_json


def run(work: Work, threads: int) -> None:
    job, marker = read_json(work.job("report")), work.marker("report")
    config = job["config"]
    summary = complete_summary(read_json(work.analysis), config, job["inputs"])
    results = results_in(work.output, summary)

    folder = OutputFolder(work.output)
    work.unmark("report")
    folder.withdraw("report")
    settings = config["figures"]
    for name, content in draw_figures(results, settings, config["background"], n_jobs=threads):
        folder.write("report", name, content)
    folder.write("report", names.REPORT, render_report(results, work.output, settings))
    folder.write("report", names.DESCRIPTION, json_bytes(dataset_description(config)))
    folder.write("report", names.SUMMARY, json_bytes(summary))
    folder.withdraw("plan")
    write_json(marker, {"summary": checksum(work.output / names.SUMMARY)})
