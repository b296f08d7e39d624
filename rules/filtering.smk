"""Single-detector triggers."""

TRIGGERS = "work/{search}/triggers/{chunk}/{group}.parquet"
GROUPS = range(len(layout.groups))


def banks_of_group(wildcards):
    return {"banks": layout.groups[int(wildcards.group)]}


rule filter:
    """Filter one chunk of every detector with one group of banks."""
    input:
        conditioned=lambda w: every_detector(CONDITIONED, [w.chunk], w.search),
        bank=BANK,
    output:
        triggers=TRIGGERS,
    log:
        "logs/filter/{search}/{chunk}/{group}.log",
    benchmark:
        "logs/filter/{search}/{chunk}/{group}.tsv"
    params:
        **wire.params("filter", banks_of_group),
    resources:
        **wire.resources("filter"),
    shell:
        RUN_STAGE
