package fullnode

import (
	"context"
	"errors"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/base/codec"
	"github.com/spar-node/spar/internal/peering/rebuild"
	"github.com/spar-node/spar/internal/storage/ledger"
)

// onOffered takes a block that a light node has disputed, and got whole. By the time it
// answers, the node holds the block or a proof against it.
func (n *Node) onOffered(ctx context.Context, from peer.ID, request []byte) ([]byte, error) {
	r := codec.NewReader("offer", request)
	hash, data := r.Hash(), r.Rest()
	if err := r.Finish(); err != nil {
		return nil, err
	}
	if !n.Host.IsPeer(from) {
		return nil, errors.New("only peers may offer blocks")
	}
	e, err := n.Sync.FetchIfItMatters(ctx, from, hash)
	if err != nil {
		return nil, err
	}
	if err := n.blockTurns.Enter(ctx); err != nil {
		return nil, err
	}
	defer n.blockTurns.Leave()
	if n.partials.settled(e) {
		return nil, nil
	}
	if !n.Index.State(e.Parent).Accepted {
		return nil, ledger.ErrNotNext
	}
	tree, err := rebuild.Encode(n.Index, e, data)
	if errors.Is(err, rebuild.ErrMismatch) {
		return nil, chain.RuleError{Err: err}
	} else if err != nil {
		return nil, err
	}
	// The light node cannot know that a block is invalid, so nothing from here on is its fault.
	if err := n.acceptTree(e, tree, "offered by a light node"); err != nil {
		return nil, errors.New(err.Error())
	}
	return nil, nil
}
