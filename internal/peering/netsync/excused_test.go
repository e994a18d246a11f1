package netsync

import "testing"

func TestRivalsCannotMakeAPeerOweItsDeclinedTip(t *testing.T) {
	k := settledTalk(t)
	for i := range 10 {
		k.push(push{tips: hashes{tipA}, rivals: numbered(i*contenders, contenders)})
		k.fetch(lowWork)
	}
	if k.owes(k.in.has) && k.until(chainLane) > declineTime {
		t.Error("the peer owes a tip that nothing will fetch, and has not let the node down")
	}
}
