package treedir

import (
	"bytes"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/spar-node/spar/cmt"
	. "github.com/spar-node/spar/internal/test/testkit"
)

// FuzzFiles reads any bytes as a header, a layer and a proof.
func FuzzFiles(f *testing.F) {
	p, path, data := cmt.DefaultParams(), f.TempDir(), []byte("data")
	p.SymbolSize, p.Rate, p.Batch, p.Roots = 1, 0.5, 4, 32
	Check(Write(f.Context(), path, Coded{p, "cmt", Must(cmt.Build(p, data))}, nil))
	d := Must(Open(path, func(string) {}))
	f.Add(Must(os.ReadFile(filepath.Join(path, headerName))))
	f.Add(Must(os.ReadFile(layerPath(path, 0))))
	f.Add([]byte(layerMagic + "\x01\x02\x00\x00da"))
	f.Add([]byte(proofMagic + "\x01\x02\x01\x00\x01\x05"))
	f.Fuzz(func(t *testing.T, file []byte) {
		_, _ = findHeader(file)
		Check(os.WriteFile(layerPath(path, 0), file, 0o600))
		if tree, err := d.Decode(nil); err == nil && !bytes.Equal(tree.Data(), data) {
			t.Error("other data came back")
		}
		if finding, err := d.VerifyProof(file); err == nil && strings.HasPrefix(finding, "incorrect") {
			t.Error("a proof against an honest tree verifies")
		}
	})
}
