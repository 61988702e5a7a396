#!/bin/sh
# Send a scan to pecal with nothing but curl (7.76 or later):  sh examples/acquire.sh EA3369 [SCAN]
#
# It prints the tube's status: a verdict, if the service runs with examples/pecal.toml.
# PECAL_URL and PECAL_KEY name the service and the key. Each point has its own id, so curl's
# retries cannot store it twice. There is no spool: if the service stays away, the script stops.
set -eu

pmt=${1:?usage: acquire.sh SERIAL [SCAN]}
scan=${2:-$(date -u +%Y%m%d-%H%M%S)}
url=${PECAL_URL:-http://127.0.0.1:8000}
triggers=10000
setting=3000
window_ns=100 # the charge gate, for the dark rate
photons=5.5   # in a flash, for the PDE; leave it out if a reference tube calibrates the LEDs

case "$pmt$scan" in *[!A-Za-z0-9._-]*)
    echo "This script takes only letters, digits, '.', '_' and '-' in names." >&2
    exit 2
esac

# Replace these two with your DAQ. Each prints how many of the triggers were empty.
count_dark() { echo 9985; }
count_lit() { echo $((2000 + 15 * $1 + $2 * 37 % 60)); } # LED channel, azimuth step

# The key goes in through standard input, where `ps` does not show it.
request() {
    path=$1
    shift
    reply=$(printf '%s' "${PECAL_KEY:+Authorization: Bearer $PECAL_KEY}" |
        curl --silent --show-error --fail-with-body --max-time 30 --retry 5 --retry-connrefused \
            --header @- --header 'Content-Type: application/json' "$@" "${url%/}$path") ||
        { printf '%s\n' "$reply" >&2; return 1; }
    printf '%s\n' "$reply"
}

request "/v1/pmts/$pmt/scans/$scan/dark" --request PUT \
    --data "{\"triggers\": $triggers, \"pedestal\": $(count_dark)}" >/dev/null

point=0
while [ "$point" -lt 168 ]; do
    channel=$((point / 24))
    step=$((point % 24))
    pedestal=$(count_lit "$channel" "$step")
    request /v1/measurements --data "{
        \"id\": \"$pmt:$scan:$point\", \"pmt\": \"$pmt\", \"scan\": \"$scan\", \"point\": $point,
        \"azimuth_deg\": $((15 * step)), \"window_ns\": $window_ns,
        \"led\": {\"channel\": $channel, \"setting\": $setting, \"photons\": $photons},
        \"signal\": {\"triggers\": $triggers, \"pedestal\": $pedestal}}" >/dev/null
    point=$((point + 1))
done

request "/v1/pmts/$pmt"
