package payload

import (
	"fmt"
	"slices"

	"github.com/btcsuite/btcd/blockchain"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spar-node/spar/internal/base/codec"
	"github.com/spar-node/spar/internal/block/btcwire"
)

// Build returns the payload of a block whose transactions after the coinbase are
// the given records. A block has exactly one payload.
func Build(records []*Record) []byte {
	var out, body []byte
	for _, tree := range []Tree{Txids, Wtxids} {
		for _, level := range merkleLevels(tree, records)[1:] {
			for _, node := range level[tree.First():] {
				out = append(out, node[:]...)
			}
		}
	}
	var entry Entry
	for _, record := range records {
		body = record.Append(body)
		entry = entry.Plus(record, len(body)-entry.End)
		out = entry.Append(out)
	}
	return append(out, body...)
}

// Leaf returns the record's hash in a tree.
func (r *Record) Leaf(tree Tree) chainhash.Hash {
	if tree == Txids {
		return *r.Tx.Hash()
	}
	if r.Lean != nil {
		return chainhash.DoubleHashH(r.Lean.Bytes)
	}
	return *r.Tx.WitnessHash()
}

// merkleLevels returns a Merkle tree from the leaves up, with zero for the coinbase.
// That is right for wtxids; among txids it spoils node 0 of each level.
func merkleLevels(tree Tree, records []*Record) [][]chainhash.Hash {
	level := make([]chainhash.Hash, 1, len(records)+1)
	for _, record := range records {
		level = append(level, record.Leaf(tree))
	}
	return MerkleLevels(level)
}

// MerkleLevels returns Bitcoin's Merkle tree over some leaves, from the leaves up.
func MerkleLevels(level []chainhash.Hash) [][]chainhash.Hash {
	levels := [][]chainhash.Hash{level}
	for len(level) > 1 {
		next := make([]chainhash.Hash, (len(level)+1)/2)
		for i := range next {
			next[i] = blockchain.HashMerkleBranches(&level[2*i], &level[min(2*i+1, len(level)-1)])
		}
		levels, level = append(levels, next), next
	}
	return levels
}

// Branch returns the hashes that link the leaf at a position to the root.
func Branch(levels [][]chainhash.Hash, position int) (branch []chainhash.Hash) {
	for i, level := range levels[:len(levels)-1] {
		branch = append(branch, level[min(position>>i^1, len(level)-1)])
	}
	return branch
}

// CoinbaseBranch returns the hashes that link any coinbase to the Merkle root.
func CoinbaseBranch(records []*Record) []chainhash.Hash {
	return Branch(merkleLevels(Txids, records), 0)
}

// Transactions extracts the transactions of a payload. It checks nothing else:
// the payload is right only if building it again gives the same bytes.
func Transactions(layout Layout, data []byte) ([]*wire.MsgTx, error) {
	r := codec.NewReader("payload", data)
	r.Take(layout.Records())
	var txs []*wire.MsgTx
	for position := 1; position < int(layout); position++ {
		record := readSpends(r, btcwire.ReadTx(r))
		if err := r.Err(); err != nil {
			return nil, fmt.Errorf("transaction %d: %w", position, err)
		}
		txs = append(txs, record.Tx.MsgTx())
	}
	return txs, r.Finish()
}

// WitnessRoot returns the root of the wtxid tree.
func WitnessRoot(records []*Record) chainhash.Hash {
	levels := merkleLevels(Wtxids, records)
	return levels[len(levels)-1][0]
}

// WitnessScript returns the coinbase output script that commits to a wtxid root,
// by BIP141 and with the zero nonce that SPAR requires.
func WitnessScript(root chainhash.Hash) []byte {
	commitment := blockchain.HashMerkleBranches(&root, &chainhash.Hash{})
	return slices.Concat(blockchain.WitnessMagicBytes, commitment[:])
}
