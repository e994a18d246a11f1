// Package layout holds the imports to the table of docs/architecture.md.
package layout

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	. "github.com/spar-node/spar/internal/test/testkit"
)

const module = "github.com/spar-node/spar/"

// levels gives each package or folder that the table names its row, from the top.
type levels map[string]int

func readLevels() levels {
	_, table, _ := strings.Cut(string(Must(os.ReadFile(filepath.Join(Root(), "docs", "architecture.md")))), "| Packages |")
	table, _, _ = strings.Cut(table, "\n\n")
	rows := levels{}
	for row, line := range strings.Split(table, "\n")[2:] {
		for _, name := range regexp.MustCompile("`([^`]+)`").FindAllStringSubmatch(strings.Split(line, "|")[1], -1) {
			rows[name[1]] = row
		}
	}
	return rows
}

// of returns the row of a package or of the nearest folder above it, or -1.
func (l levels) of(path string) int {
	for ; path != "."; path = filepath.ToSlash(filepath.Dir(path)) {
		if row, ok := l[path]; ok {
			return row
		}
	}
	return -1
}

func TestNoImportPointsUpward(t *testing.T) {
	list := exec.Command("go", "list", "-f", `{{.ImportPath}} {{join .Imports " "}}`, "./...")
	list.Dir = Root()
	rows, checked := readLevels(), 0
	for line := range strings.Lines(string(Must(list.Output()))) {
		paths := strings.Fields(line)
		from := strings.TrimPrefix(paths[0], module)
		if rows.of(from) < 0 {
			t.Errorf("the table lacks %s", from)
		}
		for _, path := range paths[1:] {
			if to, ours := strings.CutPrefix(path, module); ours {
				if checked++; rows.of(to) < rows.of(from) {
					t.Errorf("%s imports %s, which is above it", from, to)
				}
			}
		}
	}
	if checked == 0 {
		t.Error("no import was found")
	}
}
