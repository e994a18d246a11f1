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
	Check(Write(path, p, "cmt", Must(cmt.Build(p, data))))
	d := Must(Open(path))
	f.Add(Must(os.ReadFile(filepath.Join(path, headerName))))
	f.Add(Must(os.ReadFile(d.layerPath(0))))
	f.Add([]byte(proofMagic + "\x01\x02\x01\x00\x01\x05"))
	f.Fuzz(func(t *testing.T, file []byte) {
		_, _, _ = decodeHeader(file)
		Check(os.WriteFile(d.layerPath(0), file, 0o600))
		if tree, _, err := d.Decode(); err == nil && !bytes.Equal(tree.Data(), data) {
			t.Error("other data came back")
		}
		if finding, err := d.VerifyProof(d.layerPath(0)); err == nil && strings.HasPrefix(finding, "incorrect") {
			t.Error("a proof against an honest tree verifies")
		}
	})
}
