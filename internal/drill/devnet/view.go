package devnet

import (
	"fmt"
	"os"
	"strings"
	"text/tabwriter"

	"golang.org/x/term"

	"github.com/spar-node/spar/internal/base/bytesize"
	"github.com/spar-node/spar/light"
)

// A view prints the devnet's story. On a terminal the table is redrawn in place;
// elsewhere only its last state is printed.
type view struct {
	out   *os.File
	drawn int              // lines of the table on screen that will be redrawn
	moved map[string]int64 // by each node, at the end of the last table
}

func newView(out *os.File) *view { return &view{out: out, moved: map[string]int64{}} }

// count starts the next table's costs from these rows.
func (v *view) count(rows []row) {
	for _, r := range rows {
		v.moved[r.Name] = max(v.moved[r.Name], r.bytes)
	}
}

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
		_, _ = fmt.Fprintf(columns, "  %s\t%d\t%s\t%s\t%s\n", r.Name, r.height, r.verdict(), took, r.cost(max(0, r.bytes-v.moved[r.Name])))
	}
	_ = columns.Flush() // a Builder does not fail
	if v.drawn = strings.Count(text.String(), "\n"); final {
		v.drawn = 0
	}
	v.print(text.String())
}

// cost starts with all that the node has sent and received since the table before.
func (r *row) cost(bytes int64) string {
	all := bytesize.Size(bytes).String()
	switch {
	case r.Rejection != nil:
		return fmt.Sprintf("%s, with a proof of %v", all, bytesize.Size(r.ProofBytes))
	case r.Samples != nil && r.Method == light.ByDownload.String():
		return all + ", with the whole payload"
	case r.Samples != nil && r.Count > 0:
		return fmt.Sprintf("%s, with %d samples of %v", all, r.Count, bytesize.Size(r.SampleBytes))
	}
	return all
}
