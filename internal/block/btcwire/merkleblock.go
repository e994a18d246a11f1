package btcwire

import (
	"bytes"
	"math/bits"
	"slices"

	"github.com/btcsuite/btcd/blockchain"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spar-node/spar/internal/base/codec"
)

// A merkleblock (BIP37) walks the tree depth first. A flag for each node says whether a
// wanted transaction lies below it; where the walk stops, it gives the node's hash.

// MerkleBlock proves the leaves at some positions. levels is the tree from the leaves up.
func MerkleBlock(header *wire.BlockHeader, levels [][]chainhash.Hash, positions []int) []byte {
	message, flags := wire.MsgMerkleBlock{Header: *header, Transactions: uint32(len(levels[0]))}, 0
	var walk func(level, index int)
	walk = func(level, index int) {
		wanted := slices.ContainsFunc(positions, func(position int) bool { return position>>level == index })
		if flags%8 == 0 {
			message.Flags = append(message.Flags, 0)
		}
		if wanted {
			message.Flags[flags/8] |= 1 << (flags % 8)
		}
		if flags++; level == 0 || !wanted {
			message.Hashes = append(message.Hashes, &levels[level][index])
			return
		}
		for child := 2 * index; child < min(2*index+2, len(levels[level-1])); child++ {
			walk(level-1, child)
		}
	}
	walk(len(levels)-1, 0)
	var encoded bytes.Buffer
	_ = message.BtcEncode(&encoded, wire.ProtocolVersion, wire.BaseEncoding) // fails only above a block's size
	return encoded.Bytes()
}

// ParseMerkleBlock returns a proof's header, the number of transactions that it says
// the block has, and those that it proves: none if it does not lead to the Merkle root.
func ParseMerkleBlock(data []byte) (header wire.BlockHeader, total int, proved []chainhash.Hash, err error) {
	r := codec.NewReader("merkleblock", data)
	header, total = ReadHeader(r), int(r.Fixed(4))
	hashes := codec.NewReader("merkleblock", r.Take(count(r, chainhash.HashSize)*chainhash.HashSize))
	flags, used := script(r), 0
	if total == 0 {
		r.Fail("it has no transactions")
	}
	if err := r.Finish(); err != nil {
		return header, 0, nil, err
	}
	var walk func(level, index int) chainhash.Hash
	walk = func(level, index int) chainhash.Hash {
		wanted := used/8 < len(flags) && flags[used/8]>>(used%8)&1 == 1
		if used++; level == 0 || !wanted {
			hash := chainhash.Hash(hashes.Hash())
			if wanted {
				proved = append(proved, hash)
			}
			return hash
		}
		left := walk(level-1, 2*index)
		right := left
		if (2*index+1)<<(level-1) < total {
			right = walk(level-1, 2*index+1)
		}
		return blockchain.HashMerkleBranches(&left, &right)
	}
	if walk(bits.Len(uint(total-1)), 0) != header.MerkleRoot || hashes.Finish() != nil || (used+7)/8 != len(flags) {
		proved = nil
	}
	return header, total, proved, nil
}
