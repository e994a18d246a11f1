package ledger

import (
	"errors"
	"fmt"

	"github.com/btcsuite/btcd/btcutil/v2"
	"github.com/btcsuite/btcd/wire/v2"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/cmt"
	"github.com/spar-node/spar/internal/block/btcwire"
	"github.com/spar-node/spar/internal/storage/store"
)

// Body returns a stored block's transactions after the coinbase, encoded.
func (l *Ledger) Body(e *chain.Entry) ([]byte, error) {
	if !l.index.State(e).Available || e.Parent == nil {
		return nil, ErrNotStored
	}
	return l.readBody(e)
}

func (l *Ledger) readBody(e *chain.Entry) ([]byte, error) {
	body, err := l.db.Get(store.Bodies, e.Hash[:])
	if errors.Is(err, store.ErrNotFound) {
		return nil, l.db.Damaged(fmt.Errorf("block %v is missing", e.Hash))
	}
	return body, err
}

// Block returns a stored block.
func (l *Ledger) Block(e *chain.Entry) (*wire.MsgBlock, error) {
	if !l.index.State(e).Available {
		return nil, ErrNotStored
	}
	if e.Parent == nil {
		return l.params.GenesisBlock, nil
	}
	return l.readBlock(e)
}

func (l *Ledger) readBlock(e *chain.Entry) (*wire.MsgBlock, error) {
	header, err := l.index.Header(e)
	if err != nil {
		return nil, err
	}
	body, err := l.readBody(e)
	if err != nil {
		return nil, err
	}
	txs, err := btcwire.ParseTxs(body)
	if err != nil {
		return nil, l.db.Damaged(err)
	}
	return header.Block(txs), nil
}

// Tree encodes a stored block again.
func (l *Ledger) Tree(e *chain.Entry) (*cmt.Tree, error) {
	block, err := l.Block(e)
	if err != nil {
		return nil, err
	}
	header, err := l.index.Header(e)
	if err != nil {
		return nil, err
	}
	l.Encoded.Add(int64(e.TreeSize()))
	tree, _, err := l.encode(e, header, btcutil.NewBlock(block))
	return tree, err
}
