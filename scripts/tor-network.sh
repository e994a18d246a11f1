#!/usr/bin/env bash
# Runs a private Tor network on loopback: three authorities that are also exits,
# and a client. It prints "ready HOST:PORT", the client's SOCKS5 address, and runs
# until its standard input closes or it is interrupted.
#
# usage: tor-network.sh DIR EXIT_PORT
#
# DIR must be new or empty. The exits reach EXIT_PORT only. No relay knows of a
# public authority, and none looks up a name.
set -euo pipefail

if [ $# -ne 2 ]; then
	echo "usage: $0 DIR EXIT_PORT" >&2
	exit 2
fi
case $1 in /*) dir=$1 ;; *) dir=$PWD/$1 ;; esac
exit_port=$2
mkdir -p "$dir"
if [ -n "$(ls -A "$dir")" ]; then
	echo "$0: $dir is not empty" >&2
	exit 2
fi

# Tor 0.4.9 can deadlock in a clean exit, and does when a consensus has just come out.
# The network has nothing to save, so it is killed.
pids=()
trap '{ [ ${#pids[@]} -eq 0 ] || kill -KILL "${pids[@]}" || true; wait; } 2>/dev/null' EXIT

# Authorities must know each other's ports before they start. These lie below the
# range that the kernel hands out, so nothing takes one in the meantime.
port=$((10000 + RANDOM % 15000))
next_port() {
	port=$((port + 1))
	while (: <"/dev/tcp/127.0.0.1/$port") 2>/dev/null; do port=$((port + 1)); done
}

: >"$dir/empty"
echo "nameserver 127.0.0.1" >"$dir/resolv.conf"
cat >"$dir/common" <<END
TestingTorNetwork 1
UseDefaultFallbackDirs 0
Address 127.0.0.1
AddressDisableIPv6 1
ShutdownWaitLength 0
__OwningControllerProcess $$
END

for name in a1 a2 a3; do
	mkdir -p -m 700 "$dir/$name" "$dir/$name/keys"
	next_port && or_port=$port
	next_port && dir_port=$port
	keys=$dir/$name/keys
	tor-gencert --create-identity-key -m 12 -a "127.0.0.1:$dir_port" --passphrase-fd 0 \
		-i "$keys/authority_identity_key" -s "$keys/authority_signing_key" -c "$keys/authority_certificate" <<<""
	tor --quiet -f "$dir/empty" --defaults-torrc "$dir/empty" --list-fingerprint --DisableNetwork 1 \
		--DataDirectory "$dir/$name" --ORPort "127.0.0.1:$or_port" --Nickname "$name" --PublishServerDescriptor 0 >/dev/null
	identity=$(awk '$1 == "fingerprint" { print $2 }' <"$keys/authority_certificate")
	fingerprint=$(cut -d ' ' -f 2 "$dir/$name/fingerprint")
	echo "DirAuthority $name orport=$or_port no-v2 v3ident=$identity 127.0.0.1:$dir_port $fingerprint" >>"$dir/common"
	# The consensus lists an exit only if its policy accepts a port for every address.
	cat >"$dir/$name.torrc" <<END
Nickname $name
ContactInfo none
SocksPort 0
ORPort 127.0.0.1:$or_port
DirPort 127.0.0.1:$dir_port
AuthoritativeDirectory 1
V3AuthoritativeDirectory 1
AssumeReachable 1
TestingV3AuthInitialVotingInterval 10
TestingV3AuthInitialVoteDelay 2
TestingV3AuthInitialDistDelay 2
V3AuthVotingInterval 20
V3AuthVoteDelay 2
V3AuthDistDelay 2
TestingDirAuthVoteExit *
TestingDirAuthVoteGuard *
ExitRelay 1
ExitPolicy accept *:$exit_port, reject *:*
ServerDNSDetectHijacking 0
ServerDNSTestAddresses
END
done

next_port
mkdir -m 700 "$dir/client"
cat >"$dir/client.torrc" <<END
SocksPort 127.0.0.1:$port
MaxClientCircuitsPending 256
END

# Paths go on the command line, where they need no escapes.
start() {
	tor -f "$dir/$1.torrc" --defaults-torrc "$dir/common" --DataDirectory "$dir/$1" \
		--ServerDNSResolvConfFile "$dir/resolv.conf" >"$dir/$1.log" 2>&1 &
	pids+=($!)
}

await() {
	for ((waited = 0; waited < 180; waited++)); do
		if "$@" 2>/dev/null; then return; fi
		sleep 1
	done
	echo "$0: the network did not come up" >&2
	tail -n 5 "$dir"/*.log >&2
	exit 1
}

all_listed() { [ "$(cat "$dir"/a?/cached-microdesc-consensus | grep -c '^s .*Exit')" -eq 9 ]; }

# The first consensus may come before the relays' descriptors. A client that took
# it would be slow to ask for another.
start a1 && start a2 && start a3
await all_listed
start client
await grep -q "Bootstrapped 100%" "$dir/client.log"
echo "ready 127.0.0.1:$port"
cat >/dev/null
