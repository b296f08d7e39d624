"""Give one bank its share of the templates, and complete it."""

from imrisearch.bank.clusters import Clusters
from imrisearch.bank.finishing import finish_bank
from imrisearch.bank.placement import Placement, share_templates
from imrisearch.bank.store import read_record, write_record
from imrisearch.cli.job import Job


def run(job: Job) -> None:
    settings, index = job.config.bank, int(job.args["bank"])
    gains = [read_record(path, Placement).gains for path in job.input["placed"]]
    bank = finish_bank(
        read_record(job.input["placed"][index], Placement),
        read_record(job.one("clusters"), Clusters),
        index,
        settings.samples.modes,
        share_templates(gains, settings.placement.max_templates)[index],
        settings.placement.fine_templates,
    )
    write_record(job.output["finished"], bank, job.settings)
