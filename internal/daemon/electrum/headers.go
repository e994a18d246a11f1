package electrum

import (
	"cmp"
	"context"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"math"

	"github.com/btcsuite/btcd/chainhash/v2"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/block/btcwire"
	"github.com/spar-node/spar/internal/block/payload"
)

const maxHeaders = 2016

func headerHex(blocks ...*chain.Entry) string {
	var b []byte
	for _, e := range blocks {
		b = btcwire.AppendHeader(b, &e.Bitcoin)
	}
	return hex.EncodeToString(b)
}

type tip struct {
	Height int32  `json:"height"`
	Hex    string `json:"hex"`
}

func describeTip(e *chain.Entry) tip { return tip{e.Height, headerHex(e)} }

func (s *session) subscribeHeaders(ctx context.Context, _ *call) (tip, error) {
	view, err := s.Tracker.View(ctx)
	if err != nil {
		return tip{}, err
	}
	s.tip = view.Tip
	return describeTip(s.tip), nil
}

// at returns the block at a height of the chain that wallets are shown.
func (s *session) at(ctx context.Context, height uint32) (*chain.Entry, error) {
	view, err := s.Tracker.View(ctx)
	if err != nil {
		return nil, err
	} else if height > uint32(view.Tip.Height) {
		return nil, fmt.Errorf("height %d is above the tip, at %d", height, view.Tip.Height)
	}
	return view.Tip.Ancestor(int32(height)), nil
}

// A Checkpoint proves a header to be in the Merkle tree of all block hashes up to some height.
type Checkpoint struct {
	Branch []hash `json:"branch"`
	Root   hash   `json:"root"`
}

// checkpoint returns nil for a height of 0.
func (s *session) checkpoint(ctx context.Context, e *chain.Entry, height uint32) (*Checkpoint, error) {
	last, err := s.at(ctx, height)
	if err != nil || height == 0 {
		return nil, err
	} else if !last.Contains(e) {
		return nil, fmt.Errorf("cp_height %d is below the header, at %d", height, e.Height)
	}
	var leaves []chainhash.Hash
	for _, each := range last.Path(0, math.MaxInt32) {
		leaves = append(leaves, each.Hash)
	}
	levels := payload.MerkleLevels(leaves)
	return &Checkpoint{hashes(payload.Branch(levels, int(e.Height))), hash(levels[len(levels)-1][0])}, nil
}

func (s *session) header(ctx context.Context, c *call) (json.RawMessage, error) {
	height, upTo := required[uint32](&c.args, 0, "height"), optional[uint32](&c.args, 1, "cp_height")
	e, err := s.at(ctx, height)
	if err = cmp.Or(c.args.err, err); err != nil {
		return nil, err
	}
	proof, err := s.checkpoint(ctx, e, upTo)
	if err != nil {
		return nil, err
	} else if proof == nil {
		return encode(headerHex(e)), nil
	}
	return encode(struct {
		Header string `json:"header"`
		*Checkpoint
	}{headerHex(e), proof}), nil
}

type headers struct {
	Count int    `json:"count"`
	Hex   string `json:"hex"`
	Max   int    `json:"max"`
	*Checkpoint
}

func (s *session) headers(ctx context.Context, c *call) (result headers, err error) {
	from, count := required[uint32](&c.args, 0, "start_height"), required[uint32](&c.args, 1, "count")
	view, err := s.Tracker.View(ctx)
	if err != nil || from > uint32(view.Tip.Height) || count == 0 {
		return headers{Max: maxHeaders}, err
	}
	blocks := view.Tip.Path(int32(from), int(min(count, maxHeaders)))
	proof, err := s.checkpoint(ctx, blocks[len(blocks)-1], optional[uint32](&c.args, 2, "cp_height"))
	return headers{len(blocks), headerHex(blocks...), maxHeaders, proof}, err
}
