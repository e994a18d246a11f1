package netsync

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/btcsuite/btcd/chainhash/v2"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/config"
	"github.com/spar-node/spar/internal/base/codec"
	"github.com/spar-node/spar/internal/base/notify"
	"github.com/spar-node/spar/p2p"
)

// Peers of version 2 push each change of their status, and are pulled from only when a push
// leaves something to fetch, and rarely besides. A light node gossips with none of them.

// maxPushedClaims keeps a message within its limit. Others follow in the next.
const maxPushedClaims = 100

// A push is one message of a peer's feed.
type push struct {
	full    bool
	tips    []chainhash.Hash // its accepted tip, and its best header if that is another
	proofs  int              // in its log
	mempool uint64
	missing []chainhash.Hash
	rivals  []chainhash.Hash // the ends of other chains that it lacks blocks of, and has not named before
	claims  [][]byte         // that it has not sent before
}

func (m *push) bytes() []byte {
	b := codec.AppendInt(codec.AppendInt(roleAndTips(m.full, m.tips), m.proofs), m.mempool)
	return codec.AppendStrings(codec.AppendHashes(codec.AppendHashes(b, m.missing), m.rivals), m.claims)
}

func parsePush(data []byte) (*push, error) {
	r := codec.NewReader("push", data)
	m := &push{full: r.Int(1) == 1, tips: codec.Hashes[chainhash.Hash](r, maxTips), proofs: r.Index(), mempool: r.Uint()}
	m.missing, m.rivals = codec.Hashes[chainhash.Hash](r, maxMissing), codec.Hashes[chainhash.Hash](r, contenders)
	m.claims = r.Strings(maxPushedClaims, p2p.ClaimTopic.MaxSize)
	return m, r.Finish()
}

// Pushes reports whether the node and a peer push their news to each other.
func (s *Syncer) Pushes(id peer.ID) bool { return !s.polls && s.host.Speaks(id, p2p.Push) }

// Misses returns a test for the blocks of which a peer has said that it can use samples.
// One that does not push has no way to say so, and gets all.
func (s *Syncer) Misses(id peer.ID) func(*chain.Entry) bool {
	missing := s.peer(id).missing
	all := !s.Pushes(id) || len(missing) == maxMissing
	return func(e *chain.Entry) bool {
		return all || slices.ContainsFunc(missing, func(hash chainhash.Hash) bool {
			first := s.index.Lookup(hash)
			return first != nil && e.Contains(first)
		})
	}
}

// Mempool returns the number that a peer has last pushed for its mempool.
func (s *Syncer) Mempool(id peer.ID) uint64 { return s.peer(id).mempool }

// onPush holds back a peer's first message until the node has polled it.
func (s *Syncer) onPush(ctx context.Context, from peer.ID, data []byte) error {
	m, err := parsePush(data)
	if err != nil {
		return err
	}
	// Its feed can be here before this node has identified it.
	for deadline := time.Now().Add(5 * time.Second); ; {
		changed := s.Changed.Next()
		if s.Role(from) != "" {
			s.tellPeer(from, func(p *peerState) { p.hearPush(m, time.Now()) })
			return nil
		}
		if !notify.Wait(ctx, changed, pullInterval) || time.Now().After(deadline) && !s.host.IsPeer(from) {
			return errNoPeer
		}
	}
}

// feed keeps a peer told, and starts afresh if the feed breaks.
func (s *Syncer) feed(ctx context.Context, id peer.ID) {
	for pause := pullInterval / 8; ctx.Err() == nil; pause = min(2*pause, 8*pullInterval) {
		_ = s.host.Feed(ctx, id, p2p.Push, func(ctx context.Context, send func([]byte) error) error {
			return (&feeder{Syncer: s, to: id, claims: map[peer.ID]string{}}).run(ctx, send)
		}) // whatever broke it, it is opened again
		notify.Wait(ctx, nil, pause)
	}
}

// A feeder knows what one feed has carried.
type feeder struct {
	*Syncer
	to     peer.ID
	last   []byte             // message, without its rivals and claims
	rivals []*chain.Entry     // that it has named
	claims map[peer.ID]string // what each server has been said to serve, and where
	urgent string             // the part of the last message that never waits
}

func (f *feeder) run(ctx context.Context, send func([]byte) error) error {
	var waiting time.Time // since when there has been news
	for ctx.Err() == nil {
		digested, wait := f.digested.Next(), time.Hour
		if d := f.digest.Load(); d != nil {
			m, claims := f.compose(d)
			status, urgent := m.bytes(), fmt.Sprint(m.proofs, m.missing)
			rivals := f.newRivals(d)
			fresh := len(claims)+len(rivals) > 0
			if fresh || !bytes.Equal(status, f.last) {
				waiting = cmp.Or(waiting, time.Now())
				if wait = time.Until(waiting.Add(f.leisure(d))); wait <= 0 || fresh || urgent != f.urgent {
					m.rivals, f.rivals = rivals, d.rivals
					for _, c := range claims {
						m.claims, f.claims[c.server.ID] = append(m.claims, c.encoded), c.content()
					}
					if err := send(m.bytes()); err != nil {
						return err
					}
					f.last, f.urgent, waiting = status, urgent, time.Time{}
					continue
				}
			}
		}
		notify.Wait(ctx, digested, wait)
	}
	return ctx.Err()
}

// newRivals returns the chains that a light peer would not hear of otherwise. It has to, or
// the requests of a light node that has been told of one would stand out.
func (f *feeder) newRivals(d *digest) (ends []chainhash.Hash) {
	for _, e := range d.rivals {
		if !slices.Contains(f.rivals, e) && f.Role(f.to) == config.Light {
			ends = append(ends, e.Hash)
		}
	}
	return ends
}

// leisure is how long a change of tips alone may wait for more to say.
func (f *feeder) leisure(d *digest) time.Duration {
	window := f.index.Network().SampleWindow
	switch {
	case f.role == config.Light:
		return window // or its peers would ask it for headers that are on their way to them
	case d.best.PayloadSize <= rootsSize:
		return window / 4 // to have the payload, which is then sent in place of the roots
	}
	return 0
}

func (f *feeder) compose(d *digest) (m *push, claims []*claim) {
	m = &push{full: f.role == config.Full, tips: slices.Compact([]chainhash.Hash{d.tip.Hash, d.best.Hash}), proofs: d.proofs}
	if len(f.claims) > 2*maxClaims {
		clear(f.claims)
	}
	add := func(c *claim) {
		if f.claims[c.server.ID] != c.content() && len(claims) < maxPushedClaims && !slices.Contains(claims, c) {
			claims = append(claims, c)
		}
	}
	if d.own != nil {
		add(d.own)
	}
	// Full nodes have each other's claims by gossip.
	if m.full && f.Role(f.to) == config.Full {
		m.mempool = d.report.Mempool
		return m, claims
	}
	for _, e := range d.report.Missing[:min(len(d.report.Missing), maxMissing)] {
		m.missing = append(m.missing, e.Hash)
	}
	for _, l := range d.others {
		if l.server.ID != f.to && !f.Claims(f.to, l.block) {
			add(l.claim)
		}
	}
	return m, claims
}
