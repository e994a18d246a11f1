package netsync

import (
	"context"
	"fmt"
	"math"
	"math/big"
	"time"

	"github.com/btcsuite/btcd/blockchain"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/config"
	"github.com/spar-node/spar/internal/base/codec"
	"github.com/spar-node/spar/p2p"
)

// Peers never set a node's clock, but they can tell that it is wrong. As in disputes, only
// dialled full peers count, and one honest one is enough to outweigh any liars.
const (
	clockTolerance = 10 * time.Minute

	// A peer is asked the time once, and again only while it seems to disagree.
	clockTick     = 10 * time.Second
	clockPause    = time.Minute
	clockPatience = 5 * time.Second
)

var timeProtocol = p2p.Protocol{Name: "time", Version: 2, MaxReply: 16}

func (s *Syncer) serveTime(context.Context, peer.ID, []byte) ([]byte, error) {
	return codec.AppendInt(nil, max(0, s.index.Clock.System().Unix())), nil
}

func (s *Syncer) changeClock(id peer.ID, change func(*peerClock)) {
	s.tellPeer(id, func(p *peerState) { change(&p.clock) })
}

// noteEarly takes a header for which the index has said chain.ErrTooNew.
func (s *Syncer) noteEarly(from peer.ID, h *chain.Header) {
	if parent := s.index.Lookup(h.Bitcoin.PrevBlock); parent != nil && s.index.State(parent).Fault == nil {
		s.changeClock(from, func(c *peerClock) {
			c.early, c.earlyWork = h.Bitcoin.Timestamp, new(big.Int).Add(parent.Work, blockchain.CalcWork(h.Bitcoin.Bits))
		})
	}
}

// seemsOff compares the clock with what a peer's should say by now.
func (s *Syncer) seemsOff(c peerClock) bool {
	return s.index.Clock.System().Sub(c.said.Add(time.Since(c.heard))).Abs() > clockTolerance
}

// checkClock asks a peer the time if that is due.
func (s *Syncer) checkClock(ctx context.Context, id peer.ID) {
	c := s.peer(id).clock
	if s.seemsOff(c) && time.Since(c.asked) >= clockPause && s.host.Dialled(id) && s.host.Speaks(id, timeProtocol) {
		s.changeClock(id, func(c *peerClock) { c.asked = time.Now() })
		s.host.Judge(id, s.askTime(ctx, id))
	}
	if s.role == config.Light && s.peersObjection() != nil {
		_ = s.index.Verdicts.DistrustClock() // a store that fails stops the node
	}
}

func (s *Syncer) askTime(ctx context.Context, id peer.ID) error {
	ctx, cancel := context.WithTimeout(ctx, clockPatience)
	defer cancel()
	reply, err := s.host.Request(ctx, id, timeProtocol, nil)
	if err != nil {
		return err
	}
	r := codec.NewReader("time", reply)
	said := time.Unix(int64(min(r.Uint(), math.MaxUint32)), 0)
	if err := r.Finish(); err != nil {
		return err
	}
	s.changeClock(id, func(c *peerClock) { c.said, c.heard, c.lead = said, time.Now(), s.index.Clock.System().Sub(said) })
	return nil
}

// heldUp reports whether a peer has a better chain than the tip's, which waits for the clock.
func (s *Syncer) heldUp(c peerClock) bool {
	return c.earlyWork != nil && c.earlyWork.Cmp(s.index.Tip().Work) > 0 && s.index.Clock.TooNew(c.early)
}

func (s *Syncer) describeAhead(timestamp time.Time) string {
	return fmt.Sprintf("is dated %s, %v ahead", timestamp.UTC().Format(time.RFC3339), timestamp.Sub(s.index.Clock.Now()).Round(time.Minute))
}

// objection says what a peer has against the clock, or "".
func (s *Syncer) objection(c peerClock) string {
	// A machine that was suspended only seems off, until the peer is asked again.
	if c.lead.Abs() > clockTolerance && s.seemsOff(c) && !s.index.Clock.Mocked() {
		return fmt.Sprintf("it is %v %s by that of peer", c.lead.Abs().Round(time.Minute), map[bool]string{false: "slow", true: "fast"}[c.lead > 0])
	}
	if s.heldUp(c) {
		return "it is slow, for the next block " + s.describeAhead(c.early) + ", at peer"
	}
	return ""
}

// peersObjection is nil unless every dialled full peer that is connected has one.
func (s *Syncer) peersObjection() (err error) {
	for _, d := range s.host.DialledPeers() {
		p := s.peer(d.ID)
		if objection := s.objection(p.clock); objection != "" {
			err = fmt.Errorf("%s %v, and no dialled peer agrees with it", objection, d.ID)
		} else if p.role == config.Full {
			return nil
		}
	}
	return err
}

// ClockFault returns why the node takes its clock to be wrong, or nil.
func (s *Syncer) ClockFault() error {
	err := s.peersObjection()
	if stamp := s.index.Tip().Bitcoin.Timestamp; err == nil && s.index.Clock.TooNew(stamp) {
		err = fmt.Errorf("the node's own tip %s, so it is slow now or was fast then", s.describeAhead(stamp))
	}
	if err == nil {
		return nil
	}
	return fmt.Errorf("the clock seems wrong: %w; check this machine's date, which is %s", err, s.index.Clock.Now().UTC().Format(time.RFC3339))
}

// ClockDoubt returns a hint that the clock may be slow, or nil. Any peer can cause one, at the
// price of a block on the best chain, until the tip has moved on.
func (s *Syncer) ClockDoubt() error {
	for id := range s.roles() {
		if c := s.peer(id).clock; s.heldUp(c) {
			return fmt.Errorf("a block of peer %v has to wait, since it %s: either its miner's clock is wrong, or this machine's", id, s.describeAhead(c.early))
		}
	}
	return nil
}
