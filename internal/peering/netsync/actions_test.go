package netsync

import (
	"math"
	"slices"
	"testing"
	"time"

	"github.com/spar-node/spar/chain"
)

func TestTheSchedulesConstantsKeepTheirPromises(t *testing.T) {
	for promise, kept := range map[string]bool{
		"a peer that does not push is heard in seconds": pullInterval >= time.Second && pullInterval <= 5*time.Second,
		"one that pushes costs next to nothing":         slowPull >= 10*time.Minute && slowPull <= 2*time.Hour,
		"a long log is read quickly, but with pauses":   pagePause >= pullInterval/32 && pagePause < pullInterval,
		"what has failed is tried again, but rarely":    declineTime > 10*pullInterval && declineTime < lastRescan && lastRescan < slowPull,
		"one peer has a small part of the probes":       probesAtOnce > 1 && probesAtOnce <= probeTurns/4,
	} {
		if !kept {
			t.Errorf("it is no longer true that %s", promise)
		}
	}
}

func TestADialledPeersClockIsCheckedFirstAndThenRegularly(t *testing.T) {
	k := newTalk(t)
	k.in.dialled = true
	if k.push(push{tips: hashes{tipA}}); k.under(clockLane) != 1 || len(k.open) != 1 {
		t.Fatalf("the first actions are %+v", k.open)
	}
	k.end(clockLane)
	k.answer(&status{})
	if waited := k.until(clockLane); waited != clockTick {
		t.Errorf("the next check came after %v", waited)
	}
	k.pass(2 * clockTick)
	if k.page(1); k.under(clockLane) != 1 || k.under(proofLane) != 1 {
		t.Errorf("during a slow later check the actions are %+v", k.open)
	}
}

func TestAnotherPeersClockIsCheckedOnlyOnceItIsDialled(t *testing.T) {
	k := newTalk(t)
	if k.under(clockLane) > 0 || k.wake.Sub(k.in.now) != clockTick {
		t.Errorf("the actions are %+v, and the next look is after %v", k.open, k.wake.Sub(k.in.now))
	}
	if k.in.dialled = true; k.until(clockLane) != clockTick {
		t.Error("it is not checked at the next look")
	}
}

func TestWhenThePeerIsPolled(t *testing.T) {
	stuckFor := func(d time.Duration) func(*talk) { return func(k *talk) { k.in.stuck = k.in.now.Add(-d) } }
	held := func(k *talk) {
		for i := range maxNotices {
			k.proved[i] = true
		}
	}
	for name, c := range map[string]struct {
		play func(*talk)
		want time.Duration
	}{
		"it pushes":                      {func(*talk) {}, slowPull},
		"it has pushed no proof":         {func(k *talk) { k.push(push{}) }, slowPull - instant},
		"it does not push":               {func(k *talk) { k.in.pushes = false }, pullInterval},
		"a poll has failed":              {func(k *talk) { k.until(pollLane); k.answer(nil) }, pullInterval},
		"a failure is over":              {func(k *talk) { k.until(pollLane); k.answer(nil); k.until(pollLane); k.answer(&status{}) }, slowPull},
		"it names a proof":               {func(k *talk) { k.push(push{proofs: 1}) }, 0},
		"it names one after a failure":   {func(k *talk) { k.until(pollLane); k.answer(nil); k.push(push{proofs: 1}) }, pullInterval - instant},
		"it names one and lists none":    {func(k *talk) { k.push(push{proofs: 1}); k.answer(&status{}) }, pullInterval},
		"it names one during a fetch":    {func(k *talk) { k.page(1); k.push(push{proofs: 2}) }, slowPull - instant},
		"its page was full":              {func(k *talk) { held(k); k.page(maxNotices) }, pagePause},
		"its page was not":               {func(k *talk) { held(k); k.page(maxNotices - 1) }, slowPull},
		"a full page is being fetched":   {func(k *talk) { k.page(maxNotices) }, slowPull},
		"the node has just got stuck":    {stuckFor(0), pullInterval},
		"it has been stuck for a while":  {stuckFor(time.Minute), time.Minute / 2},
		"it has been stuck for too long": {stuckFor(10 * slowPull), slowPull},
	} {
		k := settledTalk(t)
		c.play(k)
		if got := k.until(pollLane); got != c.want {
			t.Errorf("%s: after %v, not %v", name, got, c.want)
		}
	}
}

