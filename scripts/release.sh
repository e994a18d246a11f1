#!/usr/bin/env bash
# Builds release archives, each with its dependencies' notices, and their checksums.
#
# usage: release.sh DIR VERSION OS/ARCH...
set -euo pipefail

case $1 in /*) out=$1 ;; *) out=$PWD/$1 ;; esac
version=$2
mkdir -p "$out"
shift 2
cd "$(dirname "$0")/.."
work=$(cd "$(mktemp -d)" && pwd)
trap 'rm -rf "$work"' EXIT

archives=()
for platform in "$@"; do
	os=${platform%/*} arch=${platform#*/}
	name=spar-$version-$os-$arch
	stage=$work/$os-$arch
	mkdir -p "$stage/$name"
	export CGO_ENABLED=0 GOOS=$os GOARCH=$arch
	scripts/notices.sh ./cmd/... >"$stage/$name/THIRD-PARTY-NOTICES.txt"
	go build -trimpath -o "$stage/$name/" \
		-ldflags "-s -w -X github.com/spar-node/spar/config.version=$version" ./cmd/...
	cp -R README.md docs contrib "$stage/$name"
	if [ "$os" = windows ]; then
		archives+=("$name.zip")
		# git writes zip files, which spares a dependency.
		(cd "$stage" && git init -q && git add "$name" && git archive -o "$out/$name.zip" "$(git write-tree)")
	else
		archives+=("$name.tar.gz")
		(cd "$stage" && tar -czf - "$name") >"$out/$name.tar.gz"
	fi
	rm -rf "$stage"
done

cd "$out"
if command -v sha256sum >/dev/null; then sum=(sha256sum); else sum=(shasum -a 256); fi
"${sum[@]}" "${archives[@]}" | tee SHA256SUMS
