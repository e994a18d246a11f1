package ledger

import (
	"bytes"
	"cmp"
	"fmt"
	"maps"
	"slices"

	"github.com/btcsuite/btcd/blockchain"
	"github.com/btcsuite/btcd/btcutil/v2"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/mempool"
	"github.com/btcsuite/btcd/mining"
	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/block/fraud"
	"github.com/spar-node/spar/internal/block/payload"
)

const (
	// maxWeight is btcd's, which it checks only once it has the coins.
	maxWeight = 400_000

	// maxAnnexWork is far below the rule of consensus: checking a transaction is free for its sender.
	maxAnnexWork = 64 << 20

	// An input has freeItems witness items beside its bytes, and is charged itemBytes for each other.
	freeItems = 4
	itemBytes = 24

	// placeBytes is the most that a record needs to say where an output was made.
	placeBytes = 5 + 3
)

// A candidate is a transaction for the mempool, with the coins that it spends.
//
// They come from the ledger's own index, which needs no lock. btcd's cache of coins remembers
// every miss, and is emptied only when a block connects.
type candidate struct {
	*btcutil.Tx
	note
	tip   *chain.Entry
	coins map[wire.OutPoint]*blockchain.UtxoEntry // of the chain; nil for an input that it lacks

	unconfirmed map[wire.OutPoint]*blockchain.UtxoEntry // of the mempool
	orphan      bool                                    // some input is in neither
}

func refusal(code wire.RejectCode, text string) error {
	return mempool.RuleError{Err: mempool.TxRuleError{RejectCode: code, Description: text}}
}

// newCandidate refuses what no block could hold, or would be dear to check.
func (l *Ledger) newCandidate(tx *btcutil.Tx) (*candidate, error) {
	c := &candidate{Tx: tx, tip: l.index.Tip(), coins: map[wire.OutPoint]*blockchain.UtxoEntry{}, unconfirmed: map[wire.OutPoint]*blockchain.UtxoEntry{}}
	if weight := blockchain.GetTransactionWeight(tx); weight > maxWeight {
		return nil, refusal(wire.RejectNonstandard, fmt.Sprintf("weight of transaction is larger than max allowed: %d > %d", weight, maxWeight))
	}
	// In this order each parent's outputs are read once.
	inputs, origins := slices.Clone(tx.MsgTx().TxIn), make(map[chainhash.Hash]*Origin)
	slices.SortFunc(inputs, func(a, b *wire.TxIn) int {
		return bytes.Compare(a.PreviousOutPoint.Hash[:], b.PreviousOutPoint.Hash[:])
	})
	c.bytes = tx.MsgTx().SerializeSize()
	c.record = c.bytes + payload.MaxOverhead
	var annexWork int64
	for _, in := range inputs {
		spent, err := l.lookUp(c, origins, in.PreviousOutPoint)
		if err != nil {
			return nil, err
		} else if spent == nil {
			c.orphan = true
			return c, nil // btcd says why, whatever the other inputs are
		}
		c.bytes += itemBytes * max(0, len(in.Witness)-freeItems)
		c.record += placeBytes + len(payload.AppendOutput(nil, spent))
		annexWork += fraud.AnnexWork(in.Witness, spent.PkScript)
	}
	if room := l.index.Network().MaxPayload - payload.MaxSlack; c.record > room {
		return nil, refusal(wire.RejectNonstandard, fmt.Sprintf("with the outputs that it spends, the transaction takes %d bytes of a payload, which has room for %d", c.record, room))
	}
	if annexWork > maxAnnexWork {
		return nil, refusal(wire.RejectNonstandard, fmt.Sprintf("the transaction's annexes, times their signature operations, are %d bytes, above %d", annexWork, maxAnnexWork))
	}
	c.sigOps, _ = blockchain.GetSigOpCost(tx, false, c.wholeView(), true, true) // it has every input
	return c, nil
}

// lookUp adds an input's coin to a candidate, and returns it or nil.
func (l *Ledger) lookUp(c *candidate, origins map[chainhash.Hash]*Origin, point wire.OutPoint) (*wire.TxOut, error) {
	c.coins[point] = nil
	if parent := l.MempoolTx(point.Hash); parent != nil {
		outs := parent.MsgTx().TxOut
		if uint64(point.Index) >= uint64(len(outs)) || txscript.IsUnspendable(outs[point.Index].PkScript) {
			return nil, nil
		}
		c.unconfirmed[point] = blockchain.NewUtxoEntry(outs[point.Index], mining.UnminedHeight, false)
		return outs[point.Index], nil
	}
	coin, err := l.coin(c.tip, origins, point)
	if coin == nil {
		// If the transaction is in the chain already, btcd tells by its outputs.
		return nil, cmp.Or(err, l.addOwnCoin(c, origins))
	}
	c.coins[point] = coin
	return wire.NewTxOut(coin.Amount(), coin.PkScript()), nil
}

func (l *Ledger) addOwnCoin(c *candidate, origins map[chainhash.Hash]*Origin) error {
	for index := range c.MsgTx().TxOut {
		point := wire.OutPoint{Hash: *c.Hash(), Index: uint32(index)}
		if coin, err := l.coin(c.tip, origins, point); coin != nil {
			c.coins[point] = coin
			break
		} else if err != nil || origins[point.Hash] == nil {
			return err
		}
	}
	return nil
}

// coin returns an unspent output of the chain that ends in tip, or nil.
func (l *Ledger) coin(tip *chain.Entry, origins map[chainhash.Hash]*Origin, point wire.OutPoint) (_ *blockchain.UtxoEntry, err error) {
	if origins[point.Hash] == nil {
		clear(origins)
		if origins[point.Hash], err = l.Find(tip, point.Hash); err != nil {
			return nil, err
		}
	}
	made := origins[point.Hash].spend(point.Index)
	if made == nil || txscript.IsUnspendable(made.Output.PkScript) {
		return nil, nil
	}
	if spender, err := l.Spender(tip, point); spender != nil || err != nil {
		return nil, err
	}
	// The script is copied, or the coin would keep all its transaction's outputs in memory.
	return blockchain.NewUtxoEntry(wire.NewTxOut(made.Output.Value, bytes.Clone(made.Output.PkScript)), made.Height, made.Position == 0), nil
}

// view is what btcd's chain would give its mempool, which changes it.
func (c *candidate) view() *blockchain.UtxoViewpoint {
	view := blockchain.NewUtxoViewpoint()
	maps.Copy(view.Entries(), c.coins)
	return view
}

func (c *candidate) wholeView() *blockchain.UtxoViewpoint {
	view := c.view()
	maps.Copy(view.Entries(), c.unconfirmed)
	return view
}
