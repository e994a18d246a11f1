package producer

import (
	"context"
	"errors"
	"fmt"

	"github.com/btcsuite/btcd/blockchain"
	"github.com/btcsuite/btcd/btcutil/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/storage/ledger"
)

// ErrTooLarge reports transactions whose payload is above the network's cap.
var ErrTooLarge = errors.New("the transactions do not fit the payload cap")

// Assemble mines a block on the tip with just these transactions, in their order, and announces
// it if submit is set. As in Bitcoin Core, the coinbase leaves the fees unclaimed.
//
// It mines no invalid block, but fails with ledger.ErrUnknownOutput, ErrTooLarge or a chain.RuleError.
func (p *Producer) Assemble(ctx context.Context, payTo []byte, txs []*wire.MsgTx, submit bool) (*wire.MsgBlock, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for ctx.Err() == nil {
		d, err := p.draftOf(payTo, txs)
		if errors.Is(err, ledger.ErrStale) {
			continue
		} else if err != nil {
			return nil, err
		}
		if !p.solveWhileFresh(ctx, d) {
			continue
		}
		if submit {
			_, err = p.node.Submit(d.Header, txs)
		}
		return d.Header.Block(txs), err
	}
	return nil, ctx.Err()
}

// draftOf returns a sealed and valid block on the tip.
func (p *Producer) draftOf(payTo []byte, txs []*wire.MsgTx) (*Draft, error) {
	l, index := p.node.Ledger, p.node.Index
	t, err := l.Template(true)
	if err != nil {
		return nil, err
	}
	wrapped := make([]*btcutil.Tx, len(txs))
	for i, tx := range txs {
		wrapped[i] = btcutil.NewTx(tx)
	}
	if t.Records, err = l.Records(t.Parent, wrapped); err != nil {
		return nil, err
	}
	limit := index.Network().MaxPayload
	if ledger.RecordsExceed(t.Records, limit) {
		return nil, ErrTooLarge
	}
	d := NewDraft(index, t, payTo)
	if len(d.Payload) > limit {
		return nil, ErrTooLarge
	}
	d.Header.Coinbase.TxOut[0].Value = blockchain.CalcBlockSubsidy(t.Parent.Height+1, index.Bitcoin())
	tree, err := d.Encode(index)
	if err != nil {
		return nil, err
	}
	if d.Seal(tree); d.Header.Coinbase.SerializeSize() > chain.MaxCoinbaseSize {
		return nil, chain.RuleError{Err: fmt.Errorf("the coinbase is above %d bytes", chain.MaxCoinbaseSize)}
	}
	return d, l.Vet(d.Header.Block(txs), d.Records)
}
