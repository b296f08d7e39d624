"""Whitened strain, and the time that is searched."""

CONDITIONED = "work/conditioned/{detector}/{chunk}.h5"
SEGMENTS = "work/segments/{detector}/{chunk}.parquet"
# Every higher-mode search has the same holes, so only a search of one mode passes its modes on.
CONDITION_KEYS = ["conditioning", *["modes"] * (len(settings.modes) == 1)]


def own_copy(pattern, search):
    """Return the pattern of conditioning's files for a search. The comparison has holes of its own."""
    return pattern if search == MAIN else pattern.replace("work/", f"work/{search}/")


def every_detector(pattern, chunks, search=MAIN):
    """Return the files of some chunks, all of one detector's and then all of the next one's."""
    pattern = own_copy(pattern, search)
    return [pattern.format(detector=name, chunk=chunk) for name in settings.detectors for chunk in chunks]


def condition_job(wildcards):
    return {"detector": wildcards.detector}


rule condition:
    """Estimate the noise, whiten, and cut holes in one detector's chunk."""
    input:
        strain=lambda w: expand(STRAIN, detector=w.detector, chunk=layout.near(w.chunk)),
        bank=BANK,
    output:
        conditioned=CONDITIONED,
        segments=SEGMENTS,
    log:
        "logs/condition/{detector}/{chunk}.log",
    benchmark:
        "logs/condition/{detector}/{chunk}.tsv"
    params:
        **wire.params("condition", condition_job, keys=CONDITION_KEYS),
    resources:
        **wire.resources("condition"),
    shell:
        RUN_STAGE


rule condition_22:
    """The same for the comparison, with the 22 mode alone."""
    input:
        strain=lambda w: expand(STRAIN, detector=w.detector, chunk=layout.near(w.chunk)),
        bank=BANK,
    output:
        conditioned=own_copy(CONDITIONED, "{search}"),
        segments=own_copy(SEGMENTS, "{search}"),
    log:
        "logs/condition/{search}/{detector}/{chunk}.log",
    benchmark:
        "logs/condition/{search}/{detector}/{chunk}.tsv"
    wildcard_constraints:
        search=COMPARISON,
    params:
        **wire.params("condition_22", condition_job),
    resources:
        **wire.resources("condition_22"),
    shell:
        RUN_STAGE
