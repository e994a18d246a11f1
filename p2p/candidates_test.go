package p2p

import (
	"fmt"
	"slices"
	"testing"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/multiformats/go-multiaddr"
)

// many returns candidates whose keys start with their operator's letter.
func many(operator, pattern string, count int) (list []candidate) {
	for i := range count {
		list = append(list, candidate{peer.ID(fmt.Sprint(operator, i)), multiaddr.StringCast(fmt.Sprintf("/ip4/"+pattern+"/tcp/1", i))})
	}
	return list
}

func TestNumbersWinNoDraw(t *testing.T) {
	honest, crowd, spread := many("h", "240.%d.0.1", 1), many("a", "241.0.%d.1", 19), many("a", "241.%d.0.1", 19)
	for name, c := range map[string]struct {
		sources [][]candidate
		share   float64 // of the draws in which the honest peer is first
	}{
		"many keys in one group":     {[][]candidate{slices.Concat(honest, crowd)}, 0.5},
		"many groups from a liar":    {[][]candidate{honest, spread}, 0.5},
		"many groups from the other": {[][]candidate{slices.Concat(honest, spread)}, 0.05},
	} {
		const draws = 2000 // so that the margin is nine standard deviations
		first := 0
		for range draws {
			if draw(c.sources)[0].id == honest[0].id {
				first++
			}
		}
		if share := float64(first) / draws; share < c.share-0.1 || share > c.share+0.1 {
			t.Errorf("%s: the honest peer is first in %.2f of the draws, want %.2f", name, share, c.share)
		}
	}
}

func TestOneGroupCannotFlushTheRoster(t *testing.T) {
	for pattern, kept := range map[string]bool{"241.0.%d.1": true, "241.%d.0.1": false} {
		r := roster{remembered: many("h", "240.%d.0.1", 1)}
		for _, c := range many("a", pattern, 2*maxRemembered) {
			r.add([]candidate{c})
		}
		list := r.list()
		if slices.ContainsFunc(list, func(c candidate) bool { return c.id == "h0" }) != kept || len(list) > maxRemembered {
			t.Errorf("after anchors at %s it remembers %v", pattern, list)
		}
	}
}
