package sim

import (
	"fmt"
	"regexp"
	"slices"

	"github.com/spar-node/spar/internal/test/nettest"
	. "github.com/spar-node/spar/internal/test/testkit"
)

// advice matches what a warning tells the operator to type.
var advice = regexp.MustCompile(`has held up .* since .*: sparctl -datadir=\S+ addnode (\w+) remove$`)

// blamed returns the ids of the peers that a node's warnings offer to remove.
func blamed(n *nettest.Node) (ids []string) {
	for _, warning := range n.Warnings() {
		if match := advice.FindStringSubmatch(warning); match != nil {
			ids = append(ids, match[1])
		}
	}
	return slices.Compact(ids)
}

// operate is the operator of each light node, who knows the honest peers, and removes any other
// that a warning names.
func (w *world) operate() {
	for _, m := range w.lights {
		for _, id := range blamed(m.Node) {
			if i := slices.IndexFunc(w.rogues, func(r *rogue) bool { return r.Host.ID().String() == id }); i >= 0 {
				w.say(fmt.Sprintf("the operator of %v removes %v", m, w.rogues[i]))
				Must(nettest.Call[*struct{}](m.Node, "addnode", id, "remove"))
			}
		}
	}
}
