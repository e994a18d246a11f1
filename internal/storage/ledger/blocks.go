package ledger

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"github.com/btcsuite/btcd/blockchain"
	"github.com/btcsuite/btcd/btcutil/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/cmt"
	"github.com/spar-node/spar/internal/block/btcwire"
	"github.com/spar-node/spar/internal/block/fraud"
	"github.com/spar-node/spar/internal/block/payload"
	"github.com/spar-node/spar/internal/storage/store"
)

var (
	// ErrMismatch reports transactions that do not encode to the header's roots.
	// That says nothing about the block: a relay may have changed them.
	ErrMismatch = errors.New("the transactions do not encode to the header's roots")

	// ErrNotStored reports a block that this node does not hold.
	ErrNotStored = errors.New("the block is not stored")

	// ErrSpent reports an input whose output cannot be spent any more.
	ErrSpent = errors.New("the output is spent")

	// ErrNotNext reports a block whose parent is not accepted.
	ErrNotNext = errors.New("the block's parent is not accepted")
)

// Accept checks that txs, the block's transactions after the coinbase, encode to
// its roots, and then stores and connects the block. It returns the block's tree,
// also with a chain.RuleError, which means that the block is invalid.
func (l *Ledger) Accept(e *chain.Entry, txs []*wire.MsgTx) (*cmt.Tree, error) {
	return l.AcceptAudited(e, txs, func(*cmt.Tree) error { return nil })
}

// AcceptAudited is Accept, but first calls audit for a block that does not extend the
// tip. btcd stores such a block unchecked, and a light node may be following it. So it is
// on disk only once audit has had its chance to reject it, whenever the node is killed.
func (l *Ledger) AcceptAudited(e *chain.Entry, txs []*wire.MsgTx, audit func(*cmt.Tree) error) (*cmt.Tree, error) {
	if !l.index.State(e.Parent).Accepted {
		return nil, ErrNotNext
	}
	header, err := l.index.Header(e)
	if err != nil {
		return nil, err
	}
	block := btcutil.NewBlock(header.Block(txs))
	tree, records, err := l.encode(e, header, block)
	if err != nil {
		return nil, err
	}
	if err := fraud.CheckAnnexes(records); err != nil && !l.index.State(e).Available {
		return tree, chain.RuleError{Err: err}
	}
	if err = l.admit(e, block, false); errors.Is(err, errUnaudited) {
		if err = audit(tree); err == nil {
			err = l.admit(e, block, true)
		}
	}
	return tree, err
}

var errUnaudited = errors.New("a side block needs an audit")

// admit stores a block that matches its roots, and connects it.
func (l *Ledger) admit(e *chain.Entry, block *btcutil.Block, audited bool) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	// The journal must never name a block that the index has dropped.
	release, err := l.index.Pruner.Hold(e)
	if err != nil {
		return err
	}
	defer release()
	if state := l.index.State(e); state.Reason.Final() {
		return chain.RuleError{Err: fmt.Errorf("the block is rejected for %v", state.Reason)}
	} else if state.Available {
		return nil
	}
	if err := l.follow(); err != nil {
		return err
	}
	if e.Parent == l.index.Tip() {
		err = l.checkSpends(block)
	} else if !audited {
		err = errUnaudited
	}
	if err != nil {
		return err
	}
	var batch store.Batch
	batch.Put(store.Bodies, e.Hash[:], btcwire.AppendTxs(nil, block.MsgBlock().Transactions[1:]))
	turn := binary.BigEndian.AppendUint64(nil, l.journaled)
	batch.Put(store.Journal, turn, e.Hash[:])
	indexSpends(&batch, e, block)
	if err := l.indexOutputs(&batch, e, block); err != nil {
		return err
	}
	if err := l.db.Commit(&batch); err != nil {
		return err
	}
	l.journaled++
	if err = l.connect(e, block, turn); err == nil || chain.IsRuleError(err) {
		return err
	}
	// A rebuild gives the journaled block its verdict too.
	if err = l.rebuild(err); err == nil && !l.index.State(e).Available {
		return chain.RuleError{Err: errRefused}
	}
	return err
}

var errRefused = errors.New("the block or one of its ancestors is invalid")

