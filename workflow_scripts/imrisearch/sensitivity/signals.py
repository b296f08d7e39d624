"""From drawn parameters to signals: which injections are live, their strain, and their SNRs."""

import logging
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from imrisearch.config._network import Kind
from imrisearch.errors import UserError
from imrisearch.sensitivity.draws import source_at
from imrisearch.sensitivity.store import NOT_LIVE, OK, WAVEFORM_FAILED
from imrisearch.strain import segments
from imrisearch.strain._observing import time_of
from imrisearch.tables import row_count
from imrisearch.tables._injections import Drawn
from imrisearch.tables._typed import set_by_detector
from imrisearch.waveforms.noise_curves import Psd
from imrisearch.waveforms.precessing import WaveformError, polarisations
from imrisearch.waveforms.projection import BAND_HZ, arrival_delay, optimal_snr, project

# In data this much quieter than the soft cut assumes, signals could be found beyond the farthest draws.
MAX_SNR_GAIN = 2.0
# A median over fewer injections could pass that limit by chance.
GAIN_SAMPLE = 3

logger = logging.getLogger(__name__)


def make_signals(
    drawn: Drawn,
    model: str,
    searched: Mapping[str, np.ndarray],
    reference: Mapping[str, Psd],
    psd_at: Callable[[str, float], tuple[np.ndarray, np.ndarray]],
    write: Callable[[int, str, int, np.ndarray], None],
    _kinds: Sequence[Kind] = (),
) -> Drawn:
    """Hand each live injection's strain to `write`, and return the table with times, SNRs and status.

    searched : by detector, the (n, 2) GPS segments in which the search makes triggers.
    reference : by detector, the noise curve of the soft cut.
    psd_at : the data's frequencies and PSD, given a detector and a GPS time.
    _kinds : an injection is live if any of these is possible at its time. By default all detectors must be.
    """
    count = row_count(drawn)
    detectors = tuple(reference)
    sources = [source_at(drawn, row) for row in range(count)]
    table = drawn.copy()
    table["reference_hz"] = np.array([source.reference_hz for source in sources])
    arrivals = [[each.gps + arrival_delay(detector, each) for each in sources] for detector in detectors]
    set_by_detector(table, "gps", detectors, np.array(arrivals))
    live = segments.contains(time_of(_kinds or [detectors], searched), drawn["gps"])
    observes = [segments.contains(searched[detector], drawn["gps"]) for detector in detectors]

    status = np.where(live, OK, NOT_LIVE).astype(object)
    in_data, in_reference = np.full((2, len(detectors), count), np.nan)
    frequencies = np.arange(BAND_HZ[0] - 1, BAND_HZ[1] + 1, 1 / 16)
    curves = [(frequencies, psd(frequencies)) for psd in reference.values()]
    for row in np.flatnonzero(live):
        source, injection = sources[row], int(drawn["injection"][row])
        try:
            waves = polarisations(model, source)
        except WaveformError as error:
            logger.warning("%s failed for injection %d (%s): %s", model, injection, error, source)
            status[row] = WAVEFORM_FAILED
            continue
        for index, detector in enumerate(detectors):
            if not observes[index][row]:
                continue
            signal = project(waves, source, detector)
            write(injection, detector, signal.start_gps, signal.values)
            in_data[index, row] = optimal_snr(signal.values, *psd_at(detector, source.gps))
            in_reference[index, row] = optimal_snr(signal.values, *curves[index])

    set_by_detector(table, "optimal_snr", detectors, in_data)
    table["status"] = status
    table["optimal_snr"], table["reference_snr"] = (
        np.where(status == OK, np.linalg.norm(np.nan_to_num(each), axis=0), np.nan)
        for each in (in_data, in_reference)
    )
    gain = (table["optimal_snr"] / table["reference_snr"])[status == OK]
    if len(gain) >= GAIN_SAMPLE and np.median(gain) > MAX_SNR_GAIN:
        raise UserError(
            f"Signals are {np.median(gain):.1f} times louder in this data than in the noise that they "
            "were drawn for, so the draws would end short of the search's reach. Name curves like the data's "
            "in injections.noise_curves, or for one run in injections.run_noise_curves."
        )
    return table
