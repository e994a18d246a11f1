//go:build unix

package e2e

import (
	"io/fs"
	"os"
	"testing"

	"github.com/spar-node/spar/internal/test/guide"
	. "github.com/spar-node/spar/internal/test/testkit"
)

// With -v it lists the blocks that are not run, and why.
func TestTheManualWorksAsWritten(t *testing.T) {
	t.Parallel()
	for _, page := range append(Must(fs.Glob(os.DirFS(Root()), "docs/*.md")), "README.md") {
		t.Run(page, func(t *testing.T) {
			inTurn(t)
			guide.Run(t, bin, page)
		})
	}
}
