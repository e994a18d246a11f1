#!/usr/bin/env bash
# Checks, outside the checkout, the three ways of getting SPAR: a release archive,
# "go install" from a git URL, and importing cmt and node. The last two see the commit at HEAD.
set -euo pipefail

repo=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"
module=github.com/spar-node/spar
devnet() { "$1/spard" devnet --blocks 1 --block-size 20kB --full 1 --light 1 | tail -n 1; }

"$repo/scripts/release.sh" dist v0.0.0-check "$(go env GOOS)/$(go env GOARCH)"
(cd dist && sha256sum --check SHA256SUMS)
tar -xzf dist/*.tar.gz
spar-*/spard --version | grep v0.0.0-check
devnet spar-*/

git clone -q --bare "$repo" spar.git
commit=$(git -C spar.git rev-parse HEAD)
git -C spar.git branch -f check "$commit"
export GOPRIVATE=$module GIT_ALLOW_PROTOCOL=file GIT_CONFIG_COUNT=1
export GIT_CONFIG_KEY_0="url.file://$work/spar.git.insteadOf" GIT_CONFIG_VALUE_0=https://$module
CGO_ENABLED=0 GOBIN=$work/bin go install -trimpath "$module/cmd/...@$commit"
devnet bin

mkdir user && cd user
go mod init example.com/user
git -C ../spar.git show HEAD:cmt/example_test.go >example_test.go
go get "$module/cmt@$commit"
go mod tidy
go test

mkdir ../embed && cd ../embed
go mod init example.com/embed
git -C ../spar.git show HEAD:scripts/testdata/embed/main.go >main.go
go get "$module/node@$commit"
go mod tidy
go build -o embed
../bin/spard full --datadir full --listen /ip4/127.0.0.1/tcp/0 --rpclisten 127.0.0.1:0 --loglevel warn &
full=$!
trap 'kill "$full"; wait "$full"; rm -rf "$work"' EXIT
ctl() { ../bin/sparctl -rpcwait -datadir=full "$@"; }
anyone=bcrt1qft5p2uhsdcdc3l2ua4ap5qqfg4pjaqlp250x7us7a8qqhrxrxfsqseac85
ctl -generate 101 >/dev/null
ctl sendtoaddress $anyone 1
ctl -generate 1 >/dev/null
sent=$(./embed light "$(ctl getnodeinfo | grep -om1 '/ip4/[^"]*')" | sed -n 's/^sent //p')
ctl getmempoolentry "$sent" >/dev/null