func TestWhichPollsAskForClaims(t *testing.T) {
	for name, c := range map[string]struct {
		light, lightPeer, polls, failed, stuck bool
		asks                                   bool
	}{
		"between full nodes":    {asks: true},
		"of a light node":       {light: true},
		"to a light node":       {lightPeer: true},
		"without pushes":        {light: true, polls: true, asks: true},
		"after a failure":       {light: true, failed: true, asks: true},
		"of a stuck light node": {light: true, stuck: true, asks: true},
	} {
		k := newTalk(t)
		k.in.light, k.in.pushes = c.light, !c.polls
		if first := k.answer(&status{full: !c.lightPeer, claimCursor: 7}); first.cursors.claims != 0 {
			t.Errorf("%s: the first poll asks from %d", name, first.cursors.claims)
		}
		if c.failed {
			k.until(pollLane)
			k.answer(nil)
		} else if c.stuck {
			k.in.stuck = k.in.now
		}
		k.until(pollLane)
		asked := k.answer(&status{claimCursor: 9}).cursors.claims
		if want := map[bool][2]uint64{true: {7, 9}, false: {math.MaxInt64, 7}}[c.asks]; [2]uint64{asked, k.cursors.claims} != want {
			t.Errorf("%s: it asked from %d, and is now at %d", name, asked, k.cursors.claims)
		}
	}
}

func TestProofsComeOneAtATimeWithAnObjectionFirst(t *testing.T) {
	k := settledTalk(t)
	k.proved[1] = true
	k.page(4)
	k.step()
	k.objection = &chain.Notice{Size: 99}
	var order []int
	for k.under(proofLane) == 1 && len(order) < 9 {
		order = append(order, k.prove(len(order) != 1))
	}
	if !slices.Equal(order, []int{0, 99, 2, 3}) {
		t.Errorf("the order was %v", order)
	}
	if k.until(pollLane) != slowPull {
		t.Error("an objection, which has no place in the log, caused a rescan")
	}
	if k.objection = (&chain.Notice{Size: 98}); k.prove(true) != 98 {
		t.Error("an objection alone is not fetched")
	}
}

func TestAPageThatComesTooEarlyIsAskedForAgain(t *testing.T) {
	k := settledTalk(t)
	k.page(2)
	k.until(pollLane)
	k.answer(&status{notices: noticesFrom(2, 1)})
	k.prove(true)
	k.prove(true)
	if waited := k.until(pollLane); waited > pullInterval || k.answer(&status{notices: noticesFrom(2, 1)}).cursors.proofs != 2 || k.prove(true) != 2 {
		t.Errorf("the page was asked for after %v, or from the wrong place", waited)
	}
	if k.hearStatus(action{}, &status{notices: noticesFrom(0, 1)}, k.in.now); k.cursors.proofs != 3 {
		t.Error("a page from another place in the log moved the cursor")
	}
}

func TestAProofThatCannotBeHadIsTriedAgainEverMoreRarely(t *testing.T) {
	k := settledTalk(t)
	k.page(4)
	for _, had := range []bool{true, false, false, true} {
		k.prove(had)
	}
	for pause := pullInterval / 2; pause < 4*lastRescan; pause *= 2 {
		k.hearPush(&push{}, k.in.now) // denying its log does not get the peer out of it
		if waited, want := k.until(pollLane), min(max(pause, pullInterval), lastRescan); waited != want {
			t.Fatalf("the rescan came after %v, not %v", waited, want)
		}
		if from := k.answer(&status{notices: noticesFrom(1, 3)}).cursors.proofs; from != 1 || k.prove(false) != 1 || k.prove(false) != 2 {
			t.Fatalf("the rescan from %d missed the first proof that had failed", from)
		}
	}
}

