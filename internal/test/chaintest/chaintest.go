// Package chaintest builds real chains for tests, without a network.
package chaintest

import (
	"context"
	"errors"
	"sync"
	"testing"

	"github.com/btcsuite/btcd/btcec/v2"
	"github.com/btcsuite/btcd/btcutil/v2"
	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/btcsuite/btcd/wire/v2"
	"go.uber.org/zap"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/cmt"
	"github.com/spar-node/spar/config"
	"github.com/spar-node/spar/internal/daemon/wallet"
	"github.com/spar-node/spar/internal/storage/ledger"
	"github.com/spar-node/spar/internal/storage/store"
	. "github.com/spar-node/spar/internal/test/testkit"
	"github.com/spar-node/spar/producer"
)

// Keys are a segwit key, which mining rewards go to, and a taproot key.
var Keys = [2]*wallet.Key{key(wallet.Segwit), key(wallet.Taproot)}

func key(kind wallet.Kind) *wallet.Key {
	private, _ := btcec.PrivKeyFromBytes([]byte{1, byte(kind)})
	return Must(wallet.NewKey(private, kind, config.Regtest().Bitcoin()))
}

// A Chain is the stores of one node. A light one has no Ledger.
type Chain struct {
	Dir    string
	DB     *store.DB
	Index  *chain.Index
	Ledger *ledger.Ledger
	Close  func()
}

// Open opens a data directory until the test ends.
func Open(t testing.TB, dir string, role config.Role, network *config.Network) *Chain {
	c := &Chain{Dir: dir, DB: Must(store.Open(dir, string(role), network.ID()))}
	c.Index = Must(chain.OpenIndex(c.DB, network, role, new(chain.Clock)))
	if role == config.Full {
		c.Ledger = Must(ledger.Open(dir, c.DB, c.Index, zap.NewNop()))
	}
	c.Close = sync.OnceFunc(func() {
		var err error
		if c.Ledger != nil {
			err = c.Ledger.Close()
		}
		Check(errors.Join(err, c.DB.Close()))
	})
	t.Cleanup(c.Close)
	return c
}

// New opens an empty regtest chain.
func New(t testing.TB, role config.Role) *Chain { return Open(t, t.TempDir(), role, config.Regtest()) }

// Draft starts a block on any parent. Transactions need a Ledger.
func (c *Chain) Draft(parent *chain.Entry, txs ...*wire.MsgTx) *producer.Draft {
	template := ledger.EmptyTemplate(parent)
	if len(txs) > 0 {
		template.Records = Must(c.Ledger.Records(parent, Wrap(txs)))
	}
	return producer.NewDraft(c.Index, template, Keys[0].Script)
}

// Wrap converts transactions to btcutil's type.
func Wrap(txs []*wire.MsgTx) (wrapped []*btcutil.Tx) {
	for _, tx := range txs {
		wrapped = append(wrapped, btcutil.NewTx(tx))
	}
	return wrapped
}

// Seal encodes, seals and mines a draft.
func (c *Chain) Seal(d *producer.Draft) *cmt.Tree {
	tree := Must(d.Encode(c.Index))
	d.Seal(tree)
	Check(d.Solve(context.Background()))
	return tree
}

// Commit mines and adds a header that commits to any tree, as that of a payload of some size.
// Unless the size is 0, it says that the block has a second transaction.
func (c *Chain) Commit(d *producer.Draft, tree *cmt.Tree, size int) *chain.Entry {
	h := d.Header
	h.PayloadSize, h.Roots = size, tree.Commitment().Roots()
	if size > 0 {
		h.TxCount, h.Branch = 2, make([]chainhash.Hash, 1)
	}
	h.Coinbase.AddTxOut(h.CommitmentOutput())
	h.Bitcoin.MerkleRoot = h.MerkleRoot()
	Check(d.Solve(context.Background()))
	return c.Add(h)
}

// Add adds a valid header.
func (c *Chain) Add(h *chain.Header) *chain.Entry {
	e, _, err := c.Index.Add(h)
	Check(err)
	return e
}

// Mine adds a block and, if there is a Ledger, accepts it.
func (c *Chain) Mine(parent *chain.Entry, txs ...*wire.MsgTx) *chain.Entry {
	d := c.Draft(parent, txs...)
	c.Seal(d)
	e := c.Add(d.Header)
	if c.Ledger != nil {
		Must(c.Ledger.Accept(e, txs))
	}
	return e
}

// Extend mines empty blocks, and returns the last.
func (c *Chain) Extend(parent *chain.Entry, blocks int) *chain.Entry {
	for range blocks {
		parent = c.Mine(parent)
	}
	return parent
}

// Reward returns the coin that a block's coinbase made.
func (c *Chain) Reward(e *chain.Entry) wallet.Coin {
	return Output(Must(c.Index.Header(e)).Coinbase, 0)
}

// Output returns an output that pays one of Keys.
func Output(tx *wire.MsgTx, index int) wallet.Coin {
	coin := wallet.Coin{Point: wire.OutPoint{Hash: tx.TxHash(), Index: uint32(index)}, Value: tx.TxOut[index].Value, Key: Keys[0]}
	if len(tx.TxOut[index].PkScript) == len(Keys[1].Script) {
		coin.Key = Keys[1]
	}
	return coin
}

// Split spends a coin into equal outputs to Keys in turn, and pays a fee.
func Split(coin wallet.Coin, outputs int) *wire.MsgTx {
	var outs []*wire.TxOut
	for i := range outputs {
		outs = append(outs, wire.NewTxOut((coin.Value-400)/int64(outputs)-100, Keys[i%2].Script))
	}
	return Must(wallet.Spend([]wallet.Coin{coin}, outs...))
}
