"""The result, for people."""

from pathlib import Path

# The report prints the config. These keys change no result, so they do not rebuild it.
REPORT_KEYS = [
    *(key for key in type(settings).model_fields if key not in ("out", "jobs", "studies", "data")),
    *(f"data.{key}" for key in type(settings.data).model_fields if key != "download"),
]
STUDIES_SHOWN = ("effectualness", "amplitude_matches", "banks", "mode_content", "model_matches")


def sensitivity_files(wildcards):
    if not layout.injected_runs:
        return {}
    files = {"injections": "injections.parquet", "rates": "rates.parquet", "rates_summary": "rates.json"}
    if settings.injections.compare_22:
        files["injections_22"] = f"work/{COMPARISON}/injections.parquet"
    return files


def study_files(wildcards):
    """The studies that have been run or are asked for now. The report never starts one for the first time."""
    asked = "studies" in workflow.dag_settings.targets
    files = {
        "studies": [f"studies/{name}.parquet" for name in STUDIES_SHOWN],
        "matches": [f"studies/matches/{settings.bank.samples.model}.parquet"],
    }
    return {key: [path for path in paths if asked or Path(path).exists()] for key, paths in files.items()}


rule report:
    """Write the figures and pages."""
    input:
        unpack(sensitivity_files),
        unpack(study_files),
        candidates="candidates.parquet",
        vetoed="vetoed.parquet",
        summary="summary.json",
        model=ranked("model.npz"),
        triggers=expand(TRIGGERS, search=MAIN, chunk=layout.by_name, group=GROUPS),
        segments=every_detector(SEGMENTS, layout.by_name),
        conditioned=every_detector(CONDITIONED, layout.by_name),
        followed=wire.outputs("follow_up", FOLLOWED),
        bank=BANK,
    output:
        index="report/index.html",
    log:
        "logs/report.log",
    benchmark:
        "logs/report.tsv"
    threads: 2 if workflow.local_exec else 1
    params:
        **wire.params("report", lambda w: {"costs": COSTS}, keys=REPORT_KEYS),
    resources:
        **wire.resources("report"),
    shell:
        RUN_STAGE
