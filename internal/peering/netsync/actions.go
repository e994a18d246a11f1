package netsync

import (
	"maps"
	"math"
	"slices"
	"time"

	"github.com/btcsuite/btcd/chainhash/v2"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/config"
)

const (
	// A peer is polled every pullInterval, or every slowPull if it pushes.
	pullInterval = 2 * time.Second
	slowPull     = 30 * time.Minute

	// pagePause bounds what a peer with an endless log of proofs can make the node read.
	pagePause = pullInterval / 8

	// What a peer could not prove, or had too little work for, is asked for again within these times.
	lastRescan  = 10 * time.Minute
	declineTime = time.Minute

	probesAtOnce = probeTurns / 8
)

// A lane is one kind of action. Each goes on beside the others, so a long proof holds up no header.
type lane int

const (
	clockLane    lane = iota // ask the time
	pollLane                 // ask for a status
	proofLane                // fetch a proof
	chainLane                // fetch the headers of some chains, and then take some claims
	probeLane                // try the addresses of a claim
	announceLane             // tell of some chains
	lanes
)

// An action is something to do with a peer. Which fields are set depends on its lane.
type action struct {
	lane lane
	at   time.Time

	cursors  cursors
	promised bool // the peer has said that its log goes beyond them
	notice   loggedNotice
	tips     []chainhash.Hash
	claims   [][]byte
	askBest  bool // for a proof against the best header, which a long log may hide
	claim    *claim
	ends     []*chain.Entry
}

// A situation is what a peer's state machine needs to know of the node itself.
type situation struct {
	now     time.Time
	light   bool
	pushes  bool // the node and the peer push to each other
	dialled bool
	stuck   time.Time // since when a light node has wanted a block that it is slow to get, or zero
	has     func(chainhash.Hash) bool
	needs   func(chain.Notice) bool

	// ends are the chains that the peer is to be told of, if it has not heard of them all.
	ends   []*chain.Entry
	window time.Duration // of sampling
}

// A schedule collects the actions that are due, and the time at which the next will be.
type schedule struct {
	*peerState
	situation
	actions []action
	wake    time.Time
}

// due reports whether a lane is free, and its time has come.
func (s *schedule) due(l lane, at time.Time) bool {
	if s.busy[l] == 0 && at.After(s.now) && at.Before(s.wake) {
		s.wake = at
	}
	return s.busy[l] == 0 && !at.After(s.now)
}

func (s *schedule) do(a action) {
	a.at = s.now
	s.busy[a.lane]++
	s.actions = append(s.actions, a)
}

// done frees an action's lane.
func (p *peerState) done(a action) { p.busy[a.lane]-- }

// next returns the actions that are due, and when to ask again if nothing happens.
func (p *peerState) next(in situation) (actions []action, wake time.Time) {
	s := &schedule{peerState: p, situation: in, wake: in.now.Add(slowPull)}
	if s.due(clockLane, p.clockDue) {
		if p.clockDue = in.now.Add(clockTick); in.dialled {
			s.do(action{lane: clockLane})
		} else {
			s.wake = p.clockDue
		}
	}
	// The clock is checked before anything that the peer says can make a block final.
	if p.polled.IsZero() && p.busy[clockLane] > 0 {
		return s.actions, s.wake
	}
	s.planProof()
	s.planChains()
	s.planPoll()
	s.planProbes()
	s.planAnnouncement()
	tried := p.busy[chainLane] == 0 && (p.letDown || p.busy[proofLane] == 0 && !p.more)
	if p.pulled.IsZero() && !p.polled.IsZero() && tried {
		p.pulled = in.now
	}
	return s.actions, s.wake
}

func (s *schedule) planProof() {
	for s.busy[proofLane] == 0 && (s.objection != nil || len(s.notices) > 0) {
		var n loggedNotice
		if s.objection != nil {
			n, s.objection = loggedNotice{*s.objection, -1}, nil
		} else {
			n, s.notices = s.notices[0], s.notices[1:]
		}
		if s.needs(n.Notice) {
			s.do(action{lane: proofLane, notice: n})
		}
	}
}

func (s *schedule) planChains() {
	if s.busy[chainLane] > 0 || !s.news && (s.refetch.IsZero() || !s.due(chainLane, s.refetch)) {
		return
	}
	maps.DeleteFunc(s.declined, func(_ chainhash.Hash, at time.Time) bool { return s.now.Sub(at) >= declineTime })
	named := append([]chainhash.Hash{s.tip, s.best}, s.rivals...)
	if s.claim != nil {
		named = append(named, s.claim.tips...)
	}
	a := action{lane: chainLane, claims: s.claims, askBest: !s.pushes || s.more || s.logged > s.cursors.proofs || !s.rescan.due.IsZero()}
	for _, tip := range named {
		if (tip != chainhash.Hash{}) && !s.has(tip) && s.declined[tip].IsZero() && !slices.Contains(a.tips, tip) {
			a.tips = append(a.tips, tip)
		}
	}
	s.news, s.refetch, s.rivals, s.claims = false, time.Time{}, nil, nil
	if len(a.tips)+len(a.claims) > 0 || a.askBest {
		s.do(a)
	}
}

func (s *schedule) planPoll() {
	pause, drained := slowPull, s.busy[proofLane] == 0
	if !s.stuck.IsZero() {
		pause = min(slowPull, max(pullInterval, s.polled.Sub(s.stuck)/2))
	}
	if drained && !s.more && !s.rescan.due.IsZero() && s.due(pollLane, s.rescan.due) {
		s.logged = max(s.logged, s.cursors.proofs)
		s.cursors.proofs, s.rescan.due = s.rescan.from, time.Time{}
	}
	switch {
	case s.failed:
		pause = pullInterval
	case drained && s.more:
		pause = pagePause
	case drained && s.logged > s.cursors.proofs && s.saidAt.After(s.polled):
		pause = 0
	case !s.pushes || drained && s.logged > s.cursors.proofs:
		pause = pullInterval
	}
	if !s.due(pollLane, s.polled.Add(pause)) {
		return
	}
	a := action{lane: pollLane, cursors: s.cursors, promised: s.logged > s.cursors.proofs}
	// A light node hears of other servers once, and then only where it needs them.
	if !s.polled.IsZero() && !s.failed && s.pushes && (s.light || s.role == config.Light) && s.stuck.IsZero() {
		a.cursors.claims = math.MaxInt64
	}
	s.do(a)
}

func (s *schedule) planProbes() {
	// A peer that is named once it has connected does not send its claim again.
	if s.situation.dialled && !s.peerState.dialled && s.claim != nil {
		s.unprobed = append(s.unprobed, s.claim)
	}
	for s.peerState.dialled = s.situation.dialled; len(s.unprobed) > 0 && s.busy[probeLane] < probesAtOnce; s.unprobed = s.unprobed[1:] {
		s.do(action{lane: probeLane, claim: s.unprobed[0]})
	}
}

// planAnnouncement leaves the peer a moment to say that it knows.
func (s *schedule) planAnnouncement() {
	if len(s.ends) == 0 {
		s.announceDue = time.Time{}
		return
	}
	if s.announceDue.IsZero() {
		s.announceDue = s.now.Add(s.window / 8)
	}
	if s.due(announceLane, s.announceDue) {
		s.do(action{lane: announceLane, ends: s.ends})
	}
}
