package electrum

import (
	"fmt"
	"net"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/zap"

	"github.com/spar-node/spar/internal/history"
)

// A wallet that gives up on a long scan must give its seat back, however much it had asked.
func TestASessionEndsWithItsWallet(t *testing.T) {
	for _, calls := range []int{1, maxPending + 1} {
		synctest.Test(t, func(t *testing.T) {
			ours, theirs := net.Pipe()
			ended := make(chan struct{})
			go func() {
				defer close(ended)
				newSession(&Server{Tracker: history.NewTracker(nil, zap.NewNop())}, ours).run(t.Context())
			}()
			for i := range calls {
				if _, err := fmt.Fprintf(theirs, `{"id":1,"method":"blockchain.scripthash.subscribe","params":["%064x"]}`+"\n", i); err != nil {
					t.Fatal(err)
				}
			}
			_ = theirs.Close()
			select {
			case <-ended:
			case <-time.After(2 * idleTime):
				t.Errorf("with %d calls under way, the session outlasts its wallet", calls)
			}
		})
	}
}

// A waiting call keeps its params, each of which takes many times its bytes.
func TestACallKeepsFewParams(t *testing.T) {
	for params, refused := range map[string]bool{
		`["a, b", ["1.2", "1.4"]]`:                     false,
		`[` + strings.Repeat(`0,`, 100_000) + `0]`:     true,
		`{` + strings.Repeat(`"":0,`, 1000) + `"a":0}`: true,
	} {
		calls, _, err := parseCalls([]byte(`{"id":1,"method":"server.version","params":` + params + `}`))
		if err != nil {
			t.Fatal(err)
		} else if c := calls[0]; c.err != nil != refused || len(c.args.positional) > 2 {
			t.Errorf("%.30s gives %v, and %d params are kept", params, c.err, len(c.args.positional))
		}
	}
}
