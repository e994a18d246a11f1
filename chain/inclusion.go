package chain

import (
	"github.com/btcsuite/btcd/blockchain"
	"github.com/btcsuite/btcd/chainhash/v2"

	"github.com/spar-node/spar/internal/base/codec"
	"github.com/spar-node/spar/internal/block/payload"
)

// An Inclusion proves that a transaction is in a block.
type Inclusion struct {
	Block    chainhash.Hash
	Position int
	Branch   []chainhash.Hash
}

// Bytes encodes the proof.
func (p *Inclusion) Bytes() []byte {
	return codec.AppendHashes(codec.AppendInt(p.Block[:], p.Position), p.Branch)
}

// ParseInclusion decodes a proof. It is not yet verified.
func ParseInclusion(data []byte) (*Inclusion, error) {
	r := codec.NewReader("inclusion proof", data)
	p := &Inclusion{r.Hash(), r.Index(), codec.Hashes[chainhash.Hash](r, payload.Layout(maxTxs).Depth())}
	return p, r.Finish()
}

// Includes reports whether p proves a transaction to be in the block. The header
// fixes the tree's depth, so an inner node cannot pass for a transaction.
func (e *Entry) Includes(txid chainhash.Hash, p *Inclusion) bool {
	if p.Position >= e.TxCount || len(p.Branch) != payload.Layout(e.TxCount).Depth() {
		return false
	}
	for level, sibling := range p.Branch {
		if p.Position>>level&1 == 0 {
			txid = blockchain.HashMerkleBranches(&txid, &sibling)
		} else {
			txid = blockchain.HashMerkleBranches(&sibling, &txid)
		}
	}
	return txid == e.Bitcoin.MerkleRoot
}