// follow rebuilds the chainstate if a proof has taken the tip from under it. Version 1 may have
// connected a block that breaks a later rule, and btcd would check nothing on a shorter branch.
func (l *Ledger) follow() error {
	best := l.index.Lookup(l.btcd.BestSnapshot().Hash)
	if best == l.index.Tip() {
		return nil
	}
	if err := l.rebuild(errUnsettled); err != nil {
		return err
	}
	return l.reorganisePool(best)
}

// checkSpends refuses a double spend on the tip by the ledger's own index, since a damaged
// chainstate may have lost the first. The mempool's transactions have passed that test.
func (l *Ledger) checkSpends(block *btcutil.Block) error {
	tip, seen := l.index.Tip(), make(map[wire.OutPoint]bool)
	for _, tx := range block.Transactions()[1:] {
		pooled := l.pool.IsTransactionInPool(tx.Hash())
		for _, in := range tx.MsgTx().TxIn {
			point := in.PreviousOutPoint
			spent := seen[point]
			if !spent && !pooled {
				spender, err := l.Spender(tip, point)
				if err != nil {
					return err
				}
				spent = spender != nil
			}
			if seen[point] = true; spent {
				return chain.RuleError{Err: fmt.Errorf("%w: %v", ErrSpent, point)}
			}
		}
	}
	return nil
}

func (l *Ledger) encode(e *chain.Entry, header *chain.Header, block *btcutil.Block) (*cmt.Tree, []*payload.Record, error) {
	if len(block.Transactions()) != e.TxCount {
		return nil, nil, ErrMismatch
	}
	records, err := l.Records(e.Parent, block.Transactions()[1:])
	if errors.Is(err, ErrUnknownOutput) {
		return nil, nil, fmt.Errorf("%w: %w", ErrMismatch, err)
	} else if err != nil {
		return nil, nil, err
	}
	if RecordsExceed(records, e.PayloadSize) {
		return nil, nil, ErrMismatch
	}
	data := payload.Build(records)
	if len(data) != e.PayloadSize {
		return nil, nil, ErrMismatch
	}
	tree, err := cmt.Build(l.index.Params(e.Generations), data)
	if err != nil {
		return nil, nil, err
	}
	if !slices.Equal(tree.Commitment().Roots(), header.Roots) {
		return nil, nil, ErrMismatch
	}
	return tree, records, nil
}

// RecordsExceed is a cheap test before building a payload, in which records could
// repeat a huge script many times.
func RecordsExceed(records []*payload.Record, limit int) bool {
	for _, record := range records {
		for _, spend := range record.Spends {
			limit -= len(spend.Output.PkScript)
		}
	}
	return limit < 0
}

// connect hands a journaled block to btcd. If btcd refuses it, it is dropped but not
// yet rejected: that happens together with storing the proof, or not at all.
func (l *Ledger) connect(e *chain.Entry, block *btcutil.Block, turn []byte) error {
	before := l.index.Tip()
	var orphan bool
	err := guard(func() (err error) {
		_, orphan, err = l.btcd.ProcessBlock(block, blockchain.BFNone)
		return err
	})
	if violation, ok := errors.AsType[blockchain.RuleError](err); ok && violation.ErrorCode == blockchain.ErrDuplicateBlock {
		err = nil // btcd has refused it before, as the test of work below finds
	}
	if err == nil && orphan {
		return fmt.Errorf("btcd lacks the parent of block %v", e.Hash)
	}
	// btcd can refuse a reorganisation onto an invalid branch without an error.
	if best := l.index.Lookup(l.btcd.BestSnapshot().Hash); err == nil && best != nil && e.Work.Cmp(best.Work) > 0 {
		err = chain.RuleError{Err: errRefused}
	}
	var batch store.Batch
	if err = chain.FromBitcoin(err); chain.IsRuleError(err) {
		batch.Delete(store.Bodies, e.Hash[:])
		batch.Delete(store.Journal, turn)
		if failure := l.db.Write(&batch); failure != nil {
			return failure
		}
	}
	if err != nil {
		return err
	}
	if err := l.index.Verdicts.MarkAvailable(&batch, e); err != nil {
		return err
	}
	switch l.index.Tip() {
	case before:
		return nil
	case e:
		if e.Parent == before {
			l.pool.confirm(block)
			return nil
		}
	}
	return l.reorganisePool(before)
}
