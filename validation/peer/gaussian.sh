#!/usr/bin/env bash
# Both searches in six hours of Gaussian noise, and PyCBC's volume over that which its bank predicts.
# It takes about 55 core-minutes. Run it from the checkout's root, in .venv.
set -euo pipefail
usage="Give a new folder to write, and the frames of the run that PyCBC was tuned on."
out=${1:?$usage} tuning=${2:?$usage}
peer=$(dirname "$0")
ours=(imri-search run --config config/mock-peer.yaml --set data.end=1241535488)

"${ours[@]}" --set seed=202 --set data.simulation.gaussian=true --set injections.count=800 --out "$out/quiet" rates
[ -d "$out/frames" ] || python "$peer/strain_files.py" "$out/quiet" "$out/frames"
"${ours[@]}" --strain "$out/frames/signals" --set injections.count=0 \
    --set "ranking.model_file=$out/quiet/work/main/ranked/simulation/model.npz" --out "$out/loud" candidates

# Without glitches, a few lone templates have no trigger to fit within the usual smoothing.
search=(python "$peer/search.py" "$out/frames" --tuning "$tuning"
    --set fit_sngls_over_multiparam.smoothing-method=n_closest)
"${search[@]}"
"${search[@]}" --name snr --set ranking.sngl-ranking=snr --set coinc_findtrigs.ranking-statistic=quadsum \
    --set coinc_findtrigs.statistic-features=null

python "$peer/compare.py" "$out/quiet" "$out/frames" "$out/loud"
python "$peer/predicted.py" "$out/quiet" "$out/frames" --names pycbc snr
