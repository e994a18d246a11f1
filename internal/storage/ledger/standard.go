package ledger

import (
	"fmt"
	"slices"

	"github.com/btcsuite/btcd/blockchain"
	"github.com/btcsuite/btcd/btcutil/v2"
	"github.com/btcsuite/btcd/mempool"
	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spar-node/spar/internal/base/payto"
)

const (
	maxTxVersion  = 2
	maxP2SHSigOps = 15
)

// checkStandard takes the place of btcd's policy, which refuses to pay a witness program of a
// later version. BIP350 wants such addresses to be payable. It leaves an orphan to btcd.
func (c *candidate) checkStandard() error {
	if c.orphan {
		return nil
	}
	if err := blockchain.CheckTransactionSanity(c.Tx); err != nil {
		return mempool.RuleError{Err: err}
	}
	known := *c.MsgTx()
	known.TxOut = slices.Clone(known.TxOut)
	for i, out := range known.TxOut {
		if version, _, ok := payto.Witness(out.PkScript); ok && version > 0 && !txscript.IsPayToTaproot(out.PkScript) && !txscript.IsPayToAnchorScript(out.PkScript) {
			if mempool.IsDust(out, mempool.DefaultMinRelayTxFee) {
				return refusal(wire.RejectDust, fmt.Sprintf("transaction output %d: payment is dust: %d", i, out.Value))
			}
			known.TxOut[i] = standIn
		}
	}
	if err := mempool.CheckTransactionStandard(btcutil.NewTx(&known), c.tip.Height+1, c.tip.MedianTime(), mempool.DefaultMinRelayTxFee, maxTxVersion); err != nil {
		return err
	}
	view := c.wholeView()
	for i, in := range known.TxIn {
		if fault := inputFault(in, view.LookupEntry(in.PreviousOutPoint).PkScript()); fault != "" {
			return refusal(wire.RejectNonstandard, fmt.Sprintf("transaction %v has a non-standard input: #%d %s", c.Hash(), i, fault))
		}
	}
	return nil
}

// standIn is an output that btcd finds standard.
var standIn = wire.NewTxOut(btcutil.SatoshiPerBitcoin, append([]byte{txscript.OP_0, txscript.OP_DATA_20}, make([]byte, 20)...))

func inputFault(in *wire.TxIn, spent []byte) string {
	switch class := txscript.GetScriptClass(spent); {
	case txscript.IsPayToAnchorScript(spent):
		if len(in.SignatureScript) > 0 || len(in.Witness) > 0 {
			return "spends an anchor, and is not empty"
		}
	case class == txscript.NonStandardTy:
		return "spends a script of an unknown form"
	case class == txscript.ScriptHashTy && txscript.GetPreciseSigOpCount(in.SignatureScript, spent, true) > maxP2SHSigOps:
		return fmt.Sprintf("has more than %d signature operations", maxP2SHSigOps)
	}
	return ""
}
