package netsync

import (
	"testing"
	"time"
)

// Tips with too little work cost nothing. The peer names the next one before it has sent the last.
func TestEndlessTipsWithLittleWorkAreNotWaitedFor(t *testing.T) {
	k, tips := settledTalk(t), numbered(0, 1000)
	k.push(push{full: true, tips: tips[:1]})
	for _, tip := range tips[1:] {
		k.step()
		k.pass(time.Second)
		k.push(push{full: true, tips: hashes{tip}})
		k.hearChains(k.end(chainLane), []outcome{lowWork}, k.in.now)
		if !k.owes(k.in.has) {
			return
		}
	}
	t.Errorf("after %d tips with too little work, the peer has kept the node from being synced at every moment", len(tips)-1)
}

// The peer lists only proofs that the node has. It withdraws its word of more for as long as it takes
// the node to ask for the next page, and then gives it again.
func TestAPeerCannotClearItsOwnEmptyPromises(t *testing.T) {
	k := settledTalk(t)
	k.proved = map[int]bool{}
	for i := range maxNotices {
		k.proved[i] = true
	}
	k.pass(instant)
	k.push(push{full: true, tips: hashes{known}, proofs: 1 << 30})
	owed := 0
	for round := range 100 {
		k.until(pollLane)
		k.pass(instant)
		k.push(push{full: true, tips: hashes{known}, proofs: 1 << 30})
		if k.pass(5 * time.Second); round >= 2*maxBarren && k.owes(k.in.has) {
			owed++
		}
		k.push(push{full: true, tips: hashes{known}})
		k.answer(&status{full: true, tips: hashes{known}, notices: noticesFrom(0, maxNotices)})
	}
	if owed > 0 {
		t.Errorf("the node waited through %d further polls for a peer that has never had a new proof", owed)
	}
}

// An honest log may start with a proof against a fork that the node does not follow. Its fetch ends before any
// piece is asked for.
func TestAProofThatIsPassedOverDoesNotExcuseTheNext(t *testing.T) {
	k := settledTalk(t)
	k.page(2)
	k.prove(false)
	if k.under(proofLane) != 1 {
		t.Fatal("the second proof is not being fetched")
	}
	if !k.owes(k.in.has) && k.delivered(k.in.has, k.in.needs) {
		t.Error("the node is level with its only full peer, while a proof that it needs is on its way")
	}
}
