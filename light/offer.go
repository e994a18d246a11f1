package light

import (
	"context"
	"errors"
	"slices"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/peering/rebuild"
	"github.com/spar-node/spar/internal/peering/samplemsg"
	"github.com/spar-node/spar/p2p"
)

// maxAsSamples is the largest payload that goes to a peer of version 1, at four times its size.
const maxAsSamples = 256 << 10

func (c *court) handOver(ctx context.Context, id peer.ID, e *chain.Entry, data []byte) error {
	send := func(p p2p.Protocol, request []byte) error {
		c.totals.DisputeBytes.Add(int64(len(request)))
		_, err := c.Host.Request(ctx, id, p, request)
		return err
	}
	if c.Host.Speaks(id, p2p.Offer) {
		return send(p2p.Offer, slices.Concat(e.Hash[:], data))
	}
	if e.PayloadSize > maxAsSamples {
		return errors.New("a peer of version 1 takes no offer")
	}
	// It can decode the block from a sample of each data symbol.
	tree, err := rebuild.Encode(c.Index, e, data)
	if err != nil {
		return err
	}
	answers := make([]samplemsg.Answer, tree.Commitment().Layers()[0].K)
	for index := range answers {
		a := &answers[index]
		if a.Query, err = tree.Commitment().QueryFor(0, index, nil); err != nil {
			return err
		}
		if a.Sample, err = tree.Sample(a.Query); err != nil {
			return err
		}
		a.Block = e.Hash
	}
	for batch := range slices.Chunk(answers, samplemsg.MaxBatch) {
		if err := send(p2p.Forward, samplemsg.EncodeAnswers(batch...)); err != nil {
			return err
		}
	}
	return nil
}
