package sim

import (
	"testing"
	"time"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/test/chaintest"
	. "github.com/spar-node/spar/internal/test/nettest"
	. "github.com/spar-node/spar/internal/test/testkit"
)

// A coarse clock, like that of Windows, gives a parent and its child one time of arrival.
func TestARestartKeepsAChainThatArrivedInOneTick(t *testing.T) {
	withControl(t, func(t *testing.T, oneTick bool) {
		onStage(t, QuickRegtest(t), nil, func(s *stage) {
			coin := chaintest.Output(Must(s.honest.Full.Ledger.Block(s.base)).Transactions[0], 0)
			for range 20 {
				tx := chaintest.Split(coin, 1)
				Must(s.honest.Full.Ledger.SubmitTx(tx, false))
				if coin = chaintest.Output(tx, 0); !oneTick {
					time.Sleep(time.Millisecond)
				}
			}
			if left := len(s.honest.Restart().Full.Ledger.Mempool()); left != 20 {
				s.T.Errorf("%d of 20 are left", left)
			}
		})
	})
}

// To a node, a clock that is three weeks fast at start is the same as three weeks away.
func TestAFastClockExpiresNothing(t *testing.T) {
	onStage(t, QuickRegtest(t), nil, func(s *stage) {
		Check(s.honest.Full.SendTx(payFrom(s.honest, s.base)))
		s.honest.Close()
		time.Sleep(21 * 24 * time.Hour)
		s.honest = s.honest.Restart()
		r := s.Rogue(s.honest)
		r.Serve(Everything)
		empty := r.Mine(r.Learn(s.Net, s.base), Empty)
		r.Claim(empty.Entry)
		r.Say(Status{Tips: []*chain.Entry{empty.Entry}})
		if s.AwaitTip(empty.Entry, s.honest); s.honest.Full.Ledger.MempoolCount() != 1 {
			s.T.Error("the payment is gone")
		}
	})
}
