// Package chain defines SPAR's headers and keeps the tree of them, with each
// block's verdict and proofs. Full and light nodes share it.
package chain

import (
	"bytes"
	"crypto/sha256"
	"math"
	"slices"

	"github.com/btcsuite/btcd/blockchain"
	"github.com/btcsuite/btcd/btcutil/v2"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spar-node/spar/cmt"
	"github.com/spar-node/spar/internal/base/codec"
	"github.com/spar-node/spar/internal/block/btcwire"
	"github.com/spar-node/spar/internal/block/payload"
)

const (
	headerVersion = 1

	// Roots is t, the number of coded Merkle roots in a header.
	Roots = 256

	// MaxCoinbaseSize caps the coinbase, since every light node downloads it.
	MaxCoinbaseSize = 8 << 10

	// MaxHeaderSize is above any valid header, code updates included.
	MaxHeaderSize = 128 << 10

	// maxTxs is more than fit in a valid block.
	maxTxs = 1 << 16

	maxClasses = 16
)

// commitmentTag starts the push, of 36 bytes, that commits to the Extension.
var commitmentTag = []byte{txscript.OP_DATA_36, 'S', 'P', 'A', 'R'}

// A Header is Bitcoin's header and all that a light node needs beside it. The
// block hash fixes every byte: it covers the coinbase through the branch, and
// the coinbase commits to the extension.
type Header struct {
	Bitcoin wire.BlockHeader
	Extension
	Coinbase *wire.MsgTx // without its witness
	Branch   []chainhash.Hash
}

// An Extension holds the fields that SPAR adds.
type Extension struct {
	TxCount     int // the coinbase included
	PayloadSize int
	Roots       []cmt.Hash
	Generations Generations
	Updates     []CodeUpdate
}

// A CodeUpdate proves the parent block's code for one layer size bad, and so
// raises that size's generation by one.
type CodeUpdate struct {
	Class       int
	StoppingSet []int
}

// Hash returns the block hash.
func (h *Header) Hash() chainhash.Hash { return h.Bitcoin.BlockHash() }

// Layout returns the layout of the block's payload.
func (x *Extension) Layout() payload.Layout { return payload.Layout(x.TxCount) }

// Commitment returns the push that an OP_RETURN output of the coinbase must end with.
// It may follow the witness commitment, which miners copy without knowing of SPAR.
func (x *Extension) Commitment() []byte {
	sum := sha256.Sum256(x.append([]byte{headerVersion}))
	return append(bytes.Clone(commitmentTag), sum[:]...)
}

// CommitmentOutput returns an output that holds only the commitment.
func (x *Extension) CommitmentOutput() *wire.TxOut {
	return wire.NewTxOut(0, append([]byte{txscript.OP_RETURN}, x.Commitment()...))
}

// Committed reports whether the coinbase commits to the header's fields. Only its last
// commitment counts, so that a block hash cannot stand for two headers.
func (h *Header) Committed() bool {
	want := h.Commitment()
	for _, out := range slices.Backward(h.Coinbase.TxOut) {
		if at := len(out.PkScript) - len(want); at > 0 && out.PkScript[0] == txscript.OP_RETURN && bytes.HasPrefix(out.PkScript[at:], commitmentTag) {
			return bytes.Equal(out.PkScript[at:], want)
		}
	}
	return false
}

// MerkleRoot returns the root that the coinbase and its branch lead to.
func (h *Header) MerkleRoot() chainhash.Hash {
	node := h.Coinbase.TxHash()
	for i := range h.Branch {
		node = blockchain.HashMerkleBranches(&node, &h.Branch[i])
	}
	return node
}

// Block returns the Bitcoin block with the given transactions after the coinbase.
//
// No txid covers the coinbase's witness, so SPAR fixes it: 32 zero bytes if the
// coinbase has a witness commitment, and none otherwise.
func (h *Header) Block(txs []*wire.MsgTx) *wire.MsgBlock {
	coinbase := h.Coinbase.Copy()
	if _, ok := h.WitnessCommitment(); ok {
		coinbase.TxIn[0].Witness = wire.TxWitness{make([]byte, blockchain.CoinbaseWitnessDataLen)}
	}
	return &wire.MsgBlock{Header: h.Bitcoin, Transactions: append([]*wire.MsgTx{coinbase}, txs...)}
}

// WitnessCommitment returns the coinbase's BIP141 commitment, if it has one.
func (h *Header) WitnessCommitment() ([]byte, bool) {
	return blockchain.ExtractWitnessCommitment(btcutil.NewTx(h.Coinbase))
}

// Bytes encodes the header.
func (h *Header) Bytes() []byte {
	b := btcwire.AppendHeader([]byte{headerVersion}, &h.Bitcoin)
	b = codec.AppendBytes(h.append(b), btcwire.AppendTx(nil, h.Coinbase))
	return codec.AppendHashes(b, h.Branch)
}

func (x *Extension) append(b []byte) []byte {
	b = codec.AppendInt(codec.AppendInt(b, x.TxCount), x.PayloadSize)
	b = x.Generations.append(codec.AppendHashes(b, x.Roots))
	b = codec.AppendInt(b, len(x.Updates))
	for _, u := range x.Updates {
		b = codec.AppendSet(codec.AppendInt(b, u.Class), u.StoppingSet)
	}
	return b
}

// ParseHeader decodes a header. It checks no rule.
func ParseHeader(data []byte) (*Header, error) {
	r := codec.NewReader("header", data)
	if len(data) > MaxHeaderSize {
		r.Fail("too large")
	}
	r.Version(headerVersion)
	h := &Header{Bitcoin: btcwire.ReadHeader(r)}
	h.TxCount, h.PayloadSize = r.Int(maxTxs), r.Index()
	h.Roots, h.Generations = codec.Hashes[cmt.Hash](r, Roots), readGenerations(r)
	h.Updates = codec.List(r, maxClasses, func() CodeUpdate {
		return CodeUpdate{Class: r.Int(maxClasses), StoppingSet: r.Set(math.MaxInt32)}
	})
	coinbase := r.Bytes(MaxCoinbaseSize)
	h.Branch = codec.Hashes[chainhash.Hash](r, payload.Layout(maxTxs).Depth())
	err := r.Finish()
	if err == nil {
		h.Coinbase, err = btcwire.ParseTx(coinbase)
	}
	if err != nil {
		return nil, err
	}
	return h, nil
}
