package producer

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/btcsuite/btcd/blockchain"
	"github.com/btcsuite/btcd/btcutil/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/storage/ledger"
)

var (
	// ErrNoCommitment reports a submitted block whose coinbase does not commit to its tree.
	ErrNoCommitment = errors.New("the coinbase does not commit to these transactions; keep the template's transactions, and its coinbasetxn or default_witness_commitment")

	// ErrWitnessNonce reports a coinbase witness other than the one that SPAR allows.
	ErrWitnessNonce = errors.New("the coinbase's witness must be 32 zero bytes")
)

// Prepare returns a sealed block on the tip, ready for proof of work. Without segwit
// it has no witness and no witness commitment, for miners that know neither.
func (p *Producer) Prepare(payTo []byte, segwit bool) (*Draft, error) {
	template, err := p.node.Ledger.Template(segwit)
	if err != nil {
		return nil, err
	}
	d := NewDraft(p.node.Index, template, payTo)
	if !segwit {
		d.Header.Coinbase.TxOut = d.Header.Coinbase.TxOut[:1]
	}
	tree, err := d.Encode(p.node.Index)
	if err != nil {
		return nil, err
	}
	d.Seal(tree)
	return d, nil
}

// Submit takes a plain Bitcoin block that was mined elsewhere. Its SPAR header follows
// from its transactions, so no template needs to be remembered.
func (p *Producer) Submit(bitcoin wire.BlockHeader, txs []*wire.MsgTx) (*chain.Entry, error) {
	d, err := p.redraft(bitcoin, txs)
	if err != nil {
		return nil, err
	}
	return p.node.Submit(d.Header, txs[1:])
}

// Propose judges a plain Bitcoin block on the tip as Submit would, but for its proof of work.
func (p *Producer) Propose(block *wire.MsgBlock) error {
	index := p.node.Index
	tip := index.Tip()
	if block.Header.PrevBlock != tip.Hash {
		return ledger.ErrStale
	}
	// An unknown input is reported only if nothing that needs no coins is wrong.
	plain := chain.Header{Bitcoin: block.Header, Coinbase: block.Transactions[0]} // which adds the coinbase's witness
	records, unknown := p.node.Ledger.Records(tip, btcutil.NewBlock(block).Transactions()[1:])
	if err := cmp.Or(p.node.Ledger.Vet(plain.Block(block.Transactions[1:]), records), unknown); err != nil {
		return err
	}
	if block.Header.Timestamp.After(index.Clock.Now().Add(blockchain.MaxTimeOffsetSeconds * time.Second)) {
		return chain.ErrTooNew
	}
	d, err := p.redraft(block.Header, block.Transactions)
	if err == nil && d.Header.Coinbase.SerializeSize() > chain.MaxCoinbaseSize {
		return chain.RuleError{Err: fmt.Errorf("the coinbase is above %d bytes", chain.MaxCoinbaseSize)}
	}
	return err
}

// redraft finds the SPAR header that a block's coinbase commits to.
func (p *Producer) redraft(bitcoin wire.BlockHeader, txs []*wire.MsgTx) (*Draft, error) {
	parent := p.node.Index.Lookup(bitcoin.PrevBlock)
	if parent == nil || !p.node.Index.State(parent).Accepted {
		return nil, chain.ErrUnknownParent
	}
	coinbase := txs[0].Copy()
	if witness := coinbase.TxIn[0].Witness; len(witness) > 0 && (len(witness) > 1 || !bytes.Equal(witness[0], make([]byte, 32))) {
		return nil, ErrWitnessNonce
	}
	coinbase.TxIn[0].Witness = nil
	var rest []*btcutil.Tx
	for _, tx := range txs[1:] {
		rest = append(rest, btcutil.NewTx(tx))
	}
	records, err := p.node.Ledger.Records(parent, rest)
	if err != nil {
		return nil, err
	}
	if ledger.RecordsExceed(records, p.node.Index.Network().MaxPayload) {
		return nil, ErrNoCommitment
	}
	d := NewDraft(p.node.Index, &ledger.Template{Parent: parent, Bitcoin: bitcoin, Records: records}, nil)
	h := d.Header
	for h.Coinbase = coinbase; ; h.Updates, h.Generations = nil, parent.Generations {
		tree, err := d.Encode(p.node.Index)
		if err != nil {
			return nil, err
		}
		if h.PayloadSize, h.Roots = len(d.Payload), tree.Commitment().Roots(); h.Committed() {
			return d, nil
		}
		// The template may be from before the node heard of a bad code.
		if slices.Equal(h.Generations, parent.Generations) {
			return nil, ErrNoCommitment
		}
	}
}
