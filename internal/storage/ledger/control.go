package ledger

import (
	"errors"
	"fmt"
	"slices"

	"github.com/btcsuite/btcd/blockchain"
	"github.com/btcsuite/btcd/btcutil/v2"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/block/fraud"
	"github.com/spar-node/spar/internal/block/payload"
)

// Invalidate takes a block and its descendants out of the running, on the operator's word.
func (l *Ledger) Invalidate(e *chain.Entry) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	before := l.index.Tip()
	if err := l.index.Verdicts.Invalidate(e); err != nil {
		return err
	}
	return l.steer(before, l.btcd.InvalidateBlock, e)
}

// Reconsider undoes Invalidate for a block, its ancestors and its descendants.
func (l *Ledger) Reconsider(e *chain.Entry) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	before := l.index.Tip()
	freed, err := l.index.Verdicts.Reconsider(e)
	if err != nil {
		return err
	}
	return l.steer(before, l.btcd.ReconsiderBlock, freed...)
}

// reconsiderAgain is for the start. btcd stores what it has reconsidered only if that moves its tip.
func (l *Ledger) reconsiderAgain() error {
	for _, tip := range l.btcd.ChainTips() {
		e := l.index.Lookup(tip.BlockHash)
		if tip.Status != blockchain.StatusInvalid || e == nil || !l.index.State(e).Accepted {
			continue
		}
		for _, block := range e.Path(e.Height-tip.BranchLen+1, int(tip.BranchLen)) {
			if err := l.btcd.ReconsiderBlock(&block.Hash); err != nil {
				return err
			}
		}
	}
	return nil
}

// steer brings btcd and the mempool to the index's tip. btcd's own moves are quick, but it weighs
// only the ends of branches, and breaks ties by chance. If it ends elsewhere, it is rebuilt.
func (l *Ledger) steer(before *chain.Entry, move func(*chainhash.Hash) error, blocks ...*chain.Entry) error {
	err := guard(func() error {
		for _, e := range blocks {
			have, err := l.btcd.HaveBlock(&e.Hash)
			if have {
				err = move(&e.Hash)
			}
			if err != nil {
				return err
			}
		}
		return l.replay()
	})
	if err != nil {
		err = l.rebuild(err)
	}
	if err != nil || l.index.Tip() == before {
		return err
	}
	return l.reorganisePool(before)
}

// ErrStale reports a block whose parent is no longer the tip.
var ErrStale = errors.New("the tip has moved")

// Vet checks a block on the tip, all but its proof of work, and stores nothing. It fails with
// ErrStale, or with a chain.RuleError if the block is invalid.
func (l *Ledger) Vet(block *wire.MsgBlock, records []*payload.Record) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if err := l.follow(); err != nil {
		return err
	}
	if l.index.Tip().Hash != block.Header.PrevBlock {
		return ErrStale
	}
	if err := fraud.CheckAnnexes(records); err != nil {
		return chain.RuleError{Err: err}
	}
	for _, record := range records {
		if slices.ContainsFunc(record.Spends, func(s payload.Spend) bool { return txscript.IsUnspendable(s.Output.PkScript) }) {
			return chain.RuleError{Err: fmt.Errorf("%w: %v spends an unspendable output", ErrSpent, record.Tx.Hash())}
		}
	}
	if err := l.checkSpends(btcutil.NewBlock(block)); err != nil {
		return err
	}
	check := func() error { return l.btcd.CheckConnectBlockTemplate(btcutil.NewBlock(block)) }
	err := guard(check)
	// The index has every coin, so if btcd lacks one the fault is its own.
	if violation, ok := errors.AsType[blockchain.RuleError](err); err != nil && (!ok || violation.ErrorCode == blockchain.ErrMissingTxOut) {
		if err := l.suspect(err); err != nil {
			return err
		}
		err = guard(check)
	}
	return chain.FromBitcoin(err)
}
