package netsync

import (
	"bytes"
	"cmp"
	"context"
	"crypto/sha256"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/config"
	"github.com/spar-node/spar/internal/base/notify"
)

const (
	// foremost is how many of a block's claimers light nodes hear of, and ask, at first.
	foremost = 3

	// A full node names all claimers of a block that it has lacked for openWindows. A light node
	// that lacks one for a window more also pulls claims: its peers may think that it needs none.
	openWindows = 2

	// maxMissing is how many missing blocks a push names. That many stands for all.
	maxMissing = 32
)

// A digest is what a node has to tell its peers. It never changes.
type digest struct {
	tip, best *chain.Entry
	proofs    int
	report    Report
	own       *claim // or nil
	others    []referral
	rivals    []*chain.Entry // a full node's contenders, other than its best header
	goals     []*chain.Entry // the ends of a light node's chains

	wanted map[*chain.Entry]time.Time // since when
	stuck  time.Time                  // when a light node last began to want a block that it has been slow to get
	stale  time.Time                  // when a wanted block is next that old
}

// A referral is a claim of a block that the node lacks, or cannot be reached for.
type referral struct {
	*claim
	block *chain.Entry
}

// A Report is what a full node tells its peers beside its chain.
type Report struct {
	Missing []*chain.Entry // blocks that it has not got in the usual time, and can use samples of
	Mempool uint64         // changes when transactions enter
}

// Report replaces what the node tells of itself.
func (s *Syncer) Report(change func(*Report)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	old := s.report
	if change(&s.report); old.Mempool != s.report.Mempool || !slices.Equal(old.Missing, s.report.Missing) {
		s.reported.Fire()
	}
}

// Foremost returns the claimers of a block that come first in an order on which all nodes
// agree. So light nodes draw from one set, however many others there are.
func Foremost[T any](block *chain.Entry, claimers []T, id func(T) peer.ID) []T {
	if len(claimers) <= foremost {
		return claimers
	}
	places := make(map[peer.ID][sha256.Size]byte, len(claimers))
	for _, c := range claimers {
		places[id(c)] = sha256.Sum256(append(block.Hash[:], id(c)...))
	}
	return slices.SortedFunc(slices.Values(claimers), func(a, b T) int {
		x, y := places[id(a)], places[id(b)]
		return bytes.Compare(x[:], y[:])
	})[:foremost]
}

// Run keeps the digest up to date, until ctx ends.
func (s *Syncer) Run(ctx context.Context) {
	for d := new(digest); ctx.Err() == nil; {
		headers, claims, reported := s.index.Changed.Next(), s.Changed.Next(), s.reported.Next()
		d = s.newDigest(d.wanted)
		s.digest.Store(d)
		s.digested.Fire()
		notify.Wait(ctx, nil, s.index.Network().SampleWindow/100)
		fresh, cancel := context.WithDeadline(ctx, d.stale)
		notify.Any(fresh, headers, claims, reported)
		cancel()
	}
}

// age notes in a digest for how long each block has been wanted, and returns the slow ones.
func (s *Syncer) age(d *digest, blocks []*chain.Entry, before map[*chain.Entry]time.Time) map[*chain.Entry]bool {
	now, window := time.Now(), s.index.Network().SampleWindow
	limit, slow := openWindows*window, make(map[*chain.Entry]bool)
	if s.role == config.Light {
		limit += window
	}
	d.wanted, d.stale = make(map[*chain.Entry]time.Time), now.Add(time.Hour)
	for _, e := range blocks {
		since := cmp.Or(before[e], now)
		d.wanted[e], slow[e] = since, now.Sub(since) >= limit
		if !slow[e] && since.Add(limit).Before(d.stale) {
			d.stale = since.Add(limit)
		} else if slow[e] && s.role == config.Light && since.After(d.stuck) {
			d.stuck = since
		}
	}
	return slow
}

func (s *Syncer) newDigest(wanted map[*chain.Entry]time.Time) *digest {
	// A proof is counted no later than the tip that it has moved.
	d := &digest{tip: s.index.Heaviest(), best: s.index.BestHeader(), proofs: s.index.Proofs.Count(), own: s.claims.of(s.host.ID())}
	s.mu.Lock()
	d.report = s.report
	s.mu.Unlock()
	if s.role == config.Full {
		ends := s.index.Contenders()
		d.rivals = slices.DeleteFunc(slices.Clone(ends[:min(len(ends), contenders)]), func(e *chain.Entry) bool { return e == d.best })
	}
	if s.role == config.Light {
		d.goals = append(s.Goals(), d.tip)
	}
	blocks := s.Wanted(sideLookahead)
	slow := s.age(d, blocks, wanted)
	if d.own != nil && len(d.own.server.Addrs) == 0 {
		blocks = append(blocks, d.tip)
	}
	if len(blocks) == 0 {
		return d
	}
	claims := slices.DeleteFunc(s.claims.all(), func(c *claim) bool { return c == d.own || len(c.server.Addrs) == 0 })
	tips := make(map[*claim][]*chain.Entry, len(claims))
	for _, c := range claims {
		tips[c] = s.resolve(c)
	}
	for _, e := range blocks {
		claimers := slices.DeleteFunc(slices.Clone(claims), func(c *claim) bool {
			return !slices.ContainsFunc(tips[c], func(tip *chain.Entry) bool { return tip.Contains(e) })
		})
		// A light node passes on all that it has been told, since it may be the only one.
		if s.role == config.Full && !slow[e] {
			if e != d.tip && e.PayloadSize <= rootsSize {
				continue // it will go with its header
			}
			claimers = Foremost(e, claimers, func(c *claim) peer.ID { return c.server.ID })
		}
		for _, c := range claimers {
			d.others = append(d.others, referral{c, e})
		}
	}
	return d
}
