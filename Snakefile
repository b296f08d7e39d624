"""A higher-mode search for intermediate-mass-ratio inspirals. With no config it runs the demo.

Paths in the rules start from the folder of the results. docs/cluster.md lists the targets.
"""

from snakemake.utils import min_version

from imrisearch.workflow import controller
from imrisearch.workflow._listing import require_mirror
from imrisearch.workflow.layout import COMPARISON, MAIN, needs_more_than_lalsuite
from imrisearch.workflow.wiring import COSTS, RUN_STAGE, Wiring

min_version("9.27")

layout = controller.start(workflow)
settings = layout.config
wire = Wiring(layout)


workdir: settings.out


onstart:
    require_mirror(layout._listing, settings, workflow.dag_settings.targets)
    controller.begin_jobs(layout)


wildcard_constraints:
    search=f"{MAIN}|{COMPARISON}",
    detector=r"[A-Z]\d",
    run=r"\w+",
    chunk=r"\w+-\d+-\d+",
    model=r"\w+",
    bank=r"\d+",
    block=r"\d+",
    group=r"\d+",
    set=r"\d+",
    shard=r"\d+",
    slot=r"\d+",


include: "rules/bank.smk"
include: "rules/strain.smk"
include: "rules/conditioning.smk"
include: "rules/filtering.smk"
include: "rules/coincidence.smk"
include: "rules/ranking.smk"
include: "rules/follow_up.smk"
include: "rules/sensitivity.smk"
include: "rules/second_model.smk"
include: "rules/report.smk"
include: "rules/studies.smk"
include: "rules/targets.smk"


rule all:
    """Everything: candidates, rate limits if there are injections, and the report."""
    input:
        "report/index.html",
        wire.outputs("export", EXPORTED),
