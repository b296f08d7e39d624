"""Injections, the sensitive volume and rate limits."""

import os

from imrisearch.sensitivity.plan import _first_injection
from imrisearch.workflow.prepare import digest

DRAWN = "work/injections/{chunk}/{set}.parquet"
SIGNALS = "work/injections/{chunk}/{set}.h5"
RECOVERED = "work/{search}/recovered/{chunk}/{set}.parquet"
RANKED_INJECTIONS = "work/{search}/injections.parquet"
RUN_NOISE = "work/noise/{run}.npz"
EXPORTED = "sensitivity-injections.hdf5"
# The second model's files lie as a search's do.
SECOND = "second"
SECOND_DRAWN, SECOND_SIGNALS = (own_copy(pattern, SECOND) for pattern in (DRAWN, SIGNALS))
SECOND_RECOVERED, SECOND_RANKED = (
    pattern.replace("{search}", SECOND) for pattern in (RECOVERED, RANKED_INJECTIONS)
)


def injection_sets(pattern, **wildcards):
    if not layout.injected_chunks:
        raise WorkflowError("This target needs injections. Set injections.count.")
    sets = range(settings.injections.sets_per_chunk)
    return expand(pattern, chunk=layout.injected_chunks, set=sets, **wildcards)


def recovered_sets(pattern, **wildcards):
    return {key: injection_sets(own, **wildcards) for key, own in wire._by_kind("recovered", pattern).items()}


def comparison_files(wildcards):
    if not layout.compares:
        return {}
    return {
        "injections_22": RANKED_INJECTIONS.format(search=COMPARISON),
        "background_22": ranked("background.parquet", COMPARISON, layout.injected_runs),
        "live_22": ranked("live.parquet", COMPARISON, layout.injected_runs),
        "summaries": ranked("summary.json", MAIN, layout.injected_runs),
        "summaries_22": ranked("summary.json", COMPARISON, layout.injected_runs),
    }


def own_noise(wildcards):
    """Return what sets a run's injections apart, unless they are drawn for `injections.noise_curves`."""
    run = layout.by_name[wildcards.chunk].run
    if (curves := layout._noise_curves.get(run)) in (None, settings.injections.noise_curves):
        return {}
    files = [digest(curve) for curve in curves if os.path.isabs(curve)]
    return {"noise_curves": curves, "curve_files": files, "first_injection": _first_injection(settings, run)}


def draw_job(wildcards):
    return {"set": int(wildcards.set), "rate_hz": layout.injection_rate_hz} | own_noise(wildcards)


rule draw:
    """Draw one set of a chunk's injections and make their waveforms."""
    input:
        segments=lambda w: every_detector(SEGMENTS, [w.chunk]),
        conditioned=lambda w: every_detector(CONDITIONED, [w.chunk]),
        checked=model_checked(settings.injections.model),
    output:
        drawn=DRAWN,
        signals=SIGNALS,
    log:
        "logs/draw/{chunk}/{set}.log",
    benchmark:
        "logs/draw/{chunk}/{set}.tsv"
    params:
        **wire.params("draw", draw_job),
    resources:
        **wire.resources("draw"),
    shell:
        RUN_STAGE


rule inject:
    """Search a window around each injection of one set."""
    input:
        drawn=DRAWN,
        signals=SIGNALS,
        strain=lambda w: every_detector(STRAIN, layout.near(w.chunk)),
        conditioned=lambda w: every_detector(CONDITIONED, layout.near(w.chunk), w.search),
        bank=BANK,
    output:
        **wire._by_kind("recovered", RECOVERED),
    log:
        "logs/inject/{search}/{chunk}/{set}.log",
    benchmark:
        "logs/inject/{search}/{chunk}/{set}.tsv"
    params:
        **wire.params("inject", lambda w: {"span_s": layout.span_s(w.chunk)}),
    resources:
        **wire.resources("inject"),
    shell:
        RUN_STAGE


rule rank_injections:
    """Rank the injections against the background of the real search."""
    input:
        unpack(lambda w: recovered_sets(RECOVERED, search=w.search)),
        drawn=lambda w: injection_sets(DRAWN),
        model=lambda w: ranked(WHOLE_MODEL, w.search, layout.injected_runs),
        segments=every_detector(SEGMENTS, layout.injected_chunks),
        bank=BANK,
    output:
        injections=RANKED_INJECTIONS,
    log:
        "logs/rank_injections/{search}.log",
    benchmark:
        "logs/rank_injections/{search}.tsv"
    params:
        **wire.params("rank_injections", lambda w: {"runs": layout.injected_runs}),
    resources:
        **wire.resources("rank_injections"),
    shell:
        RUN_STAGE


rule publish_injections:
    """Put the main search's injections beside the other results."""
    input:
        RANKED_INJECTIONS.format(search=MAIN),
    output:
        "injections.parquet",
    log:
        "logs/publish_injections.log",
    localrule: True
    shell:
        "(cp {input} .partial-{output} && mv .partial-{output} {output}) 2> {log}"


rule measure_noise:
    """Sample one run's noise, by which VT is scaled to a run without injections."""
    input:
        segments=lambda w: every_detector(SEGMENTS, layout.names(w.run)),
        conditioned=lambda w: every_detector(CONDITIONED, layout.names(w.run)),
    output:
        noise=RUN_NOISE,
    log:
        "logs/measure_noise/{run}.log",
    benchmark:
        "logs/measure_noise/{run}.tsv"
    params:
        **wire.params("measure_noise"),
    resources:
        **wire.resources("measure_noise"),
    shell:
        RUN_STAGE


rule export:
    """Write the injections in the LVK's layout."""
    input:
        injections="injections.parquet",
        live=ranked("live.parquet"),
    output:
        exported=EXPORTED,
    log:
        "logs/export.log",
    benchmark:
        "logs/export.tsv"
    params:
        **wire.params("export"),
    resources:
        **wire.resources("export"),
    shell:
        RUN_STAGE


rule rates:
    """Give the sensitive volume and the rate limits."""
    input:
        unpack(comparison_files),
        injections="injections.parquet",
        injections_second=[SECOND_RANKED] if settings.injections.second_model else [],
        noise=expand(RUN_NOISE, run=layout._measured_runs),
        background="background.parquet",
        live=ranked("live.parquet"),
        candidates="candidates.parquet",
        followed=wire.outputs("follow_up", FOLLOWED),
        network_summary=[] if IS_ONE_PAIR else ["summary.json"],
        model=lambda w: settings.ranking.model_file or [],
    output:
        rates="rates.parquet",
        rates_csv="rates.csv",
        summary="rates.json",
    log:
        "logs/rates.log",
    benchmark:
        "logs/rates.tsv"
    params:
        **wire.params("rates", lambda w: {"noise_curves": layout._noise_curves}),
    resources:
        **wire.resources("rates"),
    shell:
        RUN_STAGE
