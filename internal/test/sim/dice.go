package sim

import (
	"math/rand/v2"
	"time"
)

// dice make a seed's choices.
type dice struct{ *rand.Rand }

func (d dice) oneIn(n int) bool { return d.IntN(n) == 0 }

// between includes both ends.
func (d dice) between(low, high int) int { return low + d.IntN(high-low+1) }

func (d dice) upTo(limit time.Duration) time.Duration {
	return time.Duration(d.Int64N(limit.Milliseconds())) * time.Millisecond
}

// pause lands a move amid the sampling of the last one, amid its dispute, or after that.
func (d dice) pause() time.Duration {
	return d.upTo(pick(d, time.Second, 3*time.Second, 3*time.Second, disputeDelay, 3*disputeDelay))
}

// outage is now and then longer than a light node's patience.
func (d dice) outage() time.Duration {
	if d.oneIn(10) {
		return patience + d.upTo(2*disputeDelay)
	}
	return d.upTo(pick(d, time.Second, disputeDelay, 4*disputeDelay))
}

func pick[T any](d dice, choices ...T) T { return choices[d.IntN(len(choices))] }

// A move is one step of the adversary or of the world.
type move func(*world, dice)

// move draws from those of the world alone if the network is honest.
func (d dice) move(honest bool) move {
	if honest {
		return pick[move](d, (*world).pay, (*world).pay, (*world).pay, (*world).mine, (*world).join, (*world).join,
			(*world).rewire, (*world).rewire, (*world).restart, (*world).partition)
	}
	var moves []move
	for _, m := range []struct {
		weight int
		move   move
	}{
		{10, (*world).publish}, {2, (*world).changeService}, {3, (*world).junk}, {2, (*world).claimFalsely},
		{2, (*world).accuse}, {2, (*world).misreport}, {1, (*world).fallSilent}, {3, (*world).hog}, {2, (*world).hidePayments},
		{3, (*world).mine}, {3, (*world).partition}, {4, (*world).restart}, {1, (*world).join}, {2, (*world).rewire},
		{3, (*world).pay}, {3, (*world).supply}, {2, (*world).changeManner}, {2, (*world).trickle},
	} {
		for range m.weight {
			moves = append(moves, m.move)
		}
	}
	return pick(d, moves...)
}
