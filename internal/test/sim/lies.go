package sim

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"time"

	"github.com/spar-node/spar/chain"
	"github.com/spar-node/spar/cmt"
	"github.com/spar-node/spar/internal/coding/stopping"
	. "github.com/spar-node/spar/internal/test/testkit"
)

// claimFalsely claims a chain that the rogue will not serve, itself or under made-up keys
// at a port where nothing listens.
func (w *world) claimFalsely(d dice) {
	r, keys := pick(d, w.rogues...), pick(d, 0, 0, 0, 10, 10, 10, 10, maxClaims+20)
	tip := w.nearTip(d, pick(d, w.members()...))
	if keys == 0 {
		w.say(fmt.Sprintf("%v claims %s", r, name(tip)))
		r.claim(tip)
		return
	}
	w.say(fmt.Sprintf("%v claims %s under %d keys", r, name(tip), keys))
	w.oweAll(keys * oneClaim)
	for range keys {
		r.ForgeClaim(tip, netip.AddrPortFrom(r.Machine.IP, 1))
		time.Sleep(gossipPace)
	}
}

// accuse announces a proof against a block that a member has accepted.
func (w *world) accuse(d dice) {
	r, reason, size := pick(d, w.rogues...), pick(d, chain.BadCode, chain.IncorrectCoding, chain.Fraud), pick(d, 500, chain.MaxProofSize)
	send, tip := d.oneIn(3), pick(d, w.members()...).Index.Tip()
	if tip.Parent == nil {
		return
	}
	switch set := w.stoppingSet(d, r, tip); {
	case set != nil:
		w.say(fmt.Sprintf("%v proves that the code of %s is bad", r, name(tip)))
		r.status.Proofs = append(r.status.Proofs, &chain.Proof{Block: tip.Hash, Reason: chain.BadCode, Body: set.Bytes()})
	case send:
		body := bytes.Repeat([]byte("trust me"), pick(d, 1, severalPieces/8))
		w.say(fmt.Sprintf("%v sends %d bytes of false %v proof against %s", r, len(body), reason, name(tip)))
		w.owe(len(body))
		r.status.Proofs = append(r.status.Proofs, &chain.Proof{Block: tip.Hash, Reason: reason, Body: body})
	default:
		w.say(fmt.Sprintf("%v announces %d bytes of %v proof against %s, and never sends it", r, size, reason, name(tip)))
		r.status.Notices = append(r.status.Notices, chain.Notice{Block: tip.Hash, Reason: reason, Size: size})
	}
	r.Say(r.status)
}

// stoppingSet returns a true proof against the code of a block's top layer, or nil. Only
// a network with weak codes has them.
func (w *world) stoppingSet(d dice, r *rogue, block *chain.Entry) *cmt.BadCodeProof {
	if w.Network.UndecodableRatio == cmt.DefaultParams().UndecodableRatio {
		return nil
	}
	const steps = 5_000_000
	layers := block.Layers()
	top := layers[len(layers)-1]
	goal := int(w.Network.UndecodableRatio*float64(top.N)) - 1
	set := stopping.Search(Must(r.Index.Params(block.Generations).Codes(top.N, top.K)), goal, steps, d.Rand)
	if len(set) > goal {
		return nil
	}
	return &cmt.BadCodeProof{Layer: len(layers) - 1, StoppingSet: set}
}

// misreport changes what a rogue tells the light nodes that ask how far along it is.
func (w *world) misreport(d dice) {
	r, salt, story := pick(d, w.rogues...), d.Uint64(), d.IntN(5)
	height := w.fulls[0].Index.Tip().Height
	var says string
	r.status.Light = false
	switch story {
	case 0:
		says, r.status.Holds = "that it holds every block", func(*chain.Entry) bool { return true }
	case 1:
		says, r.status.Holds = "that it holds no block", func(*chain.Entry) bool { return false }
	case 2:
		says, r.status.Holds = fmt.Sprint("that it holds the blocks up to height ", height), func(e *chain.Entry) bool { return e.Height <= height }
	case 3:
		says, r.status.Holds = "now that it holds a block, and now that it does not", func(e *chain.Entry) bool {
			return rand.NewPCG(salt+uint64(e.Height), uint64(time.Now().Unix()/7)).Uint64()%4 > 0
		}
	default:
		says, r.status.Light = "that it is a light node", true
	}
	w.say(fmt.Sprint(r, " says ", says))
	r.Say(r.status)
}

func (w *world) fallSilent(d dice) {
	r, length := pick(d, w.rogues...), pick(d, d.outage(), time.Hour)
	w.say(fmt.Sprintf("%v falls silent, for %v", r, length))
	r.Silence(length)
}
