"""Whitened strain, and the time that is searched."""

CONDITIONED = "work/conditioned/{detector}/{chunk}.h5"
SEGMENTS = "work/segments/{detector}/{chunk}.parquet"


def both_detectors(pattern, chunks):
    """Return the files of some chunks, all of the first detector's and then all of the second's."""
    return [pattern.format(detector=name, chunk=chunk) for name in settings.detectors for chunk in chunks]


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
        **wire.params("condition", lambda w: {"detector": w.detector}),
    resources:
        **wire.resources("condition"),
    shell:
        RUN_STAGE
