"""What the candidates are. Their number is not known beforehand, so job n takes the nth, if there is one."""

FOLLOWED = "work/follow-up/{slot}.json"


rule follow_up:
    """Measure a candidate, into follow-up/NAME."""
    input:
        candidates="candidates.parquet",
        vetoed="vetoed.parquet",
        summary="summary.json",
        known_events=KNOWN_EVENTS,
        conditioned=every_detector(CONDITIONED, layout.by_name),
        bank=BANK,
        checked=model_checked(settings.follow_up.model),
    output:
        done=FOLLOWED,
    log:
        "logs/follow_up/{slot}.log",
    benchmark:
        "logs/follow_up/{slot}.tsv"
    params:
        **wire.params(
            "follow_up",
            lambda w: {"slot": int(w.slot), "slots": layout._follow_up_slots},
            unwatched=download_settings,
        ),
    resources:
        **wire.resources("follow_up"),
    shell:
        RUN_STAGE


# It downloads the detectors that were not searched.
if downloads_strain and set(settings.follow_up.detectors or ("H1", "L1", "V1")) - set(settings.detectors):

    localrules:
        follow_up,
