"""Pairs of triggers at zero lag and in time slides, and their scores."""

PAIRS = "work/{search}/pairs/{chunk}/{block}.parquet"
SCORED = "work/{search}/scored/{chunk}/{group}.parquet"


def each_kind(folder, pattern, **wildcards):
    """Return by key the files of each kind of event: every pair of detectors, and every single."""
    return {key: expand(own, **wildcards) for key, own in wire._by_kind(folder, pattern).items()}


rule pair:
    """Pair one chunk's triggers in one block of slides, and find its singles."""
    input:
        triggers=lambda w: expand(TRIGGERS, search=w.search, chunk=layout.near(w.chunk), group=GROUPS),
        bank=BANK,
    output:
        **wire._by_kind("pairs", PAIRS),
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
        unpack(lambda w: each_kind("pairs", PAIRS, search=w.search, chunk=w.chunk, block=range(layout.blocks))),
        conditioned=lambda w: every_detector(CONDITIONED, layout.near(w.chunk), w.search),
        bank=BANK,
    output:
        **wire._by_kind("scored", SCORED),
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
