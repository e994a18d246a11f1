//go:build gate

package release

import (
	"path/filepath"
	"slices"
	"strings"
	"testing"

	. "github.com/spar-node/spar/internal/test/testkit"
)

func TestGoAPI(t *testing.T) {
	eachRelease(t, func(t *testing.T, release build) {
		// go.mod pins the tool, and -n gives its path, so that it can run in either tree.
		apidiff := strings.TrimSpace(Must(output(Root(), "go", "tool", "-n", "apidiff")))
		packages := publicPackages(release)
		if len(packages) == 0 {
			t.Fatal("the release has no public package")
		}
		for _, path := range packages {
			exported := filepath.Join(t.TempDir(), "api")
			Must(output(release.source, apidiff, "-w", exported, path))
			// apidiff exits with 0 whatever it finds.
			if changes, err := output(current.source, apidiff, "-incompatible", exported, path); err != nil {
				t.Errorf("%s is gone or broken: %v", path, err)
			} else if changes != "" {
				t.Errorf("incompatible changes in %s:\n%s", path, changes)
			}
		}
		t.Logf("compared %v", packages)
	})
}

func publicPackages(b build) []string {
	importable := Must(output(b.source, "go", "list", "-f", `{{if and .GoFiles (ne .Name "main")}}{{.ImportPath}}{{end}}`, "./..."))
	return slices.DeleteFunc(strings.Fields(importable), func(path string) bool { return strings.Contains(path+"/", "/internal/") })
}
