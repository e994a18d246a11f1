package electrum

import (
	"cmp"
	"context"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/btcsuite/btcd/chainhash/v2"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/block/btcwire"
	"github.com/spar-node/spar/internal/history"
)

func (s *session) broadcast(ctx context.Context, c *call) (hash, error) {
	raw, err := hex.DecodeString(required[string](&c.args, 0, "raw_tx"))
	if err != nil {
		return hash{}, errors.New("TX decode failed: raw_tx is not hexadecimal")
	}
	tx, err := btcwire.ParseTx(raw)
	if err != nil {
		return hash{}, fmt.Errorf("TX decode failed: %w", err)
	}
	return hash(tx.TxHash()), s.Broadcast(ctx, tx)
}

// findIn reads a block for a transaction that is in no history.
func (s *session) findIn(ctx context.Context, e *chain.Entry, txid chainhash.Hash) (*history.Entry, error) {
	block, err := s.Source.Block(ctx, e)
	if err != nil {
		return nil, err
	}
	position := block.Position(txid)
	if position < 0 {
		return nil, fmt.Errorf("transaction %v is not in the block at height %d", txid, e.Height)
	}
	return &history.Entry{Tx: block.Txs[position], Block: e, Position: position, Branch: block.Branch(position)}, nil
}

func (s *session) transaction(ctx context.Context, c *call) (string, error) {
	txid := c.args.hash("tx_hash")
	if optional[bool](&c.args, 1, "verbose") {
		return "", errors.New("verbose transactions are not supported; decode the raw one")
	}
	found := s.Tracker.Find(txid)
	if found == nil {
		found, _ = s.lost.Get(txid)
	}
	if found == nil && s.Locate == nil {
		return "", errors.New("no such transaction in the mempool, or in the history of a script that this light node watches")
	} else if found == nil {
		e := s.Locate(txid)
		if e == nil {
			return "", errors.New("no such transaction in the mempool or the chain")
		}
		var err error
		if found, err = s.findIn(ctx, e, txid); err != nil {
			return "", err
		}
	}
	return hex.EncodeToString(found.Raw()), nil
}

type merkle struct {
	Height   int32  `json:"block_height"`
	Position int    `json:"pos"`
	Branch   []hash `json:"merkle"`
}

func (s *session) merkle(ctx context.Context, c *call) (merkle, error) {
	txid := c.args.hash("tx_hash")
	e, err := s.at(ctx, required[uint32](&c.args, 1, "height"))
	if err = cmp.Or(c.args.err, err); err != nil {
		return merkle{}, err
	}
	found := s.Tracker.Find(txid)
	if found == nil || found.Block != e {
		if found, err = s.findIn(ctx, e, txid); err != nil {
			return merkle{}, err
		}
	}
	return merkle{e.Height, found.Position, hashes(found.Branch)}, nil
}

func (s *session) idFromPosition(ctx context.Context, c *call) (json.RawMessage, error) {
	position, proved := required[uint32](&c.args, 1, "tx_pos"), optional[bool](&c.args, 2, "merkle")
	e, err := s.at(ctx, required[uint32](&c.args, 0, "height"))
	if err = cmp.Or(c.args.err, err); err != nil {
		return nil, err
	} else if position >= uint32(e.TxCount) {
		return nil, fmt.Errorf("the block at height %d has %d transactions", e.Height, e.TxCount)
	}
	block, err := s.Source.Block(ctx, e)
	if err != nil {
		return nil, err
	}
	txid := hash(block.Txs[position].ID)
	if !proved {
		return encode(txid), nil
	}
	return encode(struct {
		Txid   hash   `json:"tx_hash"`
		Branch []hash `json:"merkle"`
	}{txid, hashes(block.Branch(int(position)))}), nil
}
