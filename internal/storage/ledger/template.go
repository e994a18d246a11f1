package ledger

import (
	"cmp"
	"container/heap"
	"time"

	"github.com/btcsuite/btcd/blockchain"
	"github.com/btcsuite/btcd/btcutil/v2"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/block/payload"
)

// A Template is the content of a block that is yet to be sealed and mined.
type Template struct {
	Parent  *chain.Entry
	Bitcoin wire.BlockHeader // without Merkle root and nonce
	Records []*payload.Record
}

// EmptyTemplate returns a template without transactions on any block, stored or
// not. It keeps the parent's difficulty, as regtest does. Its version signals nothing: the
// only deployments that are not active from the start are btcd's tests.
func EmptyTemplate(parent *chain.Entry) *Template {
	return &Template{Parent: parent, Bitcoin: wire.BlockHeader{
		Version: 0x20000000, PrevBlock: parent.Hash, Bits: parent.Bitcoin.Bits,
		Timestamp: time.Unix(max(time.Now().Unix(), parent.MedianTime().Unix()+1), 0),
	}}
}

// coinbaseSigOps is the signature-operation cost kept free for the coinbase.
const coinbaseSigOps = 400

// Template fills a block on the tip from the mempool, within the payload cap. It
// leaves room for the largest coinbase. Without segwit it takes no witness.
func (l *Ledger) Template(segwit bool) (*Template, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	t := EmptyTemplate(l.index.Tip())
	t.Bitcoin.Timestamp = l.index.Clock.Stamp(t.Parent)
	var err error
	if t.Bitcoin.Bits, err = l.btcd.CalcNextRequiredDifficulty(t.Bitcoin.Timestamp); err != nil {
		return nil, err
	}
	const framing = blockchain.WitnessScaleFactor * (wire.MaxBlockHeaderPayload + wire.MaxVarIntPayload)
	weight := blockchain.MaxBlockWeight - framing - chain.MaxCoinbaseSize*blockchain.WitnessScaleFactor
	room, sigOps := l.index.Network().MaxPayload-payload.MaxSlack, blockchain.MaxBlockSigOpsCost-coinbaseSigOps

	resolver := l.NewResolver(t.Parent)
	for ready := l.pool.bids(weight, room, sigOps); ready.Len() > 0; {
		b, _ := heap.Pop(ready).(*bid)
		if b.weight > weight || b.sigOps > sigOps || b.tx.MsgTx().SerializeSize() > room || !segwit && b.tx.HasWitness() {
			continue
		}
		record, err := resolver.Resolve(btcutil.NewTx(b.tx.MsgTx()))
		if err != nil {
			return nil, err
		}
		size := len(record.Append(nil)) + payload.MaxOverhead
		if size > room {
			continue
		}
		resolver.Append(record)
		weight, room, sigOps = weight-b.weight, room-size, sigOps-b.sigOps
		for _, child := range b.children {
			if child.waits--; child.waits == 0 {
				heap.Push(ready, child)
			}
		}
	}
	t.Records = resolver.Records
	return t, nil
}

// A bid is a transaction's offer for room in a block.
type bid struct {
	note
	tx       *btcutil.Tx
	weight   int
	price    float64 // its fee, for the largest share that it takes of any of the block's limits
	waits    int     // inputs whose transactions are not in the block yet
	children []*bid
}

// bids returns those that wait for no parent.
func (p *pool) bids(weight, room, sigOps int) *auction {
	descs, ready := p.TxDescs(), new(auction)
	byTxid := make(map[chainhash.Hash]*bid, len(descs))
	for _, desc := range descs {
		b := &bid{note: p.notes[*desc.Tx.Hash()], tx: desc.Tx, weight: int(blockchain.GetTransactionWeight(desc.Tx))}
		b.price = float64(desc.Fee) / max(float64(b.weight)/float64(weight), float64(b.record)/float64(room), float64(b.sigOps)/float64(sigOps))
		byTxid[*desc.Tx.Hash()] = b
	}
	for _, b := range byTxid {
		for _, in := range b.tx.MsgTx().TxIn {
			if parent := byTxid[in.PreviousOutPoint.Hash]; parent != nil {
				b.waits, parent.children = b.waits+1, append(parent.children, b)
			}
		}
		if b.waits == 0 {
			heap.Push(ready, b)
		}
	}
	return ready
}

// An auction is a heap of bids, the best first.
type auction []*bid

func (a *auction) Len() int      { return len(*a) }
func (a *auction) Swap(i, j int) { (*a)[i], (*a)[j] = (*a)[j], (*a)[i] }

func (a *auction) Less(i, j int) bool {
	return cmp.Or(cmp.Compare((*a)[j].price, (*a)[i].price), (*a)[i].order-(*a)[j].order) < 0
}

func (a *auction) Push(x any) {
	b, _ := x.(*bid)
	*a = append(*a, b)
}

func (a *auction) Pop() any {
	last := (*a)[len(*a)-1]
	*a = (*a)[:len(*a)-1]
	return last
}
