package wallet_test

import (
	"testing"

	"github.com/spar-node/spar/internal/daemon/wallet"
	. "github.com/spar-node/spar/internal/test/testkit"
)

func TestListingLocksChangesNone(t *testing.T) {
	t.Parallel()
	locksLeft := func(listed bool) int {
		n := newNode(t)
		w := n.funded("a")
		locked := Must(w.FundRaw(t.Context(), paying(coin/2), true))
		n.set(func(q *quirks) { q.sendErr = errNoPeers })
		request := paying(coin / 2)
		request.Tx.TxIn = locked.Tx.TxIn
		paid := Must(w.Pay(t.Context(), request, wallet.Note{}))
		if listed {
			Must(w.Locked(t.Context()))
		}
		Check(w.Abandon(t.Context(), paid.Tx.TxHash()))
		return len(Must(w.Locked(t.Context())))
	}
	if without, with := locksLeft(false), locksLeft(true); with != 1 || without != 1 {
		t.Errorf("%d coins stay locked, but %d if the locks were listed meanwhile", without, with)
	}
}
