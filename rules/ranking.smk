"""The noise model of each observing run, IFARs, and the tables that users read."""

from dataclasses import asdict

TRAINING = "work/{search}/training/{chunk}.parquet"
RANKED = "work/{search}/ranked/{run}/"
IS_ONE_PAIR = settings._network.is_one_pair
# What ranks further events. In a network, model.npz is that of the leading pair alone.
WHOLE_MODEL = "model.npz" if IS_ONE_PAIR else "network.npz"


def ranked(name, search=MAIN, runs=layout.by_run):
    """Return one of the ranking's files for each run."""
    return expand(RANKED + name, search=search, run=runs)


def training_job(wildcards):
    """A long run can use only a share of the signals."""
    share = layout._training_share(wildcards.chunk)
    return {"share": share} if 0 < share < 1 else {}


# Not watched: these chunks are conditioned again if their run grows.
UNTRAINED = {"skipped": [name for name in layout.by_name if not layout._training_share(name)]}


rule train:
    """Measure the veto statistics of signals added to one chunk."""
    input:
        conditioned=lambda w: every_detector(CONDITIONED, [w.chunk], w.search),
        bank=BANK,
    output:
        training=TRAINING,
    log:
        "logs/train/{search}/{chunk}.log",
    benchmark:
        "logs/train/{search}/{chunk}.tsv"
    params:
        **wire.params("train", training_job, unwatched=UNTRAINED),
    resources:
        **wire.resources("train"),
    shell:
        RUN_STAGE


rule rank:
    """Rank one run's candidates against its time slides."""
    input:
        unpack(lambda w: each_kind("scored", SCORED, search=w.search, chunk=layout.names(w.run), group=GROUPS)),
        training=lambda w: expand(TRAINING, search=w.search, chunk=layout.names(w.run) if layout.trains else []),
        segments=lambda w: every_detector(SEGMENTS, layout.names(w.run), w.search),
        known_events=KNOWN_EVENTS,
        model=lambda w: settings.ranking.model_file or [],
        bank=BANK,
    output:
        **({} if IS_ONE_PAIR else {"network": RANKED + WHOLE_MODEL}),
        model=RANKED + "model.npz",
        candidates=RANKED + "candidates.parquet",
        vetoed=RANKED + "vetoed.parquet",
        background=RANKED + "background.parquet",
        live=RANKED + "live.parquet",
        summary=RANKED + "summary.json",
    log:
        "logs/rank/{search}/{run}.log",
    benchmark:
        "logs/rank/{search}/{run}.tsv"
    params:
        **wire.params(
            "rank",
            lambda w: {"run": w.run, "chunks": [asdict(chunk) for chunk in layout.by_run[w.run]]},
        ),
    resources:
        **wire.resources("rank"),
    shell:
        RUN_STAGE


rule collect:
    """Join the runs."""
    input:
        candidates=ranked("candidates.parquet"),
        vetoed=ranked("vetoed.parquet"),
        background=ranked("background.parquet"),
        summary=ranked("summary.json"),
        model=ranked("model.npz"),
        bank=BANK,
    output:
        candidates="candidates.parquet",
        candidates_csv="candidates.csv",
        vetoed="vetoed.parquet",
        vetoed_csv="vetoed.csv",
        background="background.parquet",
        summary="summary.json",
    log:
        "logs/collect.log",
    benchmark:
        "logs/collect.tsv"
    params:
        **wire.params(
            "collect",
            lambda w: {"costs": COSTS, "simulated": settings.data.source == "simulation"},
        ),
    resources:
        **wire.resources("collect"),
    shell:
        RUN_STAGE
