package netsync

import (
	"maps"
	"math/big"
	"slices"
	"time"

	"github.com/btcsuite/btcd/chainhash/v2"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/config"
)

// maxBarren is how often a peer's word of new proofs, or of new chains, may come to nothing, and still be waited for.
const maxBarren = 3

// A peerState owns what one connected peer has said, has been told and holds, and what is still to be
// fetched from it. It is a state machine: its methods here take events and the time, and next gives the
// actions that are due. It has no socket, clock, lock or goroutine.
type peerState struct {
	peerView

	busy [lanes]int // actions under way

	clockDue time.Time
	dialled  bool

	polled  time.Time // when the last poll ended, or zero
	failed  bool      // that poll
	more    bool      // its page of notices was full
	logged  int       // proofs that the peer has said it has
	barren  int       // polls in a row that such word has caused, with no proof had since
	cursors cursors
	rescan  rescan

	notices   []loggedNotice // to fetch, of one page
	unsent    *chain.Notice  // the last whose proof it has failed to send
	objection *chain.Notice  // the last that it has named when asked about a chain

	news     bool // it has named chains or claims since they were last fetched
	refetch  time.Time
	rivals   []chainhash.Hash
	claims   [][]byte
	declined map[chainhash.Hash]time.Time // its tips that had too little work, and when
	putOff   []chainhash.Hash             // its tips that the node cannot take yet
	useless  int                          // fetches in a row that have found a chain which the node does not take
	unprobed []*claim

	announceDue time.Time // or zero, if it has heard all
}

// A peerView is the part of a peer's state that the rest of the node reads.
type peerView struct {
	role    config.Role    // empty until the peer has said
	tip     chainhash.Hash // as it last said
	saidAt  time.Time      // when it was asked for that
	best    chainhash.Hash // its best header
	missing []chainhash.Hash
	mempool uint64
	horizon *chain.Entry
	weighed *chain.Entry // a horizon that is known to lead to enough work
	claim   *claim       // its own latest, which a flood of others cannot push out
	clock   peerClock
	pulled  time.Time // when all that it first named had been tried for; or zero
	letDown bool      // it has failed to send something that it named, and has sent nothing new since

	told []*chain.Entry // the ends of the chains that it has been told of
	sent []*chain.Entry // the last headers that it has sent
	deaf bool           // it did not answer the last announcement
}

// A peerClock is what a peer has shown of the time.
type peerClock struct {
	asked time.Time     // by the monotonic clock; or zero
	said  time.Time     // its last answer, or zero
	heard time.Time     // when, by the monotonic clock
	lead  time.Duration // of this node's clock, then

	early     time.Time // the timestamp of its last header that was valid but too new
	earlyWork *big.Int  // of that header's chain, or nil
}

// cursors say how much of a peer's logs this node has seen. They last for one connection.
type cursors struct {
	claims uint64
	proofs int
}

// A loggedNotice has its position in the peer's log, or -1.
type loggedNotice struct {
	chain.Notice
	position int
}

// A rescan goes back to the first notice of a peer's log whose proof could not be had.
type rescan struct {
	due   time.Time // or zero
	from  int
	pause time.Duration
}

// hearTips takes what starts a status and a push, unless the peer has spoken since.
func (p *peerState) hearTips(full bool, tips []chainhash.Hash, at time.Time) {
	if p.news = true; at.Before(p.saidAt) {
		return
	}
	p.role, p.tip, p.best, p.saidAt = config.Light, chainhash.Hash{}, chainhash.Hash{}, at
	if full {
		p.role = config.Full
	}
	if len(tips) > 0 {
		p.tip, p.best = tips[0], tips[len(tips)-1]
	}
}

// latest appends to a list, and drops the oldest beyond a limit.
func latest[T any](list []T, limit int, more ...T) []T {
	list = append(list, more...)
	return slices.Delete(list, 0, max(0, len(list)-limit))
}

func (p *peerState) hearPush(m *push, now time.Time) {
	p.hearTips(m.full, m.tips, now)
	p.missing, p.mempool, p.logged = m.missing, m.mempool, max(p.logged, m.proofs)
	p.rivals, p.claims = latest(p.rivals, 4*contenders, m.rivals...), latest(p.claims, 2*maxClaims, m.claims...)
}