func TestARescanWaitsForTheRestOfTheLog(t *testing.T) {
	k := settledTalk(t)
	k.page(maxNotices)
	for i := range maxNotices {
		k.prove(i > 0)
		k.pass(pullInterval)
	}
	if from := k.answer(&status{notices: noticesFrom(maxNotices, 2)}).cursors.proofs; from != maxNotices {
		t.Fatalf("one missing proof sent the node back to %d before it had seen the whole log", from)
	}
	if k.prove(true); k.under(proofLane) != 1 || k.cursors.proofs != maxNotices+2 {
		t.Error("the rescan began while proofs were under way")
	}
}

func TestEachUnknownChainIsFetchedOnce(t *testing.T) {
	k := settledTalk(t)
	rivals, claimed := numbered(0, 1), numbered(1, 1)
	k.hearClaim(&claim{tips: append(hashes{tipA}, claimed...)}, k.in.has, k.in.now)
	k.push(push{tips: hashes{tipA, tipB}, rivals: append(hashes{known, tipB, {}}, rivals...), claims: [][]byte{{1}}})
	k.step()
	if k.push(push{tips: hashes{tipC}}); k.under(chainLane) != 1 {
		t.Fatal("two fetches of chains are under way")
	}
	if a := k.fetch(fetched); !slices.Equal(a.tips, hashes{tipA, tipB, rivals[0], claimed[0]}) || len(a.claims) != 1 {
		t.Errorf("the first fetch is of %v and %d claims", a.tips, len(a.claims))
	}
	k.headers[rivals[0]] = false
	if a := k.fetch(fetched); !slices.Equal(a.tips, hashes{tipC}) || len(a.claims) > 0 {
		t.Errorf("the second fetch is of %v and %d claims", a.tips, len(a.claims))
	}
	k.until(pollLane)
	if k.answer(&status{claims: [][]byte{{2}}}); len(k.fetch(fetched).claims) != 1 {
		t.Error("the claim of a status is not taken")
	}
}

func TestWhenAChainIsFetchedAgain(t *testing.T) {
	for o, want := range map[outcome]time.Duration{fetched: never, lowWork: never, putOff: pullInterval, withheld: pullInterval} {
		k := settledTalk(t)
		k.push(push{tips: hashes{tipA}})
		k.fetch(o)
		if got := k.until(chainLane); got != want {
			t.Errorf("outcome %d: after %v, not %v", o, got, want)
		}
	}
	k := settledTalk(t)
	k.hearClaim(&claim{tips: hashes{known, tipA}}, k.in.has, k.in.now)
	if got := k.until(chainLane); got != pullInterval {
		t.Errorf("a claimed chain: after %v", got)
	}
	k.fetch(lowWork)
	k.pass(declineTime - 2*instant)
	for _, want := range []int{0, 1} {
		if k.push(push{}); k.under(chainLane) != want {
			t.Errorf("at the end of its time a declined chain has %d fetches, not %d", 1-want, want)
		}
	}
}

func TestTheBestHeaderIsAskedAboutWhileTheLogMayHideItsProof(t *testing.T) {
	for name, c := range map[string]struct {
		play func(*talk)
		asks bool
	}{
		"the log has been read": {func(k *talk) { k.page(1) }, false},
		"it does not push":      {func(k *talk) { k.in.pushes = false; k.push(push{}) }, true},
		"a page was full":       {func(k *talk) { k.proved[0] = true; k.page(maxNotices); k.fetch(fetched); k.push(push{}) }, true},
		"more has been named":   {func(k *talk) { k.push(push{proofs: 1}) }, true},
		"a rescan is due":       {func(k *talk) { k.page(1); k.prove(false); k.fetch(fetched); k.push(push{}) }, true},
	} {
		k := settledTalk(t)
		if c.play(k); !c.asks {
			k.fetch(fetched) // from when the proof was only named
		}
		if asks := k.under(chainLane) > 0 && k.fetch(fetched).askBest; asks != c.asks || k.under(chainLane) > 0 {
			t.Errorf("%s: it asks: %v", name, asks)
		}
	}
}

