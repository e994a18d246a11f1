package fullnode

import (
	"context"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/spar-node/spar/internal/peering/samplemsg"
	"github.com/spar-node/spar/p2p"
)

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

// collect keeps samples of blocks that this node lacks. It returns those that
// brought a new symbol, so that no symbol travels twice from here.
func (n *Node) collect(ctx context.Context, from peer.ID, data []byte) (news []samplemsg.Answer, err error) {
	answers, err := samplemsg.ParseAnswers(data)
	if err != nil {
		return nil, err
	}
	for _, answer := range answers {
		e, err := n.Sync.Fetch(ctx, from, answer.Block)
		if err != nil {
			return news, err
		}
		// Verifying first keeps junk from starting a tree, or from being relayed.
		commitment, err := n.Index.Commitment(e)
		if err == nil {
			err = commitment.VerifySample(answer.Query, answer.Sample)
		}
		if err != nil {
			return news, err
		}
		if n.partials.settled(e) {
			continue
		}
		p, err := n.partials.open(e)
		if err != nil {
			return news, err
		}
		if p.addSample(answer.Query, answer.Sample) > 0 {
			news = append(news, answer)
		}
	}
	return news, nil
}
