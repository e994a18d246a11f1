package netsync

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/btcsuite/btcd/chainhash/v2"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/config"
	. "github.com/spar-node/spar/internal/test/testkit"
)

const instant = time.Millisecond

type hashes = []chainhash.Hash

// The node of a talk starts with the header known, and without the others.
var known, tipA, tipB, tipC = chainhash.Hash{1}, chainhash.Hash{2}, chainhash.Hash{3}, chainhash.Hash{4}

func numbered(from, count int) (list hashes) {
	for i := from; i < from+count; i++ {
		list = append(list, chainhash.Hash{9, byte(i), byte(i >> 8), byte(i >> 16)})
	}
	return list
}

// noticesFrom returns a part of a peer's log. A notice's size is its position.
func noticesFrom(from, count int) (list []chain.Notice) {
	for i := range count {
		list = append(list, chain.Notice{Size: from + i})
	}
	return list
}

// A talk is a peer's state machine, with the node's side of it and the actions that are under way.
type talk struct {
	*peerState
	t       *testing.T
	in      situation
	headers map[chainhash.Hash]bool
	proved  map[int]bool
	open    []action
	wake    time.Time
}

// newTalk is with a peer that pushes, has just connected and was not dialled.
func newTalk(t *testing.T) *talk {
	k := &talk{t: t, peerState: &peerState{declined: map[chainhash.Hash]time.Time{}}, headers: map[chainhash.Hash]bool{known: true}, proved: map[int]bool{}}
	k.in = situation{
		now: time.Unix(1e9, 0), pushes: true, window: 8 * time.Minute,
		has:   func(hash chainhash.Hash) bool { return k.headers[hash] },
		needs: func(n chain.Notice) bool { return !k.proved[n.Size] },
	}
	return k
}

// settledTalk is with such a peer that has answered its first poll, and has nothing new.
func settledTalk(t *testing.T) *talk {
	k := newTalk(t)
	k.answer(&status{full: true, tips: hashes{known}})
	k.step()
	return k
}

func (k *talk) step() {
	k.t.Helper()
	var actions []action
	if actions, k.wake = k.next(k.in); !k.wake.After(k.in.now) {
		k.t.Fatal("the machine asks to be woken at once, so its loop would spin")
	}
	k.open = append(k.open, actions...)
}

func (k *talk) pass(d time.Duration) { k.in.now = k.in.now.Add(d) }

// under returns how many actions of a lane are under way.
func (k *talk) under(l lane) int {
	k.step()
	return len(slices.DeleteFunc(slices.Clone(k.open), func(a action) bool { return a.lane != l }))
}

// end takes the oldest action of a lane as done.
func (k *talk) end(l lane) action {
	k.t.Helper()
	k.step()
	i := slices.IndexFunc(k.open, func(a action) bool { return a.lane == l })
	if i < 0 {
		k.t.Fatalf("no action of lane %d is under way", l)
	}
	a := k.open[i]
	k.open = slices.Delete(k.open, i, i+1)
	k.done(a)
	return a
}

// until sleeps as the machine asks, until a lane has an action, and returns how long that took. It gives up after never.
func (k *talk) until(l lane) time.Duration {
	began := k.in.now
	for k.under(l) == 0 {
		if k.in.now = k.wake; k.in.now.Sub(began) >= never {
			return never
		}
	}
	return k.in.now.Sub(began)
}

const never = 2 * slowPull

func (k *talk) answer(st *status) action {
	k.t.Helper()
	a := k.end(pollLane)
	k.hearStatus(a, st, k.in.now)
	return a
}

func (k *talk) push(m push) {
	k.pass(instant)
	k.hearPush(&m, k.in.now)
}

// page has the peer name some new proofs, and then list them.
func (k *talk) page(count int) {
	k.t.Helper()
	k.push(push{proofs: k.cursors.proofs + count})
	k.answer(&status{notices: noticesFrom(k.cursors.proofs, count)})
}

func (k *talk) prove(had bool) int {
	k.t.Helper()
	a := k.end(proofLane)
	k.hearProof(a, had, k.in.now)
	k.proved[a.notice.Size] = had
	return a.notice.Size
}

// fetch gives one outcome to every chain of the action under way.
func (k *talk) fetch(o outcome) action {
	k.t.Helper()
	a := k.end(chainLane)
	for _, tip := range a.tips {
		k.headers[tip] = o == fetched
	}
	k.hearChains(a, slices.Repeat([]outcome{o}, len(a.tips)), k.in.now)
	return a
}

