package p2p

import (
	"fmt"
	"math"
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
		const draws = 2000
		// The margin is eight standard deviations of this share. One that suits a half would let
		// a twentieth pass for none.
		fits := func(first int) bool {
			return math.Abs(float64(first)-draws*c.share) <= 8*math.Sqrt(draws*c.share*(1-c.share))
		}
		first := 0
		for range draws {
			if draw(c.sources)[0].id == honest[0].id {
				first++
			}
		}
		if !fits(first) {
			t.Errorf("%s: the honest peer is first in %d of %d draws, want a share of %.2f", name, first, draws, c.share)
		}
		if fits(0) || fits(draws) {
			t.Errorf("%s: a draw in a fixed order would pass", name)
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