func TestAPeerIsPulledOnceAllThatItFirstNamedHasBeenTried(t *testing.T) {
	for name, c := range map[string]struct {
		first *status
		rest  func(*talk) // or nil if there is nothing to wait for
	}{
		"nothing":         {&status{}, nil},
		"no answer":       {nil, nil},
		"a chain":         {&status{tips: hashes{tipA}}, func(k *talk) { k.fetch(withheld) }},
		"a proof":         {&status{notices: noticesFrom(0, 1)}, func(k *talk) { k.prove(true) }},
		"a missing proof": {&status{notices: noticesFrom(0, 9)}, func(k *talk) { k.prove(false) }},
		"a full page": {&status{notices: slices.Repeat(noticesFrom(99, 1), maxNotices)}, func(k *talk) {
			k.fetch(fetched)
			if k.prove(true); k.until(pollLane) > 0 && k.pulled.IsZero() {
				k.answer(&status{})
			}
		}},
	} {
		k := newTalk(t)
		k.step()
		k.pass(instant)
		k.answer(c.first)
		if c.rest != nil {
			k.step()
			k.pass(instant)
			c.rest(k)
		}
		k.step()
		when := k.in.now
		k.pass(instant)
		if k.step(); !k.pulled.Equal(when) || k.more {
			t.Errorf("%s: it was pulled at %v, not %v", name, k.pulled, when)
		}
	}
}

func TestClaimsAreProbedInOrderAndAFewAtATime(t *testing.T) {
	k := settledTalk(t)
	for i := range uint64(3 * probesAtOnce) {
		k.unprobed = append(k.unprobed, &claim{sequence: i})
	}
	for i := range 3 * probesAtOnce {
		if under := k.under(probeLane); under != min(probesAtOnce, 3*probesAtOnce-i) || k.end(probeLane).claim.sequence != uint64(i) {
			t.Fatalf("probe %d is out of order, or one of %d", i, under)
		}
	}
	if k.hearClaim(&claim{}, k.in.has, k.in.now); k.under(probeLane) > 0 {
		t.Error("the claim of a peer that was not dialled is probed again")
	}
	if k.in.dialled = true; k.end(probeLane).claim != k.claim || k.under(probeLane) > 0 {
		t.Error("the claim of a peer that has become dialled is not probed exactly once")
	}
}

func TestAPeerIsToldOfChainsUntilItAnswers(t *testing.T) {
	k, ends := settledTalk(t), []*chain.Entry{{Height: 1}}
	for _, answered := range []bool{true, false} {
		k.in.ends = ends
		if waited := k.until(announceLane); waited != k.in.window/8 || k.under(announceLane) != 1 {
			t.Errorf("it was told after %v", waited)
		}
		k.told = nil
		if k.hearAnnounced(k.end(announceLane), answered, k.in.now); k.deaf == answered || slices.Equal(k.told, ends) != answered {
			t.Errorf("answered is %v, deaf %v, and it has been told of %v", answered, k.deaf, k.told)
		}
	}
	if waited := k.until(announceLane); waited != pullInterval {
		t.Errorf("it was told again after %v", waited)
	}
	k.hearAnnounced(k.end(announceLane), true, k.in.now)
	k.step()
	if k.in.ends = nil; k.deaf || k.until(announceLane) != never {
		t.Error("a peer that has said that it knows is told, or counts as deaf")
	}
	if k.in.ends = ends; k.until(announceLane) != k.in.window/8 {
		t.Error("it has no time to say that it knows the next chain")
	}
}
