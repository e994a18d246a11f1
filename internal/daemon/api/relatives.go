package api

import (
	"slices"

	"github.com/btcsuite/btcd/blockchain"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/mempool"
)

// A direction leads to a transaction's parents or to its children.
type direction int

const (
	ancestors direction = iota
	descendants
)

// A pooled is a transaction in a snapshot of the mempool.
type pooled struct {
	*mempool.TxDesc
	own   kin
	links [2][]*pooled // by direction
	sums  [2]*kin      // by direction, once they are known
}

// A kin sums up some transactions.
type kin struct {
	count     int
	size, fee int64
	signals   bool // any of them may be replaced
}

func (k kin) plus(other kin) kin {
	return kin{k.count + other.count, k.size + other.size, k.fee + other.fee, k.signals || other.signals}
}

// snapshot returns the mempool by txid, linked.
func (a *API) snapshot() map[chainhash.Hash]*pooled {
	descs := a.Full.Ledger.Mempool()
	pool := make(map[chainhash.Hash]*pooled, len(descs))
	for _, desc := range descs {
		pool[*desc.Tx.Hash()] = &pooled{TxDesc: desc, own: kin{1, mempool.GetTxVirtualSize(desc.Tx), desc.Fee, signalsReplacement(desc.Tx.MsgTx())}}
	}
	for _, desc := range descs {
		child := pool[*desc.Tx.Hash()]
		for _, in := range desc.Tx.MsgTx().TxIn {
			if parent := pool[in.PreviousOutPoint.Hash]; parent != nil && !slices.Contains(child.links[ancestors], parent) {
				child.links[ancestors], parent.links[descendants] = append(child.links[ancestors], parent), append(parent.links[descendants], child)
			}
		}
	}
	return pool
}

// relatives lists the transaction, and then all its ancestors or descendants.
func (p *pooled) relatives(d direction) []*pooled {
	list, listed := []*pooled{p}, map[*pooled]bool{}
	for i := 0; i < len(list); i++ {
		for _, next := range list[i].links[d] {
			if !listed[next] {
				list, listed[next] = append(list, next), true
			}
		}
	}
	return list
}

// sum adds up the relatives. Chains have no limit here, so a link of one builds on the next.
func (p *pooled) sum(d direction) (total kin) {
	switch {
	case p.sums[d] != nil:
		return *p.sums[d]
	case len(p.links[d]) == 1:
		total = p.links[d][0].sum(d).plus(p.own)
	default:
		for _, relative := range p.relatives(d) {
			total = total.plus(relative.own)
		}
	}
	p.sums[d] = &total
	return total
}

type mempoolEntry struct {
	VSize           int64            `json:"vsize"`
	Weight          int64            `json:"weight"`
	Time            int64            `json:"time"`
	Height          int32            `json:"height"`
	DescendantCount int              `json:"descendantcount"`
	DescendantSize  int64            `json:"descendantsize"`
	AncestorCount   int              `json:"ancestorcount"`
	AncestorSize    int64            `json:"ancestorsize"`
	Wtxid           chainhash.Hash   `json:"wtxid"`
	Fees            entryFees        `json:"fees"`
	Depends         []chainhash.Hash `json:"depends"`
	SpentBy         []chainhash.Hash `json:"spentby"`
	Replaceable     bool             `json:"bip125-replaceable"`
	Unbroadcast     bool             `json:"unbroadcast"` // never: peers pull what they lack
}

type entryFees struct {
	Base       amount `json:"base"`
	Modified   amount `json:"modified"`
	Ancestor   amount `json:"ancestor"`
	Descendant amount `json:"descendant"`
}

func (p *pooled) describe() mempoolEntry {
	up, down := p.sum(ancestors), p.sum(descendants)
	return mempoolEntry{
		VSize: p.own.size, Weight: blockchain.GetTransactionWeight(p.Tx), Time: p.Added.Unix(), Height: p.Height, Wtxid: p.Tx.MsgTx().WitnessHash(),
		DescendantCount: down.count, DescendantSize: down.size, AncestorCount: up.count, AncestorSize: up.size,
		Fees:    entryFees{amount(p.Fee), amount(p.Fee), amount(up.fee), amount(down.fee)},
		Depends: txidsOf(p.links[ancestors]), SpentBy: txidsOf(p.links[descendants]), Replaceable: up.signals,
	}
}

func txidsOf(txs []*pooled) []chainhash.Hash {
	txids := make([]chainhash.Hash, len(txs))
	for i, p := range txs {
		txids[i] = *p.Tx.Hash()
	}
	return txids
}
