"""Pairs of triggers at zero lag and in time slides, and their scores."""

PAIRS = "work/{search}/pairs/{chunk}/{block}.parquet"
SCORED = "work/{search}/scored/{chunk}/{group}.parquet"


rule pair:
    """Pair one chunk's triggers in one block of slides."""
    input:
        triggers=lambda w: expand(TRIGGERS, search=w.search, chunk=layout.near(w.chunk), group=GROUPS),
        bank=BANK,
    output:
        pairs=PAIRS,
    log:
        "logs/pair/{search}/{chunk}/{block}.log",
    benchmark:
        "logs/pair/{search}/{chunk}/{block}.tsv"
    params:
        **wire.params(
            "pair",
            lambda w: {"block": int(w.block), "blocks": layout.blocks, "span_s": layout.span_s(w.chunk)},
        ),
    resources:
        **wire.resources("pair"),
    shell:
        RUN_STAGE


rule score:
    """Refine one chunk's pairs in one group of banks; give veto statistics and the coherent score."""
    input:
        pairs=lambda w: expand(PAIRS, search=w.search, chunk=w.chunk, block=range(layout.blocks)),
        conditioned=lambda w: both_detectors(CONDITIONED, layout.near(w.chunk), w.search),
        bank=BANK,
    output:
        scored=SCORED,
    log:
        "logs/score/{search}/{chunk}/{group}.log",
    benchmark:
        "logs/score/{search}/{chunk}/{group}.tsv"
    params:
        **wire.params("score", banks_of_group),
    resources:
        **wire.resources("score"),
    shell:
        RUN_STAGE
