package fullnode

import (
	"cmp"
	"context"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/peering/samplemsg"
	"github.com/spar-node/spar/p2p"
)

// poolBytes bounds the verified symbols that the node keeps on disk.
const poolBytes = 256 << 20

// onForwarded takes a light node's samples, and gossips those that were news.
func (n *Node) onForwarded(ctx context.Context, from peer.ID, request []byte) ([]byte, error) {
	news, err := n.collect(ctx, from, request)
	for _, answer := range news {
		n.Host.Publish(p2p.SampleTopic, samplemsg.EncodeAnswers(answer))
	}
	return nil, err
}

func (n *Node) onGossipedSample(ctx context.Context, from peer.ID, data []byte) error {
	news, err := n.collect(ctx, from, data)
	if err == nil && len(news) == 0 {
		return p2p.ErrStale
	}
	return err
}

// collect keeps samples of blocks that this node lacks. It returns those that brought
// a new symbol, so that no symbol travels twice from here.
//
// A sample whose header cannot be had is skipped. The request fails only if all are, for
// a light node sends a failed request again, and nothing after it.
func (n *Node) collect(ctx context.Context, from peer.ID, data []byte) (news []samplemsg.Answer, err error) {
	answers, err := samplemsg.ParseAnswers(data)
	if err != nil {
		return nil, err
	}
	var skipped error
	usable, blocks := false, make(map[chainhash.Hash]*chain.Entry)
	for _, answer := range answers {
		e, asked := blocks[answer.Block]
		if !asked {
			if e, err = n.Sync.FetchIfItMatters(ctx, from, answer.Block); p2p.Misbehaved(err) {
				return news, err
			}
			blocks[answer.Block], skipped = e, cmp.Or(skipped, err)
		}
		if e == nil {
			continue
		}
		added, err := n.keep(e, answer)
		if p2p.Misbehaved(err) {
			return news, err
		}
		if usable, skipped = usable || err == nil, cmp.Or(skipped, err); added {
			news = append(news, answer)
		}
	}
	if usable {
		return news, nil
	}
	return news, skipped
}

// keep reports whether a sample verifies and was news.
func (n *Node) keep(e *chain.Entry, answer samplemsg.Answer) (bool, error) {
	commitment, err := n.Index.Commitment(e)
	if err == nil {
		err = commitment.VerifySample(answer.Query, answer.Sample)
	}
	if err != nil || n.partials.settled(e) {
		return false, err
	}
	return n.pool.AddSample(e, commitment, answer.Query, answer.Sample)
}
