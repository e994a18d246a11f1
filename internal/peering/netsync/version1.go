package netsync

import (
	"context"
	"errors"
	"slices"
	"sync"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/internal/block/fraud"
	"github.com/spar-node/spar/internal/peering/rebuild"
	"github.com/spar-node/spar/internal/peering/samplemsg"
	"github.com/spar-node/spar/p2p"
)

// Deleting this file ends the support of peers that speak only version 1.
func init() {
	newDialect = func(s *Syncer) dialect { return &version1{version2: version2{s}} }
}

// maxAsSamples is the largest payload that goes to a peer of version 1. As samples it is 31 times as large.
const maxAsSamples = 256 << 10

// version1 makes up for what such a peer lacks, and leaves the others to version2.
type version1 struct {
	version2

	reading sync.Mutex
	read    int            // proofs of the node's log
	known   []chain.Notice // of those, the ones that version 1 can verify
}

func (v *version1) old(id peer.ID) bool { return !v.host.Speaks(id, p2p.Progress) }

// progress places a peer that cannot be asked about a chain by the tips of its last status and its claim.
func (v *version1) progress(ctx context.Context, id peer.ID, target *chain.Entry, guess int32) (Progress, error) {
	if !v.old(id) {
		return v.version2.progress(ctx, id, target, guess)
	}
	p, tips := Progress{Target: target, At: v.peer(id).saidAt}, v.reportedTip(id)
	if len(tips) == 0 {
		return p, errors.New("the peer's tip is not known")
	}
	for _, tip := range append(tips, v.ClaimedTips(id)...) {
		if shared := target.Fork(tip); p.Held == nil || shared.Height > p.Held.Height {
			p.Held = shared
		}
	}
	return p, nil
}

// notices leaves out the proofs that the peer would take for false. Each is read once in a run.
func (v *version1) notices(to peer.ID, from int) []chain.Notice {
	if !v.old(to) {
		return v.version2.notices(to, from)
	}
	v.reading.Lock()
	defer v.reading.Unlock()
	for _, n := range v.index.Proofs.Notices(v.read, v.index.Proofs.Count()) {
		if v.read++; n.Reason != chain.Fraud {
			v.known = append(v.known, n)
		} else if _, err := v.oldProof(n); err == nil {
			v.known = append(v.known, n)
		}
	}
	rest := v.known[min(from, len(v.known)):]
	return slices.Clone(rest[:min(maxNotices, len(rest))])
}

// proof refuses them too, since gossip tells the peer of all.
func (v *version1) proof(to peer.ID, n chain.Notice) ([]byte, error) {
	if !v.old(to) {
		return v.version2.proof(to, n)
	}
	return v.oldProof(n)
}

// oldProof fails for a check that version 1 lacks, whose sender it would ban.
func (v *version1) oldProof(n chain.Notice) ([]byte, error) {
	data, err := v.index.Proofs.Bytes(n)
	if err != nil {
		return nil, err
	}
	if p, err := chain.ParseProof(data); err != nil || p.Reason == chain.Fraud && len(p.Body) > 0 && fraud.Kind(p.Body[0]) >= fraud.Annex {
		return nil, errors.New("the proof needs version 2")
	}
	return data, nil
}

// offer forwards a sample of every base symbol. The data symbols alone are too few, since the peer
// decodes by peeling.
func (v *version1) offer(to peer.ID, e *chain.Entry, data []byte) (p p2p.Protocol, requests [][]byte, err error) {
	if v.host.Speaks(to, p2p.Offer) {
		return v.version2.offer(to, e, data)
	}
	if e.PayloadSize > maxAsSamples {
		return p, nil, errors.New("a peer of version 1 takes no offer")
	}
	tree, err := rebuild.Encode(v.index, e, data)
	if err != nil {
		return p, nil, err
	}
	answers := make([]samplemsg.Answer, tree.Commitment().Layers()[0].N)
	for index := range answers {
		a := &answers[index]
		if a.Query, err = tree.Commitment().QueryFor(0, index, nil); err != nil {
			return p, nil, err
		}
		if a.Sample, err = tree.Sample(a.Query); err != nil {
			return p, nil, err
		}
		a.Block = e.Hash
	}
	for batch := range slices.Chunk(answers, samplemsg.MaxBatch) {
		requests = append(requests, samplemsg.EncodeAnswers(batch...))
	}
	return p2p.Forward, requests, nil
}

func (v *version1) offerSize(to peer.ID, e *chain.Entry) int {
	if v.host.Speaks(to, p2p.Offer) || e.PayloadSize > maxAsSamples {
		return v.version2.offerSize(to, e)
	}
	return e.Layers()[0].N * samplemsg.Size(e.Layers())
}
