package ledger_test

import (
	"bytes"
	"errors"
	"slices"
	"testing"

	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/cmt"
	"github.com/spar-node/spar/config"
	"github.com/spar-node/spar/internal/block/fraud"
	"github.com/spar-node/spar/internal/daemon/wallet"
	"github.com/spar-node/spar/internal/test/chaintest"
	. "github.com/spar-node/spar/internal/test/testkit"
)

// dearAnnex mines an output, and returns a spend that breaks the annex rule, and that btcd takes at once.
func dearAnnex(c *chaintest.Chain, coin wallet.Coin) *wire.MsgTx {
	out := chaintest.NewTapscript(slices.Concat([]byte{txscript.OP_0, txscript.OP_IF}, bytes.Repeat([]byte{txscript.OP_CHECKSIG}, 3000), []byte{txscript.OP_ENDIF, txscript.OP_1}))
	fund := Must(wallet.Spend([]wallet.Coin{coin}, out.Output))
	c.Mine(c.Index.Tip(), fund)
	tx := out.Spend(wire.OutPoint{Hash: fund.TxHash()})
	tx.TxIn[0].Witness = append(tx.TxIn[0].Witness, append([]byte{txscript.TaprootAnnexTag}, make([]byte, 500_000)...))
	return tx
}

// A node has followed a dear annex as version 1, is upgraded, and hears the proof. The index
// goes back and btcd does not, so btcd would take the next blocks for a side chain and check none.
func TestAProofAgainstAConnectedBlockLetsNothingInUnchecked(t *testing.T) {
	for _, upgraded := range []bool{false, true} { // the first is the control
		c, first, coin := funded(t, config.Regtest())
		tx := dearAnnex(c, coin)
		fork := c.Index.Tip()
		d := c.Draft(fork, tx)
		tree := c.Seal(d)
		e := c.Add(d.Header)
		if upgraded {
			Check(c.Ledger.AcceptAsVersion1(e, d.Header.Block(d.Txs())))
			c.Extend(e, 3)
		}
		Must(c.Index.Proofs.Add(e, Must(fraud.Audit(c.Index, c.Ledger, e, tree))))

		theft := chaintest.Split(c.Reward(first.Ancestor(2)), 1)
		theft.TxIn[0].Witness[0][10] ^= 1
		d = c.Draft(fork, theft)
		c.Seal(d)
		bad := c.Add(d.Header)
		_, err := c.Ledger.AcceptAudited(bad, d.Txs(), func(*cmt.Tree) error { return chain.RuleError{Err: errors.New("audited")} })
		if c.Index.Tip() == bad {
			t.Errorf("upgraded: %v; a block with a false signature is the tip, unaudited (%v)", upgraded, err)
		}
	}
}
