package fraud

import (
	"errors"
	"fmt"

	"github.com/btcsuite/btcd/blockchain"
	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spar-node/spar/internal/block/payload"
)

// ScriptFlags are Bitcoin's consensus rules for scripts. Every SPAR network has all
// of them from its first block.
const ScriptFlags = txscript.ScriptBip16 | txscript.ScriptVerifyDERSignatures |
	txscript.ScriptVerifyCheckLockTimeVerify | txscript.ScriptVerifyCheckSequenceVerify |
	txscript.ScriptVerifyWitness | txscript.ScriptStrictMultiSig | txscript.ScriptVerifyTaproot

const (
	// With more items than this a witness fails, or succeeds, whatever the first ones are: no
	// script gets past its first step on a stack that deep, and the others never look at it.
	decidingItems = 2 * txscript.MaxStackSize

	// repeatedSigs is how many good signatures one script's check remembers.
	repeatedSigs = 1000

	// btcd hashes an input's annex anew for each signature, which can take minutes. A transaction
	// heavier than any mempool takes may have it hash maxAnnexWork bytes for one input.
	standardWeight = 400_000
	maxAnnexWork   = 1 << 30
)

// A Pause is called between the steps of a script, which may run for many seconds. It may
// block, and its error ends the check.
type Pause func() error

// scripts runs the inputs of a parsed record. The signature hashes are its own: a shared cache,
// keyed by txid, could be poisoned by a false description of the inputs.
type scripts struct {
	*payload.Record
	view   *blockchain.UtxoViewpoint
	hashes *txscript.TxSigHashes
	sigs   *txscript.SigCache
	pause  Pause
}

func newScripts(r *payload.Record, sigs *txscript.SigCache, pause Pause) scripts {
	view := r.View()
	return scripts{r, view, txscript.NewTxSigHashes(r.Tx.MsgTx(), view), sigs, pause}
}

func (s scripts) check(input int) error {
	tx, spent := s.Tx.MsgTx(), &s.Spends[input].Output
	in := tx.TxIn[input]
	defer func(lean wire.TxWitness) { in.Witness = lean }(in.Witness)
	in.Witness = s.Lean.Witness(input, decidingItems)

	engine, err := txscript.NewEngine(spent.PkScript, tx, input, ScriptFlags, s.sigs, s.hashes, spent.Value, s.view)
	for done := false; err == nil && !done; done, err = engine.Step() {
		if s.pause != nil {
			if err := s.pause(); err != nil {
				return err
			}
		}
	}
	if err == nil {
		err = engine.CheckErrorCondition(true)
	}
	if err != nil {
		return violated(fmt.Errorf("the script of input %d fails: %w", input, describeScriptError(err)))
	}
	return nil
}

// describeScriptError makes up for errors that have a code but no text.
func describeScriptError(err error) error {
	if failure, ok := errors.AsType[txscript.Error](err); ok && failure.Description == "" {
		return errors.New(failure.ErrorCode.String())
	}
	return err
}

// AnnexWork returns the size of an input's annex, times the signature operations in its script.
func AnnexWork(witness wire.TxWitness, spent []byte) (work int64) {
	if len(witness) < 3 || !txscript.IsPayToTaproot(spent) {
		return 0
	}
	annex, script := witness[len(witness)-1], witness[len(witness)-3]
	if len(annex) == 0 || annex[0] != txscript.TaprootAnnexTag {
		return 0
	}
	for tokens := txscript.MakeScriptTokenizer(0, script); tokens.Next(); {
		switch tokens.Opcode() {
		case txscript.OP_CHECKSIG, txscript.OP_CHECKSIGVERIFY, txscript.OP_CHECKSIGADD:
			work += int64(len(annex))
		}
	}
	return work
}

func checkAnnex(r *payload.Record, input int) error {
	work := AnnexWork(r.Tx.MsgTx().TxIn[input].Witness, r.Spends[input].Output.PkScript)
	if work > maxAnnexWork && r.Weight() > standardWeight {
		return violated(fmt.Errorf("the annex of input %d, times its signature operations, is %d bytes, above %d", input, work, maxAnnexWork))
	}
	return nil
}

// CheckAnnexes applies the one rule on transactions that btcd does not know.
func CheckAnnexes(records []*payload.Record) error {
	for _, r := range records {
		for input := range r.Spends {
			if v, ok := errors.AsType[*Violation](checkAnnex(r, input)); ok {
				return v.Cause
			}
		}
	}
	return nil
}