func TestThePeersLatestWordCounts(t *testing.T) {
	k := newTalk(t)
	k.step()
	k.push(push{full: true, tips: hashes{tipA, tipB}, mempool: 7, missing: hashes{tipC}})
	k.pass(instant)
	k.answer(&status{tips: hashes{known}})
	if k.role != config.Full || k.tip != tipA || k.best != tipB || k.mempool != 7 || !slices.Equal(k.missing, hashes{tipC}) {
		t.Errorf("an answer to an older question left %+v", k.peerView)
	}
	if k.push(push{tips: hashes{tipC}}); k.role != config.Light || k.tip != tipC || k.best != tipC || len(k.missing) > 0 {
		t.Errorf("a push with one tip left %+v", k.peerView)
	}
	if k.hearPush(&push{}, k.in.now); k.tip != (chainhash.Hash{}) || k.best != k.tip {
		t.Errorf("a push without tips, at the same moment, left %+v", k.peerView)
	}
}

func TestWhatAPeerOwes(t *testing.T) {
	named := func(o outcome) func(*talk) {
		return func(k *talk) { k.push(push{tips: hashes{tipA}}); k.fetch(o) }
	}
	for name, c := range map[string]struct {
		play          func(*talk)
		owes, letDown bool
	}{
		"nothing new":            {func(*talk) {}, false, false},
		"no tips":                {func(k *talk) { k.push(push{}) }, false, false},
		"an unknown tip":         {func(k *talk) { k.push(push{tips: hashes{tipA, known}}) }, true, false},
		"an unknown best header": {func(k *talk) { k.push(push{tips: hashes{known, tipA}}) }, true, false},
		"an unknown rival":       {func(k *talk) { k.push(push{rivals: hashes{tipA}}) }, false, false},
		"a fetched tip":          {named(fetched), false, false},
		"a tip with little work": {named(lowWork), false, false},
		"a tip that is put off":  {named(putOff), false, false},
		"a withheld tip":         {named(withheld), false, true},
		"that, and another":      {func(k *talk) { named(withheld)(k); named(lowWork)(k); k.push(push{tips: hashes{tipB}}) }, false, true},
		"that, and a status":     {func(k *talk) { k.page(1); k.prove(false); k.page(1) }, false, true},
		"a declined tip, later":  {func(k *talk) { named(lowWork)(k); k.push(push{tips: hashes{tipA, tipB}}); k.fetch(fetched) }, false, false},
		"a put-off tip once again": {func(k *talk) {
			named(putOff)(k)
			k.push(push{tips: hashes{tipB}})
			k.fetch(fetched)
			k.push(push{tips: hashes{tipA}})
		}, true, false},
		"a proof that is named":    {func(k *talk) { k.push(push{proofs: 1}) }, true, false},
		"one that is listed":       {func(k *talk) { k.page(1) }, true, false},
		"one that is under way":    {func(k *talk) { k.page(1); k.step() }, true, false},
		"one that has come":        {func(k *talk) { k.page(1); k.prove(true) }, false, false},
		"one that has not":         {func(k *talk) { k.page(2); k.prove(false) }, false, true},
		"one that makes up for it": {func(k *talk) { k.page(3); k.prove(false); k.prove(true) }, true, false},
		"one that is not listed":   {func(k *talk) { k.push(push{proofs: 1}); k.answer(&status{}) }, false, true},
		"a failed poll":            {func(k *talk) { k.push(push{proofs: 1}); k.answer(nil) }, false, false},
		"one named during a poll":  {func(k *talk) { k.until(pollLane); k.push(push{proofs: 1}); k.answer(&status{}) }, true, false},
	} {
		k := settledTalk(t)
		if c.play(k); k.owes(k.in.has) != c.owes || k.letDown != c.letDown {
			t.Errorf("%s: owes is %v, and letDown %v", name, k.owes(k.in.has), k.letDown)
		}
	}
}

func TestOnlyANewerClaimReplacesThePeersOwn(t *testing.T) {
	k := settledTalk(t)
	newer := &claim{sequence: 2, tips: hashes{known}}
	for _, c := range []*claim{{sequence: 1}, newer, {sequence: 1, tips: hashes{tipA}}} {
		k.hearClaim(c, k.in.has, k.in.now)
	}
	if k.claim != newer || !k.refetch.IsZero() {
		t.Errorf("the claim is %+v, and a fetch is due at %v", k.claim, k.refetch)
	}
}

