package history

import (
	"bytes"
	"slices"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spar-node/spar/internal/block/filter"
)

// maxHearsay bounds a script's unverified transactions. They cost a peer nothing to invent, and
// wallets drop a server whose answer is too long.
const maxHearsay = 250

// pending is the part of the mempool that concerns a tracker's scripts.
type pending struct {
	current bool
	entries map[filter.Item][]*Entry
	signed  map[input]bool // the inputs whose scripts have been run
}

type input struct {
	tx    *Tx
	index int
}

// unconfirmed needs the lock and a fresh view.
func (t *Tracker) unconfirmed() map[filter.Item][]*Entry {
	if t.pending.current {
		return t.pending.entries
	}
	next, byID := pending{true, map[filter.Item][]*Entry{}, map[input]bool{}}, make(map[chainhash.Hash]*Tx)
	var txs []*Tx
	for _, tx := range t.view.Mempool.Txs {
		if byID[tx.ID] = tx; slices.ContainsFunc(tx.Items, t.tracks) {
			txs = append(txs, tx)
		}
	}
	for _, tx := range txs {
		entry, sound := &Entry{Tx: tx}, true
		for i, in := range tx.Inputs() {
			parent := byID[in.PreviousOutPoint.Hash]
			if held := t.held.txs[in.PreviousOutPoint.Hash]; held != nil {
				parent = held.Tx
			} else if parent != nil {
				entry.Chained = true
			}
			// Once it is confirmed, it has spent its own inputs.
			sound = sound && !t.held.spent[in.PreviousOutPoint] && (!t.view.Mempool.Unverified || t.maySpend(input{tx, i}, parent, next.signed))
		}
		for _, item := range tx.Items {
			if sound && t.tracks(item) && (!t.view.Mempool.Unverified || len(next.entries[item]) < maxHearsay) {
				next.entries[item] = append(next.entries[item], entry)
			}
		}
	}
	for _, entries := range next.entries {
		slices.SortFunc(entries, func(a, b *Entry) int { return bytes.Compare(a.ID[:], b.ID[:]) })
	}
	t.pending = next
	return next.entries
}

func (t *Tracker) tracks(item filter.Item) bool { return t.scripts[item] != nil }

// maySpend keeps a peer from making a wallet's coins look spent. It can still invent a payment.
func (t *Tracker) maySpend(in input, parent *Tx, signed map[input]bool) bool {
	said, point := &in.tx.Spends[in.index].Output, in.tx.Inputs()[in.index].PreviousOutPoint
	tracked := t.tracks(filter.ItemOf(said.PkScript))
	if parent == nil {
		return !tracked
	}
	if outputs := parent.Outputs(); uint64(point.Index) >= uint64(len(outputs)) || outputs[point.Index].Value != said.Value || !bytes.Equal(outputs[point.Index].PkScript, said.PkScript) {
		return false
	} else if !tracked {
		return true
	}
	valid, known := t.pending.signed[in]
	if !known {
		valid = in.verify()
	}
	signed[in] = valid
	return valid
}

func (in input) verify() bool {
	tx, spent := in.tx.Whole(), make(map[wire.OutPoint]*wire.TxOut)
	for i, each := range tx.TxIn {
		spent[each.PreviousOutPoint] = &in.tx.Spends[i].Output
	}
	coins, out := txscript.NewMultiPrevOutFetcher(spent), in.tx.Spends[in.index].Output
	engine, err := txscript.NewEngine(out.PkScript, tx, in.index, txscript.StandardVerifyFlags, nil, txscript.NewTxSigHashes(tx, coins), out.Value, coins)
	return err == nil && engine.Execute() == nil
}
