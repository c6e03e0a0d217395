#!/usr/bin/env bash
# Runs `demo` as four hosts, each a network namespace, over CURVE. See README.md.
# Usage: run.sh DIR [SCENARIO_FOLDER] [OPTIONS OF `gridpact federate`...]
set -euo pipefail

mkdir -- "${1:?name a new folder}"
root=$(realpath -- "$1")
shift
if [[ $# -gt 0 && $1 != -* ]]; then
    scenario=$1
    shift
else
    scenario=$root/demo
    gridpact init "$scenario" --from demo >/dev/null
fi

operators=(tso north south)
prefix=gridpact-$$
broker=tcp://10.77.0.1:5555
namespaces=()
members=()

tidy_up() {
    for namespace in "${namespaces[@]}"; do
        ip netns pids "$namespace" | xargs -r kill 2>/dev/null || true
    done
    wait
    for namespace in "${namespaces[@]}"; do
        ip netns delete "$namespace"
    done
}
trap tidy_up EXIT

add_host() {
    ip netns add "$prefix-$1"
    namespaces+=("$prefix-$1")
    ip -n "$prefix-$1" link set lo up
    mkdir "$root/$1"
    cp -- "$scenario/scenario.toml" "$root/$1/"
}

# Runs gridpact on a host. Its own folder is mounted over DIR, which hides all the others.
on() {
    local host=$1
    shift
    exec ip netns exec "$prefix-$host" \
        sh -c 'mount --bind "$0/$1" "$0" && cd "$0" && shift && exec gridpact "$@"' \
        "$root" "$host" "$@"
}

# The hub holds the broker, the coordinator, and the bridge that the others are wired to.
add_host hub
ip -n "$prefix-hub" link add lan up type bridge
ip -n "$prefix-hub" address add 10.77.0.1/24 dev lan
(on hub keys new broker coordinator) >/dev/null

number=1
for name in "${operators[@]}"; do
    add_host "$name"
    ip -n "$prefix-hub" link add "to-$name" up type veth peer name eth0 netns "$prefix-$name"
    ip -n "$prefix-hub" link set "to-$name" master lan
    ip -n "$prefix-$name" address add "10.77.0.$((++number))/24" dev eth0
    ip -n "$prefix-$name" link set eth0 up

    cp -- "$scenario/$name.toml" "$root/$name/"
    if [[ $name != tso ]]; then
        cp -- "$scenario/feeder.toml" "$root/$name/" # both DSOs' files are based on it
    fi

    # A secret key never leaves the host that made it; only public keys are swapped.
    (on "$name" keys new "$name") >/dev/null
    cp "$root/$name/keys/$name.key" "$root/hub/keys/"
    cp "$root/hub/keys/broker.key" "$root/$name/keys/"
done

on hub broker --listen "$broker" --keys keys --out out &
members+=($!)
on hub federate scenario.toml coordinator --broker "$broker" --keys keys --out out &
members+=($!)
for name in "${operators[@]}"; do
    on "$name" federate scenario.toml "$name" --broker "$broker" --keys keys --out out "$@" &
    members+=($!)
done

for member in "${members[@]:1}" "${members[0]}"; do
    wait "$member"
done
echo "The agreed flows are in $root/hub/out/interface.csv"
