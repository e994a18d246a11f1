package fraud_test

import (
	"testing"

	"github.com/btcsuite/btcd/blockchain"
	"github.com/btcsuite/btcd/btcutil/v2"
	"github.com/btcsuite/btcd/database"
	"github.com/btcsuite/btcd/txscript/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/cmt"
	"github.com/spar-node/spar/config"
	"github.com/spar-node/spar/internal/block/fraud"
	"github.com/spar-node/spar/internal/block/payload"
	"github.com/spar-node/spar/internal/daemon/wallet"
	"github.com/spar-node/spar/internal/storage/ledger"
	"github.com/spar-node/spar/internal/test/chaintest"
	. "github.com/spar-node/spar/internal/test/testkit"
	"github.com/spar-node/spar/producer"
)

// A court has a full node's stores to prove with, a light node's to verify with, and
// a btcd of its own as the judge.
type court struct {
	*chaintest.Chain
	t     testing.TB
	light *chaintest.Chain
	judge *blockchain.BlockChain
	tip   *chain.Entry
}

func newCourt(t testing.TB) *court { return newCourtOn(t, config.Regtest()) }

func newCourtOn(t testing.TB, network *config.Network) *court {
	c := &court{Chain: chaintest.Open(t, t.TempDir(), config.Full, network), light: chaintest.Open(t, t.TempDir(), config.Light, network), t: t}
	params := network.Bitcoin()
	db := Must(database.Create("ffldb", t.TempDir(), params.Net))
	t.Cleanup(func() { Check(db.Close()) })
	c.judge = Must(blockchain.New(&blockchain.Config{
		DB: db, ChainParams: params, TimeSource: blockchain.NewMedianTime(), SigCache: txscript.NewSigCache(100_000), UtxoCacheMaxSize: 8 << 20,
	}))
	c.tip = c.Index.Tip()
	for range 110 {
		c.mine()
	}
	return c
}

// mine adds a valid block everywhere.
func (c *court) mine(txs ...*wire.MsgTx) {
	c.tip = c.Mine(c.tip, txs...)
	c.light.Add(Must(c.Index.Header(c.tip)))
	_, _, err := c.judge.ProcessBlock(btcutil.NewBlock(Must(c.Ledger.Block(c.tip))), blockchain.BFNone)
	Check(err)
}

func (c *court) reward(height int32) wallet.Coin { return c.Reward(c.tip.Ancestor(height)) }

// records describes inputs truly where it can, and plausibly where it cannot.
func (c *court) records(txs ...*wire.MsgTx) []*payload.Record {
	resolver := c.Ledger.NewResolver(c.tip)
	for _, tx := range chaintest.Wrap(txs) {
		record, err := resolver.Resolve(tx)
		if err != nil {
			record = &payload.Record{Tx: tx}
			for range tx.MsgTx().TxIn {
				record.Spends = append(record.Spends, payload.Spend{Height: c.tip.Height, Position: 1, Output: *wire.NewTxOut(50e8, []byte{txscript.OP_TRUE})})
			}
		}
		resolver.Append(record)
	}
	return resolver.Records
}

func (c *court) draft(records []*payload.Record) *producer.Draft {
	template := ledger.EmptyTemplate(c.tip)
	template.Records = records
	return producer.NewDraft(c.Index, template, chaintest.Keys[0].Script)
}

// try seals a draft and returns the proof against it, or nil, as the light node sees it.
func (c *court) try(d *producer.Draft, tree *cmt.Tree) (proof *chain.Proof, v *fraud.Violation, headerErr error) {
	c.t.Helper()
	d.Seal(tree)
	Check(d.Solve(c.t.Context()))
	seen, _, err := c.light.Index.Add(d.Header)
	if err != nil {
		return nil, nil, err
	}
	if proof = Must(fraud.Audit(c.Index, c.Ledger, c.Add(d.Header), tree)); proof == nil {
		return nil, nil, nil
	}
	if v, err = fraud.Verify(c.light.Index, seen, proof.Body); err != nil {
		c.t.Fatalf("the proof that %s does not verify: %v", proof.Finding, err)
	}
	return proof, v, nil
}

// convict requires a proof of one kind.
func (c *court) convict(d *producer.Draft, kind fraud.Kind) *chain.Proof {
	c.t.Helper()
	proof, v, err := c.try(d, Must(d.Encode(c.Index)))
	if v == nil || v.Check.Kind != kind {
		c.t.Fatalf("want a %v proof, got %v, %v", kind, v, err)
	}
	return proof
}

// everyCheck lists the checks that a block of that shape could be accused under, and
// some just outside it.
func everyCheck(e *chain.Entry, inputs int, others []fraud.Spender) (checks []fraud.Check) {
	for position := range e.TxCount + 1 {
		for _, kind := range []fraud.Kind{fraud.Form, fraud.Amounts, fraud.Locks, fraud.Totals, fraud.Coinbase} {
			checks = append(checks, fraud.Check{Kind: kind, Position: position})
		}
		for input := range inputs + 1 {
			checks = append(checks, fraud.Check{Kind: fraud.Origin, Position: position, Input: input}, fraud.Check{Kind: fraud.Script, Position: position, Input: input})
			for _, other := range others {
				checks = append(checks, fraud.Check{Kind: fraud.DoubleSpend, Position: position, Input: input, Other: other})
			}
		}
		for level := range payload.Layout(e.TxCount).Depth() + 2 {
			for _, kind := range []fraud.Kind{fraud.TxidNode, fraud.WtxidNode, fraud.Branch} {
				checks = append(checks, fraud.Check{Kind: kind, Position: position, Level: level})
			}
		}
	}
	for symbol := range e.Layers()[0].K + 2 {
		checks = append(checks, fraud.Check{Kind: fraud.Padding, Position: symbol})
	}
	return checks
}
