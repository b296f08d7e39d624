"""Names for the result of each stage. `rates`, `report` and `studies` are targets too."""


rule bank:
    """The template bank."""
    input:
        BANK,


rule data:
    """Strain at the analysis rate."""
    input:
        wire.outputs("strain", STRAIN),


rule conditioned:
    """Whitened strain."""
    input:
        wire.outputs("condition", CONDITIONED),


rule triggers:
    """Single-detector triggers."""
    input:
        wire.outputs("filter", TRIGGERS),


rule pairs:
    """Pairs at zero lag and in the slides."""
    input:
        [wire.outputs("pair", each) for each in wire._by_kind("pairs", PAIRS).values()],


rule scored:
    """Pairs with veto statistics and the coherent score."""
    input:
        [wire.outputs("score", each) for each in wire._by_kind("scored", SCORED).values()],


rule training:
    """The signals from which soft vetoes learn."""
    input:
        wire.outputs("train", TRAINING),


rule candidates:
    """Candidates, background and summary."""
    input:
        "candidates.parquet",


rule followed:
    """The follow-up of the significant candidates, and of any others that the config names."""
    input:
        wire.outputs("follow_up", FOLLOWED),


rule injections:
    """Ranked injections."""
    input:
        "injections.parquet",
