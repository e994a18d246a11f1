package devnet

import (
	"fmt"
	"os"
	"strings"
	"text/tabwriter"

	"golang.org/x/term"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/base/bytesize"
)

// A view prints the devnet's story. On a terminal the table is redrawn in place;
// elsewhere only its last state is printed.
type view struct {
	out   *os.File
	drawn int // lines of the table on screen that will be redrawn
}

func newView(out *os.File) *view { return &view{out: out} }

func (v *view) print(text string) { _, _ = v.out.WriteString(text) } // a closed display is no reason to stop

func (v *view) say(text string) { v.print(text + "\n") }

func (v *view) table(w watch, rows []row, final bool) {
	width, height, err := term.GetSize(int(v.out.Fd()))
	if live := err == nil && len(rows)+4 < height && width >= 80; !live && !final {
		return
	}
	var text strings.Builder
	if v.drawn > 0 {
		fmt.Fprintf(&text, "\x1b[%dA\x1b[J", v.drawn)
	}
	text.WriteString("\n" + w.title + "\n")
	columns := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
	_, _ = fmt.Fprintln(columns, "  NODE\tHEIGHT\tVERDICT\tTIME\tCOST")
	for _, r := range rows {
		took := ""
		if r.took > 0 {
			took = fmt.Sprintf("%.1fs", r.took.Seconds())
		}
		_, _ = fmt.Fprintf(columns, "  %s\t%d\t%s\t%s\t%s\n", r.Name, r.height, r.verdict(), took, r.cost(w.size))
	}
	_ = columns.Flush() // a Builder does not fail
	if v.drawn = strings.Count(text.String(), "\n"); final {
		v.drawn = 0
	}
	v.print(text.String())
}

func (r *row) cost(blockSize int) string {
	switch {
	case r.Rejection != nil:
		return fmt.Sprintf("proof of %v", bytesize.Size(r.ProofBytes))
	case r.Samples != nil:
		return fmt.Sprintf("%d samples, %v (%v on the wire)", r.Count, bytesize.Size(r.SampleBytes), bytesize.Size(r.WireBytes))
	case r.Status == chain.Available && blockSize > 0:
		return fmt.Sprintf("whole block, %v", bytesize.Size(blockSize))
	}
	return ""
}
