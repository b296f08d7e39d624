"""Sample one run's noise over the time that is searched."""

import numpy as np

from imrisearch.bank.store import write_record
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
    # The first pair has nearly all of the VT. What other time adds depends on the glitches and the threshold.
    for row in np.flatnonzero(segments.contains(time_of(network.kinds[:1], searched), times)):
        for detector in network.kinds[0]:
            weights[row] += binned(*data.reader(detector, times[row]).psd_at(detector, times[row]))
    write_record(job.output["noise"], RunNoise(times, weights), job.settings)
