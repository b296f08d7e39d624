"""Sample one run's noise over the time that is searched."""

import numpy as np

from imrisearch.bank.store import write_record
from imrisearch.ranking._reach import PAIR_RHO2, SINGLE_RHO2
from imrisearch.results.folder import WhitenedData
from imrisearch.sensitivity._ranges import SAMPLED_TIMES, RunNoise, binned
from imrisearch.sensitivity.estimates import BINS
from imrisearch.strain import segments
from imrisearch.strain._observing import time_of
from imrisearch.workflow.job import Job


def run(job: Job) -> None:
    data, network = WhitenedData(job.input["segments"], job.input["conditioned"]), job.config._network
    searched = {each: segments.union(*data.searched(each).values()) for each in network.detectors}
    times = segments._spread(time_of(network.kinds, searched), SAMPLED_TIMES)
    weights = np.zeros((len(times), BINS))
    for row, gps in enumerate(times):
        observing = [each for each in network.detectors if segments.contains(searched[each], gps)]
        for detector in observing:
            weights[row] += binned(*data.reader(detector, gps).psd_at(detector, gps))
        # A single must be louder than a pair to be found.
        weights[row] *= PAIR_RHO2 / SINGLE_RHO2 if len(observing) == 1 else 1
    write_record(job.output["noise"], RunNoise(times, weights), job.settings)
