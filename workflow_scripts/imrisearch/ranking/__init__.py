"""The ranking statistic, false-alarm rates and p_astro."""
