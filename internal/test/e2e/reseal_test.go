package e2e

import (
	"bytes"
	"testing"

	"github.com/btcsuite/btcd/blockchain"
	"github.com/btcsuite/btcd/btcec/v2"
	"github.com/btcsuite/btcd/btcutil/v2"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/cmt"
	"github.com/spar-node/spar/internal/block/payload"
	"github.com/spar-node/spar/internal/test/chaintest"
	. "github.com/spar-node/spar/internal/test/testkit"
	"github.com/spar-node/spar/producer"
)

// A resealer turns btcd's test chain into SPAR blocks with the same faults. The
// commitment changes each coinbase's txid, and so every txid and block hash after it.
type resealer struct {
	t       *testing.T
	index   *chain.Index
	blocks  map[chainhash.Hash]*wire.MsgBlock // originals
	txs     map[chainhash.Hash]*wire.MsgTx    // originals
	sealed  map[*wire.MsgBlock]*resealed
	renamed map[chainhash.Hash]*wire.MsgTx // by the original txid
}

type resealed struct {
	header *chain.Header
	txs    []*wire.MsgTx
	tree   *cmt.Tree
	parent *resealed
	height int32
	made   map[chainhash.Hash]int // positions
}

func (r *resealer) learn(b *wire.MsgBlock, valid bool) {
	if valid || r.blocks[b.BlockHash()] == nil {
		r.blocks[b.BlockHash()] = b
	}
	for _, tx := range b.Transactions {
		r.txs[tx.TxHash()] = tx
	}
}

func (r *resealer) rename(txid chainhash.Hash) chainhash.Hash {
	if r.txs[txid] == nil {
		return txid
	}
	return r.remap(r.txs[txid]).TxHash()
}

func (r *resealer) remap(original *wire.MsgTx) *wire.MsgTx {
	txid := original.TxHash()
	if r.renamed[txid] != nil {
		return r.renamed[txid]
	}
	tx := original.Copy()
	r.renamed[txid] = tx
	if blockchain.IsCoinBaseTx(tx) {
		return tx
	}
	tx.TxIn[0].PreviousOutPoint.Hash = r.rename(tx.TxIn[0].PreviousOutPoint.Hash)
	if script := tx.TxOut[0].PkScript; len(script) > 900_000 { // its block is at the size limit
		tx.TxOut[0].PkScript = script[new(chain.Extension).CommitmentOutput().SerializeSize():]
	}
	if pushes, _ := txscript.PushedData(tx.TxIn[0].SignatureScript); len(pushes) == 2 {
		key, _ := btcec.PrivKeyFromBytes([]byte{1}) // the suite's P2SH key
		signature := Must(txscript.RawTxInSignature(tx, 0, pushes[1], txscript.SigHashAll, key))
		tx.TxIn[0].SignatureScript = Must(txscript.NewScriptBuilder().AddData(signature).AddData(pushes[1]).Script())
	}
	return tx
}

// describe finds an output on a block's own branch, or makes one up.
func (b *resealed) describe(point wire.OutPoint) payload.Spend {
	for at := b; at != nil; at = at.parent {
		if position, ok := at.made[point.Hash]; ok {
			maker := at.header.Coinbase
			if position > 0 {
				maker = at.txs[position-1]
			}
			if int(point.Index) < len(maker.TxOut) {
				return payload.Spend{Height: at.height, Position: position, Output: *maker.TxOut[point.Index]}
			}
		}
	}
	return payload.Spend{Height: b.height - 1, Position: 1, Output: *wire.NewTxOut(50e8, []byte{txscript.OP_TRUE})}
}

func (r *resealer) seal(original *wire.MsgBlock) *resealed {
	if r.sealed[original] != nil {
		return r.sealed[original]
	}
	h := &chain.Header{Bitcoin: original.Header, Coinbase: wire.NewMsgTx(1)}
	b := &resealed{header: h, height: 1, made: map[chainhash.Hash]int{}}
	h.Bitcoin.PrevBlock = *r.index.Bitcoin().GenesisHash
	if parent := r.blocks[original.Header.PrevBlock]; parent != nil {
		b.parent = r.seal(parent)
		b.height, h.Bitcoin.PrevBlock = b.parent.height+1, b.parent.header.Hash()
	}
	var records []*payload.Record
	for position, tx := range original.Transactions {
		if position == 0 {
			h.Coinbase = tx.Copy()
			continue
		}
		tx = r.remap(tx)
		records = append(records, &payload.Record{Tx: btcutil.NewTx(tx), Spends: []payload.Spend{b.describe(tx.TxIn[0].PreviousOutPoint)}})
		b.txs, b.made[tx.TxHash()] = append(b.txs, tx), position
	}
	h.TxCount, h.Branch, h.Generations = len(original.Transactions), payload.CoinbaseBranch(records), r.index.Tip().Generations
	d := &producer.Draft{Header: h, Payload: payload.Build(records)}
	b.tree = Must(d.Encode(r.index))
	d.Seal(b.tree)
	if h.TxCount > 0 {
		r.renamed[original.Transactions[0].TxHash()], b.made[h.Coinbase.TxHash()] = h.Coinbase, 0
		if original.Header.MerkleRoot != blockchain.CalcMerkleRoot(chaintest.Wrap(original.Transactions), false) {
			h.Bitcoin.MerkleRoot = original.Header.MerkleRoot
		}
	}
	worked := func(h wire.BlockHeader) bool {
		return blockchain.CheckProofOfWork(btcutil.NewBlock(&wire.MsgBlock{Header: h}), r.index.Bitcoin().PowLimit) == nil
	}
	for worked(h.Bitcoin) != worked(original.Header) {
		h.Bitcoin.Nonce++
	}
	if size := original.SerializeSize(); size >= blockchain.MaxBlockBaseSize && h.Block(b.txs).SerializeSize() != size {
		r.t.Fatal("a block at the size limit has changed its size")
	}
	r.sealed[original] = b
	return b
}

// withLongCount returns a block's body with its first count of inputs in three bytes.
func withLongCount(body []byte) []byte {
	const at = 5 // after the count of transactions and a version
	return bytes.Join([][]byte{body[:at], {0xfd, body[at], 0}, body[at+1:]}, nil)
}
