package sim

import (
	"encoding/hex"
	"testing"
	"time"

	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spar-node/spar/internal/block/btcwire"
	. "github.com/spar-node/spar/internal/test/nettest"
	"github.com/spar-node/spar/p2p"
)

// Bitcoin's sanity check allows a megabyte and any witness, which is more than a peer reads.
func TestAnOversizedTransactionCostsItsNodeNoPeer(t *testing.T) {
	for name, send := range map[string]func(*stage, *Node, *wire.MsgTx) error{
		"from Go": func(s *stage, light *Node, tx *wire.MsgTx) error { return light.Daemon.Send(s.T.Context(), tx) },
		"by RPC": func(_ *stage, light *Node, tx *wire.MsgTx) error {
			_, err := Call[string](light, "sendrawtransaction", hex.EncodeToString(btcwire.AppendTx(nil, tx)))
			return err
		},
	} {
		t.Run(name, func(t *testing.T) {
			onStage(t, QuickRegtest(t), nil, func(s *stage) {
				light, tx := s.light(), payFrom(s.honest, s.base)
				tx.TxIn[0].Witness = append(tx.TxIn[0].Witness, make([]byte, p2p.Submit.MaxRequest))
				err := send(s, light, tx)
				if time.Sleep(time.Second); err == nil || s.honest.Host.Banned(light.Host.ID()) {
					s.T.Errorf("sending it gives %v, and %d bans", err, s.honest.Host.BanCount.Load())
				}
			})
		})
	}
}
