"""Strain at the analysis rate, and the known events. No other rule uses the network."""

from imrisearch.strain.events import GWOSC
from imrisearch.workflow.inputs import StrainInputs, config_keys, file_digest, glitch_files

STRAIN = "work/strain/{detector}/{chunk}.h5"
KNOWN_EVENTS = "work/known_events.parquet"

strain_inputs = StrainInputs(settings.data)
download_settings = {"download": settings.data.download.model_dump()}
downloads_strain = settings.data.source == GWOSC

# A limit given with --resources stands.
if "downloads" not in workflow.global_resources:
    workflow.register_resource("downloads", settings.data.download.parallel)


def strain_job(wildcards):
    """The fingerprint reruns a job when one of its files or its part of a list changes."""
    chunk = layout.by_name[wildcards.chunk]
    return {"detector": wildcards.detector, "inputs": strain_inputs.fingerprint(wildcards.detector, chunk)}


rule strain:
    """Read, download or simulate one detector's chunk, and reduce it to the analysis rate."""
    input:
        # Snakemake takes a brace for a wildcard. The fingerprint watches such a file all the same.
        recorded_glitches=[path for path in glitch_files(settings.data) if "{" not in path],
    output:
        strain=STRAIN,
    log:
        "logs/strain/{detector}/{chunk}.log",
    benchmark:
        "logs/strain/{detector}/{chunk}.tsv"
    params:
        **wire.params("strain", strain_job, config_keys(settings.data), download_settings),
    resources:
        **wire.resources("strain"),
        downloads=int(downloads_strain),
    shell:
        RUN_STAGE


rule known_events:
    """List the events to name, and to keep out of the background."""
    output:
        known_events=KNOWN_EVENTS,
    log:
        "logs/known_events.log",
    benchmark:
        "logs/known_events.tsv"
    localrule: True
    params:
        **wire.params(
            "known_events", lambda w: {"inputs": file_digest(settings.known_events)}, None, download_settings
        ),
    resources:
        **wire.resources("known_events"),
    shell:
        RUN_STAGE


# Compute nodes often have no network.
if downloads_strain:

    localrules:
        strain,
