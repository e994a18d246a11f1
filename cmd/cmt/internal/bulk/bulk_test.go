package bulk

import (
	"bytes"
	"context"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	. "github.com/spar-node/spar/internal/test/testkit"
)

func TestOnlyALongRunShowsProgress(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var terminal strings.Builder
		m := NewMeter(&terminal)
		m.Begin("quick", 0)
		time.Sleep(redraw / 2)
		m.Begin("writing", 400)
		Must(m.Writer(t.Context(), io.Discard).Write(make([]byte, 100)))
		time.Sleep(redraw)
		m.Aside(func() { terminal.WriteString("note\n") })
		m.End()
		time.Sleep(time.Minute)
		m.Close()
		const line = "writing 25% of 400 B, 0s"
		if want := "\r" + line + "\r\r" + strings.Repeat(" ", len(line)) + "\rnote\n"; terminal.String() != want {
			t.Errorf("the terminal got %q", terminal.String())
		}
	})
}

func TestFilesOfAnySizeAreReadWhole(t *testing.T) {
	path, data := filepath.Join(t.TempDir(), "file"), make([]byte, 2*piece+1)
	Must(rand.NewChaCha8([32]byte{}).Read(data))
	for _, size := range []int{0, 100, 100_000, len(data)} {
		Check(os.WriteFile(path, data[:size], 0o600))
		if got := Must(ReadFile(path, 100, nil)); !bytes.Equal(got, data[:size]) || cap(got) < 100 {
			t.Errorf("%d bytes read as %d", size, len(got))
		}
	}
}

func TestWritingEndsWithItsContext(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if n, err := (*Meter)(nil).Writer(ctx, io.Discard).Write([]byte{1}); n != 0 || err == nil {
		t.Errorf("wrote %d bytes: %v", n, err)
	}
}