// hearStatus takes the answer to a poll, which is nil if the poll has failed.
func (p *peerState) hearStatus(a action, st *status, now time.Time) {
	if p.polled, p.failed = now, st == nil; p.failed {
		return
	}
	if p.barren++; !a.promised && len(st.notices) < maxNotices {
		p.barren = 0
	}
	p.hearTips(st.full, st.tips, a.at)
	if p.claims = latest(p.claims, 2*maxClaims, st.claims...); a.cursors.claims == p.cursors.claims {
		p.cursors.claims = st.claimCursor
	}
	p.letDown = p.letDown || len(st.notices) == 0 && p.logged > a.cursors.proofs && !p.saidAt.After(a.at)
	// Only one page is kept, so the next is asked for again once this one is done.
	if p.logged = max(p.logged, a.cursors.proofs+len(st.notices)); len(p.notices) == 0 && a.cursors.proofs == p.cursors.proofs {
		for _, n := range st.notices {
			p.notices = append(p.notices, loggedNotice{n, p.cursors.proofs})
			p.cursors.proofs++
		}
		p.more = len(st.notices) == maxNotices
	}
}

// hearPiece takes the outcome of one request for a proof.
func (p *peerState) hearPiece(n chain.Notice, sent bool) {
	if p.letDown = !sent; !sent {
		p.unsent = &n
	}
}

// hearProof takes the outcome of a fetch. A proof that cannot be had holds up none of the others.
func (p *peerState) hearProof(a action, had bool, now time.Time) {
	if had {
		p.barren = 0
	}
	if p.letDown = !had; !had && a.notice.position >= 0 && p.rescan.due.IsZero() {
		p.rescan.pause = min(max(2*p.rescan.pause, pullInterval/2), lastRescan)
		p.rescan.due, p.rescan.from = now.Add(p.rescan.pause), a.notice.position
	}
}

// An outcome is what has become of a chain that a peer has named.
type outcome int

const (
	fetched outcome = iota
	lowWork         // it is not worth having
	putOff          // the node cannot take it yet
	withheld
)

// hearChains takes an outcome for each chain of an action.
func (p *peerState) hearChains(a action, outcomes []outcome, now time.Time) {
	if p.putOff = nil; slices.Contains(outcomes, lowWork) || slices.Contains(outcomes, putOff) {
		p.useless++
	}
	for i, o := range outcomes {
		tip := a.tips[i]
		if o == lowWork {
			p.decline(tip, now)
		}
		if o == putOff {
			p.putOff = append(p.putOff, tip)
		}
		if o == putOff || o == withheld {
			p.refetch = now.Add(pullInterval)
		}
		p.letDown = p.letDown || o == withheld
	}
}

// decline notes a tip that has too little work. The newest are kept, and the peer's own.
func (p *peerState) decline(tip chainhash.Hash, now time.Time) {
	if len(p.declined) >= 8*contenders {
		others := slices.DeleteFunc(slices.Collect(maps.Keys(p.declined)), func(old chainhash.Hash) bool { return old == p.tip || old == p.best })
		delete(p.declined, slices.MinFunc(others, func(a, b chainhash.Hash) int { return p.declined[a].Compare(p.declined[b]) }))
	}
	p.declined[tip] = now
}

func (p *peerState) hearAnnounced(a action, answered bool, now time.Time) {
	if p.deaf, p.announceDue = !answered, now.Add(pullInterval); answered {
		p.told, p.announceDue = a.ends, time.Time{}
	}
}

// lacks reports whether the node is without a header that the peer has named, and has no reason to be.
func (p *peerState) lacks(hash chainhash.Hash, has func(chainhash.Hash) bool) bool {
	return hash != chainhash.Hash{} && !has(hash) && p.declined[hash].IsZero() && !slices.Contains(p.putOff, hash)
}

// owes reports whether the peer has named headers or proofs that are yet to come. A liar could do so
// without end, so its word does not count once it has let the node down.
func (p *peerState) owes(has func(chainhash.Hash) bool) bool {
	promised := p.logged > p.cursors.proofs && !p.failed && p.barren < maxBarren
	named := (p.lacks(p.tip, has) || p.lacks(p.best, has)) && p.useless < maxBarren
	return !p.letDown && (named || p.proving() || promised)
}

func (p *peerState) proving() bool { return p.busy[proofLane] > 0 || len(p.notices) > 0 }

// delivered reports whether the node has the peer's tip, and no proof that it has named is missing.
func (p *peerState) delivered(has func(chainhash.Hash) bool, needs func(chain.Notice) bool) bool {
	return !p.lacks(p.tip, has) && !p.proving() && (p.unsent == nil || !needs(*p.unsent))
}

// hearClaim takes the peer's own claim, however it has come.
func (p *peerState) hearClaim(c *claim, has func(chainhash.Hash) bool, now time.Time) {
	if p.claim != nil && !c.replaces(p.claim) {
		return
	}
	if p.claim = c; slices.ContainsFunc(c.tips, func(tip chainhash.Hash) bool { return !has(tip) }) {
		p.refetch = now.Add(pullInterval)
	}
}
