"""The result, for people."""

# The report prints the config. These keys change no result, so they do not rebuild it.
REPORT_KEYS = [
    *(key for key in type(settings).model_fields if key not in ("out", "jobs", "studies", "data")),
    *(f"data.{key}" for key in type(settings.data).model_fields if key != "download"),
]


def sensitivity_files(wildcards):
    if not layout.injected_runs:
        return {}
    return {"injections": "injections.parquet", "rates": "rates.parquet", "rates_summary": "rates.json"}


rule report:
    """Write the figures and pages."""
    input:
        unpack(sensitivity_files),
        candidates="candidates.parquet",
        vetoed="vetoed.parquet",
        background="background.parquet",
        summary="summary.json",
        model=ranked("model.npz"),
        live=ranked("live.parquet"),
        run_summary=ranked("summary.json"),
        segments=both_detectors(SEGMENTS, layout.by_name),
        conditioned=both_detectors(CONDITIONED, layout.by_name),
        known_events=KNOWN_EVENTS,
        bank=BANK,
    output:
        index="report/index.html",
    log:
        "logs/report.log",
    benchmark:
        "logs/report.tsv"
    params:
        **wire.params("report", lambda w: {"out": "."}, keys=REPORT_KEYS),
    resources:
        **wire.resources("report"),
    shell:
        RUN_STAGE
