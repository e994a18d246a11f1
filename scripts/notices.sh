#!/usr/bin/env bash
# Prints the licences and notices of all that the given packages link for GOOS and GOARCH: Go's own,
# and each other module's. It fails if one of them has no licence.
#
# usage: notices.sh PACKAGE...
set -euo pipefail
shopt -s nullglob nocaseglob
export LC_ALL=C

# folders has a line for each folder from a linked package up to its module's root:
# the module, its root and the folder, with tabs between.
linked='{{if .Standard}}Go {{"\t"}}{{.Root}}{{else if not .Module.Main}}{{.Module.Path}} {{.Module.Version}}{{"\t"}}{{.Module.Dir}}{{end}}{{"\t"}}{{.Dir}}'
folders=$(go list -deps -f "$linked" "$@" | tr '\\' / | awk -F '\t' -v OFS='\t' '$1 != "" {
	folder = "." substr($3, length($2) + 1)
	do print $1, $2, folder; while (sub("/[^/]*$", "", folder))
}' | sort -u)

heading() {
	printf '\n%080d\n' 0 | tr 0 =
	case $1 in
	"Go ") echo "Go's runtime and standard library, $(go env GOVERSION)" ;;
	*) printf '%s\nSource: https://pkg.go.dev/%s, or "go mod download %s"\n' "$1" "${1/ /@}" "${1/ /@}" ;;
	esac
	case $1 in
	"github.com/golang/freetype "*) echo "Used under the FreeType License. This software is based in part on the work of the FreeType Team (www.freetype.org)." ;;
	esac
}

echo "These programs contain the following works of others, unchanged, under the terms given with each."
while IFS=$'\t' read -r module root folder; do
	cd "$root"
	[ "$folder" != . ] || heading "$module"
	licensed=
	for file in "$folder"/{licen[cs]e*,unlicen[cs]e*,copying*,copyright*,notice*,patents*,*licen[cs]es/*}; do
		[ -f "$file" ] || continue
		case $file in
		*.go | *.sh) continue ;;
		./licenses/gpl.txt) [[ $module != "github.com/golang/freetype "* ]] || continue ;; # the choice not taken
		esac
		printf '\n---- %s\n\n' "${file#./}"
		if grep -qi '^ *Mozilla Public License' "$file"; then
			printf 'The source code that this licence covers is available under it, from the source named above.\n\n'
		fi
		cat "$file"
		case ${file##*/} in [Nn][Oo][Tt]* | [Pp][Aa][Tt]*) ;; *) licensed=yes ;; esac
	done
	if [ "$folder" = . ] && [ -z "$licensed" ]; then
		echo "notices.sh: ${module% } has no licence file in $root" >&2
		exit 1
	fi
done <<<"$folders"
