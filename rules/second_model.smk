"""The same injections, made with `injections.second_model`."""


rule draw_second:
    """Make the waveforms of one set of injections again."""
    input:
        drawn=DRAWN,
        segments=lambda w: every_detector(SEGMENTS, [w.chunk]),
        conditioned=lambda w: every_detector(CONDITIONED, [w.chunk]),
        checked=model_checked(settings.injections.second_model or settings.injections.model),
    output:
        drawn=SECOND_DRAWN,
        signals=SECOND_SIGNALS,
    log:
        "logs/draw_second/{chunk}/{set}.log",
    benchmark:
        "logs/draw_second/{chunk}/{set}.tsv"
    params:
        **wire.params("draw_second", own_noise),
    resources:
        **wire.resources("draw_second"),
    shell:
        RUN_STAGE


rule inject_second:
    """Search a window around each of them."""
    input:
        drawn=SECOND_DRAWN,
        signals=SECOND_SIGNALS,
        strain=lambda w: every_detector(STRAIN, layout.near(w.chunk)),
        conditioned=lambda w: every_detector(CONDITIONED, layout.near(w.chunk)),
        bank=BANK,
    output:
        **wire._by_kind("recovered", SECOND_RECOVERED),
    log:
        "logs/inject_second/{chunk}/{set}.log",
    benchmark:
        "logs/inject_second/{chunk}/{set}.tsv"
    params:
        **wire.params("inject_second", lambda w: {"span_s": layout.span_s(w.chunk)}),
    resources:
        **wire.resources("inject_second"),
    shell:
        RUN_STAGE


rule rank_second:
    """Rank them against the background of the real search."""
    input:
        unpack(lambda w: recovered_sets(SECOND_RECOVERED)),
        drawn=lambda w: injection_sets(SECOND_DRAWN),
        model=ranked(WHOLE_MODEL, MAIN, layout.injected_runs),
        bank=BANK,
    output:
        injections=SECOND_RANKED,
    log:
        "logs/rank_second.log",
    benchmark:
        "logs/rank_second.tsv"
    params:
        **wire.params("rank_second", lambda w: {"runs": layout.injected_runs}),
    resources:
        **wire.resources("rank_second"),
    shell:
        RUN_STAGE