func TestAPeerCannotFillTheState(t *testing.T) {
	k := settledTalk(t)
	for i := range 40 {
		k.push(push{tips: hashes{known}, rivals: numbered(i*contenders, contenders), claims: make([][]byte, maxClaims), proofs: 1 << 20})
		k.hearStatus(action{at: k.in.now, cursors: k.cursors}, &status{claims: make([][]byte, maxClaims), notices: noticesFrom(0, maxNotices)}, k.in.now)
	}
	if !slices.Equal(k.rivals, numbered(36*contenders, 4*contenders)) || len(k.claims) != 2*maxClaims || len(k.notices) != maxNotices {
		t.Errorf("it holds %d rivals, %d claims and %d notices", len(k.rivals), len(k.claims), len(k.notices))
	}
	for i := range 40 {
		if k.push(push{rivals: numbered(i*contenders, contenders), claims: make([][]byte, 3*maxClaims)}); len(k.claims) > 2*maxClaims {
			t.Fatalf("it holds %d claims", len(k.claims))
		}
		k.fetch(lowWork)
	}
	if len(k.declined) != 8*contenders {
		t.Errorf("it holds %d declined tips", len(k.declined))
	}
	k.push(push{tips: hashes{tipA}})
	k.fetch(lowWork)
	if k.push(push{tips: hashes{tipA}}); len(k.fetch(lowWork).tips) > 0 {
		t.Error("rivals have left no room to remember that the peer's own tip was declined")
	}
}

// An honest peer's log and chain grow while its answers come late, out of order or not at all. Then it mends.
func TestNothingIsLostOrLeftDueUnderAnyOrderOfEvents(t *testing.T) {
	for seed := range uint64(Scale(60, 3000)) {
		random, k := rand.New(rand.NewPCG(seed, 0)), newTalk(t)
		k.in.pushes, k.in.dialled, k.in.light = seed%4 > 0, seed%3 > 0, seed%5 > 1
		logged, tips := 0, hashes{known}
		complete := func(l lane, well bool) {
			a := k.open[slices.IndexFunc(k.open, func(a action) bool { return a.lane == l })]
			switch {
			case l == pollLane && well:
				k.answer(&status{full: true, tips: tips, notices: noticesFrom(a.cursors.proofs, min(maxNotices, logged-a.cursors.proofs))})
			case l == pollLane:
				k.answer(nil)
			case l == proofLane:
				k.prove(well)
			case l == chainLane && well:
				k.fetch(fetched)
			case l == chainLane:
				k.fetch(putOff + outcome(random.IntN(2)))
			default:
				k.end(l)
			}
		}
		for turn := range 200 {
			switch k.step(); {
			case random.IntN(8) == 0:
				if logged, tips = logged+random.IntN(3), numbered(turn, 2); random.IntN(30) == 0 {
					logged += maxNotices
				}
				if k.in.pushes {
					k.push(push{full: true, tips: tips, proofs: logged})
				}
			case len(k.open) > 0 && random.IntN(4) > 0:
				complete(k.open[random.IntN(len(k.open))].lane, random.IntN(3) > 0)
			default:
				k.pass(time.Duration(random.Int64N(int64(pullInterval))))
			}
			if slices.Max(k.busy[:]) > 1 || len(k.notices) > maxNotices {
				t.Fatalf("seed %d: the lanes have %v, and %d notices wait", seed, k.busy, len(k.notices))
			}
		}
		for end := k.in.now.Add(lastRescan + time.Minute); k.in.now.Before(end) || len(k.open) > 0; {
			if k.step(); len(k.open) > 0 {
				k.pass(instant)
				complete(k.open[0].lane, true)
			} else {
				k.in.now = k.wake
			}
		}
		for position := range logged {
			if !k.proved[position] {
				t.Fatalf("seed %d: notice %d of %d was lost", seed, position, logged)
			}
		}
		k.letDown = false
		if k.owes(k.in.has) || k.pulled.IsZero() || !k.headers[tips[0]] || !k.rescan.due.IsZero() || !k.refetch.IsZero() || k.more {
			t.Fatalf("seed %d: something is still due in %+v", seed, k.peerState)
		}
	}
}
