"""The figures of one candidate."""

from collections.abc import Mapping

import numpy as np
from matplotlib import patheffects

from imrisearch.report import style
from imrisearch.report.blocks import Plot
from imrisearch.results.fits import Fit, low_passed, q_scan, upper_frequency

QUALITIES = (5, 8, 12, 18)
SCAN_BAND_HZ, SCAN_ROWS, SCAN_COLUMNS = (18, 400), 48, 160
# Noise seldom passes the first of these energies. A louder transient saturates at the second.
SCAN_CEILING = (12, 50)
AFTER_MERGER_S = 0.15
TRACK_COLOURS = ("white", "#E69F00", "#56B4E9", "#CC79A7")
TIME_LABEL = "Time from the merger (s)"


def shown_span(fit: Fit) -> tuple[float, float]:
    """Return a window, in seconds from the merger, that holds 90% of the fit's energy and the ringdown."""
    energy = np.cumsum(fit.model.astype(float) ** 2)
    begins = fit.time[np.searchsorted(energy, 0.1 * energy[-1])]
    return float(np.clip(1.2 * begins, -3, -0.35)), AFTER_MERGER_S


def scan_plot(name: str, title: str, fits: Mapping[str, Fit], holes: Mapping[str, np.ndarray]) -> Plot:
    """holes : each detector's, (n, 2) in seconds from the merger."""
    loudest = max(fits.values(), key=lambda fit: fit.rho2.sum())
    frequencies = np.geomspace(*SCAN_BAND_HZ, SCAN_ROWS)
    # Chosen on the fit, so that it is not tuned to the noise.
    quality = max(QUALITIES, key=lambda each: q_scan(loudest.model, frequencies[::3], each).max())
    start, end = shown_span(loudest)
    times = np.linspace(1.5 * start, 2 * end, SCAN_COLUMNS)
    energies = {
        detector: np.array(
            [np.interp(times, fit.time, row) for row in q_scan(fit.strain, frequencies, quality)]
        )
        for detector, fit in fits.items()
    }
    ceiling = np.clip(max(each.max() for each in energies.values()), *SCAN_CEILING)
    figure, panels = style.new_figure(len(fits), height=3.5, sharey=True)
    outline = [patheffects.withStroke(linewidth=1.8, foreground="black", alpha=0.6)]
    for axes, (detector, fit) in zip(panels, fits.items(), strict=True):
        mesh = axes.pcolormesh(times, frequencies, energies[detector], vmin=0, vmax=ceiling, rasterized=True)
        for index, (mode, track) in enumerate(zip(fit.modes, fit.tracks, strict=True)):
            colour = TRACK_COLOURS[index % len(TRACK_COLOURS)]
            axes.plot(
                *track, color=colour, lw=1, ls=style.DASHES[index % 4], label=str(mode), path_effects=outline
            )
        for low, high in holes[detector]:
            axes.axvspan(low, high, facecolor="none", edgecolor="white", hatch="//", lw=0)
        frequency_label = "Frequency (Hz)" if axes is panels[0] else ""
        style.label(axes, TIME_LABEL, frequency_label, "y", f"{title}, {detector}")
        axes.set(xlim=times[[0, -1]], ylim=SCAN_BAND_HZ, yticks=[20, 30, 50, 100, 200, 300])
    legend = panels[0].legend(loc="upper left", ncols=4, labelcolor="white", columnspacing=1)
    for text in legend.get_texts():
        text.set_path_effects(outline)
    figure.colorbar(mesh, ax=list(panels), label="Energy / mean of noise", pad=0.015, extend="max")
    grid = {
        "time_s": np.tile(times, SCAN_ROWS).round(4),
        "frequency_hz": frequencies.repeat(len(times)).round(2),
    }
    numbers = grid | {f"energy_{detector}": each.ravel().round(2) for detector, each in energies.items()}
    caption = f"Q-scans of the whitened strain at Q = {quality}, with the track of each mode of the template."
    if any(np.any((each[:, 1] > times[0]) & (each[:, 0] < times[-1])) for each in holes.values()):
        caption += " Hatching marks a hole, or the end of the data."
    return Plot(f"{name}-scan", caption, figure, numbers)


def fit_plot(name: str, fits: Mapping[str, Fit]) -> Plot:
    # Noise above the fit's band would only hide it.
    f_high = max(upper_frequency(fit.model, 0.98) for fit in fits.values())
    start, end = shown_span(max(fits.values(), key=lambda fit: fit.rho2.sum()))
    figure, flat = style.new_figure(len(fits), 3, 6.4, height_ratios=(3, 2, 3))
    curves = []
    for column, (detector, fit) in enumerate(fits.items()):
        top, middle, bottom = flat.reshape(3, -1)[:, column]
        shown = (fit.time >= start) & (fit.time <= end)
        time = fit.time[shown]
        strain, model = (low_passed(each, f_high)[shown] for each in (fit.strain, fit.model))
        top.plot(time, strain, color=style.GREY, lw=0.7, label="data")
        top.plot(time, model, color=style.colour(0), lw=1.1, label="best fit")
        middle.plot(time, strain - model, color=style.GREY, lw=0.7)
        for quantity, values in (("strain", strain), ("fit", model), ("residual", strain - model)):
            curves.append({"detector": detector, "quantity": quantity, "time_s": time, "value": values})
        snr = dict(zip(map(str, fit.modes), np.abs(fit.snr), strict=True))
        if len(snr) > 1:
            snr["all"] = np.linalg.norm(fit.snr, axis=0)
        for index, (mode, values) in enumerate(snr.items()):
            look = (
                {"color": "black"}
                if mode == "all"
                else {"color": style.colour(index), "ls": style.DASHES[index % 4]}
            )
            bottom.plot(1e3 * fit.lag, values, lw=1.1, label=mode, **look)
            curves.append(
                {"detector": detector, "quantity": f"snr_{mode}", "time_s": fit.lag, "value": values}
            )
        labels = ("Whitened strain (σ)", "Residual (σ)", "SNR") if column == 0 else ("", "", "")
        style.label(top, "", labels[0], title=detector)
        style.label(middle, TIME_LABEL, labels[1])
        style.label(bottom, "Shift of the template (ms)", labels[2])
        top.set(xlim=(start, end))
        top.tick_params(labelbottom=False)
        middle.set(xlim=(start, end))
        bottom.set(xlim=1e3 * fit.lag[[0, -1]], ylim=(0, None))
        top.margins(y=0.2)
    flat[0].legend(loc="upper left", ncols=2)
    flat[-len(fits)].legend(loc="upper left", ncols=2, columnspacing=1, title="Mode", alignment="left")
    numbers = style.long_form(curves)
    caption = (
        f"Whitened strain below {f_high:.0f} Hz with the best fit, what the fit leaves, and each mode's SNR. "
        "The fit gives every mode its own amplitude and phase in each detector. A mode's SNR leaves out its "
        "overlap with the modes before it, so the squares add up to ρ²."
    )
    return Plot(
        f"{name}-fit", caption, figure, numbers | {key: numbers[key].round(5) for key in ("time_s", "value")}
    )
