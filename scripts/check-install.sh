#!/usr/bin/env bash
# Checks, outside the checkout, the three ways of getting SPAR: a release archive,
# "go install" from a git URL, and importing cmt and node. The last two see the commit at HEAD.
set -euo pipefail

repo=$(cd "$(dirname "$0")/.." && pwd)
work=$(cd "$(mktemp -d)" && pwd)
trap 'rm -rf "$work"' EXIT
cd "$work"
module=github.com/spar-node/spar
CGO_ENABLED=0 GOFLAGS="$(go env GOFLAGS) -trimpath" # as in a release, so that no dependency is compiled twice
export CGO_ENABLED GOFLAGS TMPDIR=$work/tmp # a relative one would not outlast cd
mkdir "$TMPDIR"
fail() { echo "check-install.sh: $*" >&2 && exit 1; }
devnet() { "$1/spard" devnet --blocks 1 --block-size 20kB --full 1 --light 1 | tail -n 1; }

"$repo/scripts/release.sh" dist v0.0.0-check "$(go env GOOS)/$(go env GOARCH)"
(cd dist && sha256sum --check SHA256SUMS)
tar -xzf dist/*.tar.gz
spar-*/spard --version | grep v0.0.0-check
devnet spar-*/

# The commands themselves say which modules they hold.
notices=$(echo spar-*/THIRD-PARTY-NOTICES.txt)
go version -m spar-*/{spard,sparctl,cmt} | awk '$1 == "dep" { print $2, $3 }' | sort -u >linked
[ -s linked ] || fail "the commands list no module"
if grep -avxFf "$notices" linked; then fail "these modules have no notice"; fi
for text in "library, $(go env GOVERSION)" "---- PATENTS" "---- NOTICE" "---- simplelru/LICENSE_list" "available under it" "FreeType Team (www"; do
	grep -aqF -e "$text" "$notices" || fail "the notices lack \"$text\""
done
if grep -aF -e "$(go env GOMODCACHE)" -e "$(go env GOROOT)" "$notices"; then fail "the notices name a folder of this machine"; fi

mkdir -p unlicensed/dep
(
	cd unlicensed
	printf 'module example.com/app\nrequire example.com/dep v0.0.0\nreplace example.com/dep => ./dep\n' >go.mod
	echo 'package app; import _ "example.com/dep"' >app.go
	echo 'module example.com/dep' >dep/go.mod
	echo 'package dep' | tee dep/dep.go dep/license.go >dep/NOTICE
	if "$repo/scripts/notices.sh" . >/dev/null 2>error; then fail "a module without a licence passes"; fi
	grep -q 'example.com/dep v0.0.0 has no licence' error || fail "$(cat error)"
)

git clone -q --bare "$repo" spar.git
commit=$(git -C spar.git rev-parse HEAD)
git -C spar.git branch -f check "$commit"
export GOPRIVATE=$module GIT_ALLOW_PROTOCOL=file GIT_CONFIG_COUNT=1
escaped=$(printf %s "$work" | od -An -v -tx1 | tr -d ' \n' | sed 's/../%&/g; s|%2f|/|g') # git reads a URL's % as an escape
export GIT_CONFIG_KEY_0="url.file://$escaped/spar.git.insteadOf" GIT_CONFIG_VALUE_0=https://$module
GOBIN=$work/bin go install "$module/cmd/...@$commit"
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
go build -o embed
../bin/spard full --datadir full --listen /ip4/127.0.0.1/tcp/0 --rpclisten 127.0.0.1:0 --loglevel warn &
full=$!
trap 'kill "$full" && wait "$full" || true; rm -rf "$work"' EXIT
ctl() { ../bin/sparctl -rpcwait -datadir=full "$@"; }
anyone=bcrt1qft5p2uhsdcdc3l2ua4ap5qqfg4pjaqlp250x7us7a8qqhrxrxfsqseac85
ctl -generate 101 >/dev/null
ctl sendtoaddress $anyone 1
ctl -generate 1 >/dev/null
sent=$(./embed light "$(ctl getnodeinfo | grep -om1 '/ip4/[^"]*')" | sed -n 's/^sent //p')
ctl getmempoolentry "$sent" >/dev/null
echo "the embedded light node has sent $sent"
